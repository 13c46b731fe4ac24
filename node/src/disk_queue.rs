//! The controller's instructions that need the disk. They wait in queues, so that a slow disk holds
//! up no other instruction, and a long check holds up no quick rename.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_coding::{Held, Manifest, ObjectId};
use planaria_protocol::internal::DeletionNote;
use planaria_protocol::{Holding, MAX_FRAGMENTS, Notice};
use planaria_wire::blocking;
use tokio::sync::mpsc;
use tokio::time::timeout;
use tracing::{debug, warn};

use crate::scrub::unless_cancelled;
use crate::session::Session;
use crate::store::{Mark, Store};

/// The wait before a task is tried again, when the disk fails or the node is out of files.
const RETRY_PAUSE: Duration = Duration::from_millis(500);
/// This many marks, deletes or notes share one sync, and one handover to a thread.
const BATCH: usize = 256;

/// Work on the store, which may give an answer for the controller. It is repeated until it succeeds.
type Task = Arc<dyn Fn(&Arc<Store>) -> io::Result<Option<Notice>> + Send + Sync>;

/// One queue for each kind of instruction.
pub(crate) struct DiskQueues {
    session: Arc<Session>,
    deletes: Queue<Holding>,
    marks: Queue<Mark>,
    /// Each note has the serial number that its answer repeats.
    notes: Queue<(u64, (ObjectId, DeletionNote))>,
    descriptions: Queue<Task>,
    identifications: Queue<Task>,
    checks: Queue<Task>,
    /// The objects in the queue of checks. None waits there twice, so every check finds room.
    awaiting_check: Arc<Mutex<HashSet<ObjectId>>>,
}

impl DiskQueues {
    pub(crate) fn start(session: &Arc<Session>) -> Self {
        Self {
            session: session.clone(),
            deletes: Queue::start(session, BATCH, delete_all),
            marks: Queue::start(session, BATCH, mark_all),
            notes: Queue::start(session, BATCH, keep_all),
            descriptions: Queue::start(session, 1, run_each),
            identifications: Queue::start(session, 1, run_each),
            checks: Queue::start(session, 1, run_each),
            awaiting_check: Arc::default(),
        }
    }

    pub(crate) async fn delete(&self, holding: Holding) {
        self.deletes.push(holding).await;
    }

    pub(crate) async fn mark(&self, holding: Holding, listed: bool) {
        self.marks.push((holding, listed)).await;
    }

    pub(crate) async fn note(&self, pack: ObjectId, serial: u64, note: DeletionNote) {
        self.notes.push((serial, (pack, note))).await;
    }

    pub(crate) async fn describe(&self, object: ObjectId) {
        let describe = move |store: &Arc<Store>| {
            let answer = |(holding, header)| Notice::Header(holding, header);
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
            let is_on_disk = |&holding: &Holding| {
                let unsynced =
                    |error: &io::Error| warn!(%object, "cannot sync a fragment: {error}");
                store.sync_file(holding).inspect_err(unsynced).is_ok()
            };
            Ok(verified.filter(is_on_disk).map(Notice::Verified))
        };
        self.checks.push(Arc::new(check)).await;
    }
}

/// Tasks that run one batch at a time. There is room for one task for each fragment, and the queue
/// takes memory only for those that are in it.
struct Queue<T>(mpsc::Sender<T>);

/// Carries out a batch, and leaves in it the tasks that must be tried again.
type Work<T> = fn(&Arc<Store>, &mut Vec<T>) -> Outcome;

/// The answers for the controller, and why any task is left.
#[derive(Default)]
struct Outcome {
    answers: Vec<Notice>,
    obstacle: Option<io::Error>,
}

impl<T: Send + 'static> Queue<T> {
    /// A batch has up to `together` tasks.
    fn start(session: &Arc<Session>, together: usize, work: Work<T>) -> Self {
        let (sender, queued) = mpsc::channel(MAX_FRAGMENTS);
        session.spawn(carry_out(session.clone(), queued, together, work));
        Self(sender)
    }

    async fn push(&self, task: T) {
        // The queue closes only when the session has ended.
        let _ = self.0.send(task).await;
    }
}

/// A task that has failed goes into the next batch, so it holds up no other while there is room.
async fn carry_out<T: Send + 'static>(
    session: Arc<Session>,
    mut queued: mpsc::Receiver<T>,
    together: usize,
    work: Work<T>,
) {
    let mut batch = Vec::new();
    loop {
        let was_stuck = !batch.is_empty();
        let filled = fill(&mut batch, &mut queued, together);
        if session.ended.run_until_cancelled(filled).await.is_none() || batch.is_empty() {
            return;
        }
        let store = session.resources.store.clone();
        let outcome;
        (outcome, batch) = blocking(move || (work(&store, &mut batch), batch)).await;
        match outcome.obstacle {
            Some(error) if was_stuck => debug!("an instruction still has to wait: {error}"),
            Some(error) => warn!("an instruction has to wait, and is tried again: {error}"),
            None => {}
        }
        for answer in outcome.answers {
            session.notify(answer).await;
        }
    }
}

/// Waits for more tasks, or until those in the batch are due for another try.
async fn fill<T>(batch: &mut Vec<T>, queued: &mut mpsc::Receiver<T>, together: usize) {
    match together - batch.len() {
        0 => tokio::time::sleep(RETRY_PAUSE).await,
        room if batch.is_empty() => _ = queued.recv_many(batch, room).await,
        room => _ = timeout(RETRY_PAUSE, queued.recv_many(batch, room)).await,
    }
}

fn run_each(store: &Arc<Store>, tasks: &mut Vec<Task>) -> Outcome {
    let mut outcome = Outcome::default();
    tasks.retain(|task| {
        let done = task(store).map(|answer| outcome.answers.extend(answer));
        done.map_err(|error| outcome.obstacle = Some(error))
            .is_err()
    });
    outcome
}

fn delete_all(store: &Arc<Store>, holdings: &mut Vec<Holding>) -> Outcome {
    let mut outcome = Outcome::default();
    match store.delete_all(holdings) {
        Ok(synced) => {
            holdings.clear();
            if let Err(error) = synced {
                warn!("a power cut may bring back deleted fragments: {error}. Check the disk");
            }
        }
        Err(error) => outcome.obstacle = Some(error),
    }
    outcome
}

/// A note that the disk refuses is not tried again, since a user's request waits for the answer.
fn keep_all(store: &Arc<Store>, tasks: &mut Vec<(u64, (ObjectId, DeletionNote))>) -> Outcome {
    let (serials, notes): (Vec<_>, Vec<_>) = tasks.drain(..).unzip();
    let kept = store.keep_notes(&notes).unwrap_or_else(|error| {
        warn!("cannot keep deletion notes: {error}. Check the disk, and its room");
        vec![false; notes.len()]
    });
    let answers = serials.into_iter().zip(notes).zip(kept);
    let answer = |((serial, (pack, _)), kept)| Notice::Noted { pack, serial, kept };
    Outcome {
        answers: answers.map(answer).collect(),
        obstacle: None,
    }
}

/// Only a mark that is durable is answered.
fn mark_all(store: &Arc<Store>, marks: &mut Vec<Mark>) -> Outcome {
    let mut outcome = Outcome::default();
    let results = store
        .mark_all(marks)
        .map_err(|error| outcome.obstacle = Some(error));
    let Ok(results) = results else {
        return outcome;
    };
    for ((holding, listed), result) in std::mem::take(marks).into_iter().zip(results) {
        // Another try of an earlier mark of this file would undo this one.
        marks.retain(|&(earlier, _)| earlier != holding);
        match result {
            Ok(true) => outcome.answers.push(Notice::Marked(holding, listed)),
            Ok(false) => {}
            Err(error) => {
                outcome.obstacle = Some(error);
                marks.push((holding, listed));
            }
        }
    }
    outcome
}
