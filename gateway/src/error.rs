//! Why a put or a get fails.

use std::io;

use planaria_coding::Manifest;

use crate::BadOptions;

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
    #[error(transparent)]
    Coding(#[from] planaria_coding::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// Why an object's label or content cannot be made out, though its fragments are sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum LabelError {
    #[error("it is encrypted, and no key was given: give its key with --encryption-key")]
    NoKey,
    #[error("it is encrypted with another key: give that key with --encryption-key")]
    WrongKey,
    #[error("a newer planaria wrote it (attribute {0}): upgrade to read it")]
    Newer(u8),
    #[error("its label is not valid: remove it, and put it again")]
    Malformed,
    #[error("its encrypted content is not what was stored: put it again")]
    Altered,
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

/// Why a put was not acknowledged. Any earlier version of the object is untouched.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum PutError {
    #[error(transparent)]
    Options(#[from] BadOptions),
    #[error(
        "the object needs {n} nodes, one for each fragment, and {live} are live: start more \
         nodes, ask for fewer fragments with -n, -k and -d, or allow some to be made later with \
         --min-fragments"
    )]
    TooFewNodes { n: usize, live: usize },
    #[error(
        "the object needs {n} nodes with room for a fragment, and {with_room} have it: add \
         nodes, raise their --capacity, or remove objects"
    )]
    NoRoom { n: usize, with_room: usize },
    #[error(
        "only {stored} of {n} fragments could be stored, and no other node could take the rest: \
         check the nodes' disks and logs, or add nodes, and put it again"
    )]
    Incomplete { stored: usize, n: usize },
    #[error(
        "the request's If-Match or If-None-Match condition does not hold, so nothing was changed: \
         read the object's ETag again"
    )]
    ConditionFailed,
    #[error("the multipart upload has ended, or one of its parts has been sent again meanwhile")]
    UploadChanged,
    #[error(
        "S3 and encryption need {n} live nodes that store fragment format 2, and {new} do: \
         upgrade the others"
    )]
    OldNodes { n: usize, new: usize },
}

/// The controller is no longer running.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error(
    "the controller has stopped, or is no longer the active one. A change may or may not have been made: try again"
)]
pub struct Stopped;
