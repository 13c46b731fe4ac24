//! Storing and reading objects: the data path between a user and the nodes.

mod get;
mod put;
mod search;

use std::io;
use std::sync::Arc;

use planaria_coding::Manifest;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

pub use self::get::Download;
use crate::Stopped;
use crate::machine::PutError;

/// Puts and gets that move data at once. Each holds a few stripes in memory.
const MAX_TRANSFERS: usize = 32;
/// Puts and gets in hand, counting those that wait their turn.
const MAX_REQUESTS: usize = 1024;
const TURN_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);

/// Why a put or a get failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum GatewayError {
    #[error(
        "a name must have from 1 to {} bytes, and cannot be . or ..",
        Manifest::MAX_NAME_BYTES
    )]
    BadName,
    #[error("there is no object named {0:?}")]
    NotFound(String),
    #[error("the object is over the limit of {limit} bytes: split it")]
    TooLarge { limit: u64 },
    #[error("the controller has too many puts and gets in hand: try again shortly")]
    Busy,
    #[error("the data to store broke off: {0}")]
    Input(io::Error),
    #[error(transparent)]
    Put(#[from] PutError),
    #[error(
        "the object needs {k} fragments and {readable} can be read: it comes back if enough of \
         its nodes do"
    )]
    TooFewFragments { k: usize, readable: usize },
    #[error(
        "no set of fragments that was tried gave the stored bytes back; the last fault was: {0}"
    )]
    Unreadable(String),
    #[error(transparent)]
    Coding(#[from] planaria_coding::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// Bounds the puts and gets in hand, and so the gateway's memory.
pub(crate) struct Admissions {
    requests: Arc<Semaphore>,
    transfers: Arc<Semaphore>,
}

impl Default for Admissions {
    fn default() -> Self {
        Self {
            requests: Arc::new(Semaphore::new(MAX_REQUESTS)),
            transfers: Arc::new(Semaphore::new(MAX_TRANSFERS)),
        }
    }
}

impl Admissions {
    async fn turn(&self) -> Result<[OwnedSemaphorePermit; 2], GatewayError> {
        let request = self
            .requests
            .clone()
            .try_acquire_owned()
            .map_err(|_| GatewayError::Busy)?;
        match tokio::time::timeout(TURN_TIMEOUT, self.transfers.clone().acquire_owned()).await {
            Ok(Ok(transfer)) => Ok([request, transfer]),
            _ => Err(GatewayError::Busy),
        }
    }
}

/// A name is only ever data, so any text will do. But URLs resolve `.` and `..` away, escaped or
/// not, and an object so named could be stored and never asked for.
pub(crate) fn check_name(name: &str) -> Result<(), GatewayError> {
    if matches!(name, "" | "." | "..") || name.len() > Manifest::MAX_NAME_BYTES {
        return Err(GatewayError::BadName);
    }
    Ok(())
}

/// Runs `work` with a node, unless that node's session ends first. Heartbeats notice a stalled
/// node much sooner than the patience of a stream, which must allow for a slow one.
async fn while_present<T>(
    session_end: &CancellationToken,
    work: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let gone = || Err(io::Error::other("its session ended"));
    session_end
        .run_until_cancelled(work)
        .await
        .unwrap_or_else(gone)
}
