//! What the tasks of one session with the controller share.
//!
//! All work belongs to a session and ends with it. So the inventory that opens the next session
//! is the whole truth, with no write still on its way.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use planaria_wire::message::{JobId, Report};
use planaria_wire::{Contact, Endpoint, Stream, Throttle};
use tokio::sync::mpsc;
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{store::Store, switchboard::Switchboard};

/// The controller sees a whole repair and cancels one that stalls. A node cannot tell a stall from
/// waiting its turn, so its own limit on a wait is only a backstop.
pub(crate) const BACKSTOP: Duration = Duration::from_secs(600);

/// What outlives a session.
#[derive(Clone)]
pub(crate) struct Resources {
    pub(crate) endpoint: Endpoint,
    pub(crate) store: Arc<Store>,
    pub(crate) throttle: Option<Throttle>,
}

pub(crate) struct Session {
    pub(crate) resources: Resources,
    pub(crate) controller: Contact,
    pub(crate) switchboard: Switchboard,
    pub(crate) ended: CancellationToken,
    pub(crate) reports: mpsc::Sender<Report>,
    pub(crate) jobs: Mutex<HashMap<JobId, CancellationToken>>,
    pub(crate) tasks: TaskTracker,
}

impl Session {
    /// Queues a report. If the session has ended, the next inventory says what matters.
    pub(crate) async fn report(&self, report: Report) {
        let _ = self.reports.send(report).await;
    }

    pub(crate) fn jobs(&self) -> MutexGuard<'_, HashMap<JobId, CancellationToken>> {
        self.jobs.lock().unwrap_or_else(PoisonError::into_inner)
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
