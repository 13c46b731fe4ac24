//! What the tasks of one session with the controller share.
//!
//! All work belongs to a session and ends with it. So the inventory that opens the next session
//! is the whole truth, with no write still on its way.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use planaria_protocol::{Contact, Features, Notice};
use planaria_wire::{Endpoint, Stream, Throttle};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use crate::epoch::Epoch;
use crate::grants::Grants;
use crate::group_commit::GroupCommit;
use crate::membership::Membership;
use crate::store::Store;
use crate::switchboard::Switchboard;

/// The controller sees a whole repair, put or get, and cancels one that stalls. A node cannot tell
/// a stall from waiting its turn, so its own limit on a wait is only a backstop.
pub(crate) const BACKSTOP: Duration = Duration::from_secs(600);
const NOTICE_QUEUE: usize = 256;

/// What outlives a session.
#[derive(Clone)]
pub(crate) struct Resources {
    pub(crate) endpoint: Endpoint,
    pub(crate) store: Arc<Store>,
    pub(crate) epoch: Arc<Epoch>,
    pub(crate) membership: Arc<Membership>,
    pub(crate) throttle: Option<Throttle>,
}

pub(crate) struct Session {
    pub(crate) resources: Resources,
    pub(crate) controller: Contact,
    /// What this controller and this node can both do.
    pub(crate) features: Features,
    /// Whether the controller has given an epoch, and so is one of several with the same key.
    pub(crate) is_fenced: AtomicBool,
    pub(crate) grants: Grants,
    pub(crate) switchboard: Switchboard,
    pub(crate) group_commit: GroupCommit,
    pub(crate) ended: CancellationToken,
    notices: mpsc::Sender<Notice>,
    tasks: TaskTracker,
}

impl Session {
    /// A new session, and the queue of what its tasks have to tell the controller.
    pub(crate) fn new(
        resources: Resources,
        controller: Contact,
        features: Features,
    ) -> (Arc<Self>, mpsc::Receiver<Notice>) {
        let (notices, queued) = mpsc::channel(NOTICE_QUEUE);
        let session = Self {
            group_commit: GroupCommit::start(resources.store.clone()),
            resources,
            controller,
            features,
            is_fenced: AtomicBool::new(false),
            grants: Grants::default(),
            switchboard: Switchboard::default(),
            ended: CancellationToken::new(),
            notices,
            tasks: TaskTracker::new(),
        };
        (Arc::new(session), queued)
    }

    /// Queues a notice. If the session has ended, the next inventory says what matters.
    pub(crate) async fn notify(&self, notice: Notice) {
        let _ = self.notices.send(notice).await;
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(task.in_current_span());
    }

    /// Cancels the session's tasks, and waits until they are gone.
    pub(crate) async fn end(&self) {
        self.ended.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// Prepares a stream for fragment data.
    pub(crate) fn paced(&self, stream: Stream) -> Stream {
        let throttle = self.resources.throttle.clone();
        stream.patience(BACKSTOP).throttle(throttle)
    }

    /// Runs `work` unless the session ends first.
    pub(crate) async fn until_ended<T>(
        &self,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let ended = || Err(io::Error::other("the session ended"));
        self.ended
            .run_until_cancelled(work)
            .await
            .unwrap_or_else(ended)
    }
}
