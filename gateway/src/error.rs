//! Why a put or a get fails.

use std::io;

use planaria_coding::Manifest;
use planaria_protocol::internal::Rejection;
use planaria_protocol::{LabelError, PutError};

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
    #[error(
        "stripe {stripe} needs {k} good blocks, and the fragments on live nodes have at most \
         {good}: bring back the nodes that are away, or put the object again"
    )]
    Damaged { stripe: u64, k: usize, good: usize },
    #[error(
        "a bucket's name has 3 to 63 lower-case letters, digits, dots and hyphens, and starts and \
         ends with a letter or a digit"
    )]
    BadBucketName,
    #[error("no live node has part {0} of the object: it comes back if enough of its nodes do")]
    MissingPart(u16),
    #[error("the object cannot be read: {0}")]
    Label(#[from] LabelError),
    /// Names may be hidden, so nothing is written, and no name is said to be free.
    #[error("the cluster has an object whose name cannot be read, so nothing was done: {0}")]
    Locked(LabelError),
    #[error(
        "the controller has not yet heard what its nodes hold, so nothing was done: try again \
         shortly, and see `planaria status` if this lasts"
    )]
    CatchingUp,
    #[error(transparent)]
    Coding(#[from] planaria_coding::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
    #[error(
        "nothing was stored, since the put's lease ended: the gateway lost touch with the \
         controller, or another controller took over. Put it again"
    )]
    LeaseEnded,
    #[error("the controller does not take this gateway's request: {0}")]
    Invalid(String),
}

impl From<Rejection> for GatewayError {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Put(error) => Self::Put(error),
            Rejection::Locked(error) => Self::Locked(error),
            Rejection::CatchingUp => Self::CatchingUp,
            Rejection::LeaseEnded => Self::LeaseEnded,
            Rejection::Busy => Self::Busy,
            Rejection::Invalid(reason) => Self::Invalid(reason),
        }
    }
}

/// Why a version's stripes could not be read, and whether trying again may help.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    /// Some stripe cannot be decoded from these sources, however often they are asked.
    #[error(transparent)]
    Undecodable(GatewayError),
    /// A node did not answer, or something else went wrong that may pass.
    #[error(transparent)]
    Failed(GatewayError),
}

impl From<ReadError> for GatewayError {
    fn from((ReadError::Undecodable(error) | ReadError::Failed(error)): ReadError) -> Self {
        error
    }
}

impl From<Stopped> for ReadError {
    fn from(error: Stopped) -> Self {
        Self::Failed(error.into())
    }
}

/// The controller is no longer running.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(
    "the controller has stopped, or is no longer the active one. A change may or may not have been made: try again"
)]
pub struct Stopped;
