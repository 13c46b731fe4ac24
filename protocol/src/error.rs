//! Why a put is refused, and why a label cannot be read.

use serde::{Deserialize, Serialize};

use crate::BadOptions;

/// Why a put was not acknowledged. Any earlier version of the object is untouched.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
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
        "only {stored} of {n} fragments could be stored, since nodes went away during the put: \
         try again when enough nodes are live"
    )]
    NodesLeft { stored: usize, n: usize },
    #[error(
        "the request's If-Match or If-None-Match condition does not hold, so nothing was changed: \
         read the object's ETag again"
    )]
    ConditionFailed,
    #[error("the multipart upload has ended, or one of its parts has been sent again meanwhile")]
    UploadChanged,
    #[error(
        "part {0} of the upload has too few fragments on live nodes, so nothing was changed: \
         send that part again, or bring back its nodes"
    )]
    LostPart(u16),
    #[error(
        "S3 and encryption need {n} live nodes that store fragment format 2, and {new} do: \
         upgrade the others"
    )]
    OldNodes { n: usize, new: usize },
}

/// Why an object's label or content cannot be made out, though its fragments are sound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, Serialize, Deserialize)]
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
