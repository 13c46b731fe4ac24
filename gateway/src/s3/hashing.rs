//! Hashing a large body on another thread while it is being stored. MD5 cannot be shared between
//! cores, and takes as long as all the rest of the gateway's work.

use bytes::Bytes;
use planaria_wire::blocking;
use s3s::{S3Error, S3Result};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use super::body::Verifier;

/// A body up to this size is hashed in less time than it would take to hand over.
const SMALL_BYTES: u64 = 256 << 10;
/// How far the hashing may fall behind. A chunk is at most a connection's buffer, or a stripe.
const QUEUE_CHUNKS: usize = 16;
/// After this many chunks in a row, other work gets the thread.
const TURN_CHUNKS: usize = 256;

pub(super) enum Hashing {
    Here(Box<Verifier>),
    Elsewhere(mpsc::Sender<Bytes>, AbortOnDropHandle<Box<Verifier>>),
}

impl Hashing {
    /// Starts on a body of this size.
    pub(super) fn new(verifier: Verifier, size: u64) -> Self {
        if size <= SMALL_BYTES {
            return Self::Here(verifier.into());
        }
        let (queue, chunks) = mpsc::channel(QUEUE_CHUNKS);
        let task = tokio::spawn(hash(verifier.into(), chunks));
        Self::Elsewhere(queue, AbortOnDropHandle::new(task))
    }

    pub(super) async fn update(&mut self, chunk: &Bytes) {
        match self {
            Self::Here(verifier) => verifier.update(chunk),
            // If the task has ended, `finish` says so.
            Self::Elsewhere(queue, _) => drop(queue.send(chunk.clone()).await),
        }
    }

    /// The verifier, once it has seen every chunk.
    pub(super) async fn finish(self) -> S3Result<Verifier> {
        match self {
            Self::Here(verifier) => Ok(*verifier),
            Self::Elsewhere(queue, task) => {
                drop(queue);
                Ok(*task.await.map_err(S3Error::internal_error)?)
            }
        }
    }
}

/// It has a thread only while chunks are waiting, so a slow client holds none.
async fn hash(mut verifier: Box<Verifier>, mut chunks: mpsc::Receiver<Bytes>) -> Box<Verifier> {
    while let Some(first) = chunks.recv().await {
        (verifier, chunks) = blocking(move || {
            let waiting = std::iter::from_fn(|| chunks.try_recv().ok()).take(TURN_CHUNKS);
            for chunk in std::iter::once(first).chain(waiting) {
                verifier.update(&chunk);
            }
            (verifier, chunks)
        })
        .await;
    }
    verifier
}
