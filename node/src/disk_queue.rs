//! The controller's instructions that need the disk. They wait in queues, so that a slow disk holds
//! up no other instruction, and a long check holds up no quick rename.

use std::collections::{HashSet, VecDeque};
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
/// This many renames or removals share one handover to a thread, which takes longer than each.
const QUICK_TASKS: usize = 64;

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
            deletes: Queue::start(session, QUICK_TASKS),
            marks: Queue::start(session, QUICK_TASKS),
            descriptions: Queue::start(session, 1),
            identifications: Queue::start(session, 1),
            checks: Queue::start(session, 1),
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
    /// Up to `together` tasks run before any of their answers is sent.
    fn start(session: &Arc<Session>, together: usize) -> Self {
        let (sender, mut queued) = mpsc::channel(MAX_FRAGMENTS);
        let shared = session.clone();
        session.spawn(async move {
            loop {
                let mut tasks = Vec::new();
                let next = queued.recv_many(&mut tasks, together);
                let Some(1..) = shared.ended.run_until_cancelled(next).await else {
                    return;
                };
                carry_out(&shared, tasks.into()).await;
            }
        });
        Self(sender)
    }

    async fn push(&self, task: Task) {
        // The queue closes only when the session has ended.
        let _ = self.0.send(task).await;
    }
}

async fn carry_out(session: &Session, mut tasks: VecDeque<Task>) {
    while !session.ended.is_cancelled() {
        let store = session.resources.store.clone();
        let answers;
        (answers, tasks) = blocking(move || (run_until_error(&store, &mut tasks), tasks)).await;
        for answer in answers {
            session.notify(answer).await;
        }
        if tasks.is_empty() {
            return;
        }
        let pause = tokio::time::sleep(RETRY_PAUSE);
        session.ended.run_until_cancelled(pause).await;
    }
}

/// Takes the tasks that succeed off the front, and returns their answers.
fn run_until_error(store: &Arc<Store>, tasks: &mut VecDeque<Task>) -> Vec<Notice> {
    let mut answers = Vec::new();
    while let Some(task) = tasks.front() {
        match task(store) {
            Ok(answer) => answers.extend(answer),
            Err(error) => {
                debug!("an instruction has to wait: {error}");
                break;
            }
        }
        tasks.pop_front();
    }
    answers
}
