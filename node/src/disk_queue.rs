//! The controller's instructions that need the disk. They wait in queues, so that a slow disk holds
//! up no other instruction, and a long check holds up no quick rename.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_coding::{Held, Manifest, ObjectId};
use planaria_wire::blocking;
use planaria_wire::message::v2::Notice;
use planaria_wire::message::{Holding, MAX_FRAGMENTS, Report};
use tokio::sync::mpsc;
use tracing::debug;

use crate::scrub::unless_cancelled;
use crate::session::Session;
use crate::store::Store;

/// The wait before a task is tried again, when the store is at fault or the node is out of files.
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Work on the store, which may give an answer for the controller. It is repeated until it succeeds.
type Task = Arc<dyn Fn(&Arc<Store>) -> io::Result<Option<Notice>> + Send + Sync>;

/// One queue for each kind of instruction.
pub(crate) struct DiskQueues {
    session: Arc<Session>,
    deletes: Queue,
    marks: Queue,
    descriptions: Queue,
    identifications: Queue,
    checks: Queue,
    /// The objects in the queue of checks. None waits there twice, so every check finds room.
    awaiting_check: Arc<Mutex<HashSet<ObjectId>>>,
}

impl DiskQueues {
    pub(crate) fn start(session: &Arc<Session>) -> Self {
        Self {
            session: session.clone(),
            deletes: Queue::start(session),
            marks: Queue::start(session),
            descriptions: Queue::start(session),
            identifications: Queue::start(session),
            checks: Queue::start(session),
            awaiting_check: Arc::default(),
        }
    }

    pub(crate) async fn delete(&self, holding: Holding) {
        let delete = move |store: &Arc<Store>| store.delete(holding).map(|()| None);
        self.deletes.push(Arc::new(delete)).await;
    }

    pub(crate) async fn mark(&self, holding: Holding, listed: bool) {
        let mark = move |store: &Arc<Store>| {
            let marked = store.mark(holding, listed);
            Ok(marked.then_some(Notice::Marked(holding, listed)))
        };
        self.marks.push(Arc::new(mark)).await;
    }

    pub(crate) async fn describe(&self, object: ObjectId) {
        let describe = move |store: &Arc<Store>| {
            let answer = |(holding, header)| Notice::Report(Report::Header(holding, header));
            Ok(store.describe(object)?.map(answer))
        };
        self.descriptions.push(Arc::new(describe)).await;
    }

    pub(crate) async fn identify(
        &self,
        holding: Holding,
        manifest: Arc<Manifest>,
        recorded: Option<Held>,
    ) {
        let ended = self.session.ended.clone();
        let identify = move |store: &Arc<Store>| {
            store.identify(holding, manifest.clone(), recorded.clone(), &ended)?;
            Ok(None)
        };
        self.identifications.push(Arc::new(identify)).await;
    }

    /// Checks a fragment at the disk's full speed.
    pub(crate) async fn check(&self, object: ObjectId) {
        let stored = self.session.resources.store.holding(object).is_some();
        if !stored || !self.awaiting_check.lock().insert(object) {
            return;
        }
        let (awaiting, ended) = (self.awaiting_check.clone(), self.session.ended.clone());
        let check = move |store: &Arc<Store>| {
            awaiting.lock().remove(&object);
            let verified = store.check(object, |_| unless_cancelled(&ended))?;
            Ok(verified.map(Notice::Verified))
        };
        self.checks.push(Arc::new(check)).await;
    }
}

/// Tasks that run one at a time. There is room for one task for each fragment, and the queue takes
/// memory only for those that are in it.
struct Queue(mpsc::Sender<Task>);

impl Queue {
    fn start(session: &Arc<Session>) -> Self {
        let (sender, mut tasks) = mpsc::channel(MAX_FRAGMENTS);
        let shared = session.clone();
        session.spawn(async move {
            while let Some(Some(task)) = shared.ended.run_until_cancelled(tasks.recv()).await {
                carry_out(&shared, task).await;
            }
        });
        Self(sender)
    }

    async fn push(&self, task: Task) {
        // The queue closes only when the session has ended.
        let _ = self.0.send(task).await;
    }
}

async fn carry_out(session: &Session, task: Task) {
    while !session.ended.is_cancelled() {
        let (task, store) = (task.clone(), session.resources.store.clone());
        match blocking(move || task(&store)).await {
            Ok(Some(answer)) => return session.notify(answer).await,
            Ok(None) => return,
            Err(error) => debug!("an instruction has to wait: {error}"),
        }
        let pause = tokio::time::sleep(RETRY_PAUSE);
        session.ended.run_until_cancelled(pause).await;
    }
}
