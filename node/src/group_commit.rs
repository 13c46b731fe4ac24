//! Group commit: small fragments that arrive while the disk is busy wait, and then share one sync.

use std::iter;
use std::sync::{Arc, Weak};
use std::time::Duration;

use planaria_protocol::{Holding, Label};
use planaria_wire::blocking;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use crate::store::{Store, Unwritten, WriteError};
use crate::watch::rest;

/// Fragments in one batch, and in the queue for the next. Any more wait in their streams' tasks.
const BATCH: usize = 64;
const CHECKPOINT_PERIOD: Duration = Duration::from_secs(5);

type Waiting = (Arc<Unwritten>, oneshot::Sender<Option<Holding>>);

pub(crate) struct GroupCommit {
    store: Arc<Store>,
    queue: mpsc::Sender<Waiting>,
    /// A fragment that comes by itself is synced by itself, so a quiet node keeps no journal. A
    /// pack is not such a one: a gateway sends those one after another, and only while it is busy.
    alone: Semaphore,
}

impl GroupCommit {
    /// Starts the task that writes the batches, which ends when this is dropped.
    pub(crate) fn start(store: Arc<Store>) -> Self {
        let (queue, waiting) = mpsc::channel(BATCH);
        tokio::spawn(write_batches(Arc::downgrade(&store), waiting));
        Self {
            store,
            queue,
            alone: Semaphore::new(1),
        }
    }

    /// Verifies a fragment and stores it durably as unlisted, in a batch or else by `write_alone`.
    pub(crate) async fn write(
        &self,
        fragment: Arc<Unwritten>,
        write_alone: impl Future<Output = Result<Holding, WriteError>>,
    ) -> Result<Holding, WriteError> {
        let mut _alone = None;
        if self.store.may_journal(&fragment) {
            let is_busy = self.store.is_journaling() || Label::is_pack(&fragment.header.manifest);
            _alone = (self.alone.try_acquire().ok()).filter(|_| !is_busy);
            if _alone.is_none()
                && let Some(holding) = self.join_batch(fragment).await
            {
                return Ok(holding);
            }
        }
        write_alone.await
    }

    async fn join_batch(&self, fragment: Arc<Unwritten>) -> Option<Holding> {
        let (reply, answer) = oneshot::channel();
        self.queue.send((fragment, reply)).await.ok()?;
        answer.await.ok()?
    }
}

/// It does not keep the store open, since that would keep its folder locked.
async fn write_batches(store: Weak<Store>, mut waiting: mpsc::Receiver<Waiting>) {
    while let Some(first) = waiting.recv().await {
        // Fragments that came in the same packet are in tasks that are ready to run.
        tokio::task::yield_now().await;
        let batch = iter::once(first).chain(iter::from_fn(|| waiting.try_recv().ok()));
        let (fragments, replies): (Vec<_>, Vec<_>) = batch.take(BATCH).unzip();
        let Some(store) = store.upgrade() else {
            return;
        };
        let write = move || store.write_batch(&Vec::from_iter(fragments.iter().map(Arc::as_ref)));
        for (reply, holding) in replies.into_iter().zip(blocking(write).await) {
            let _ = reply.send(holding);
        }
    }
}

/// Makes a checkpoint in each period. With no journal, that does not touch the disk.
pub(crate) async fn checkpoint_regularly(store: &Arc<Store>, stop: &CancellationToken) {
    while rest(CHECKPOINT_PERIOD, stop).await {
        checkpoint(store).await;
    }
}

pub(crate) async fn checkpoint(store: &Arc<Store>) {
    let store = store.clone();
    blocking(move || store.checkpoint()).await;
}
