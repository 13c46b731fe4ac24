//! The first message on a stream, and its answer. Fragment data follows in one frame for each stripe.

use std::ops::Range;

use planaria_coding::internal::Excerpt;
use planaria_coding::{Code, FragmentIndex, ObjectId, Port, Portion};
use serde::{Deserialize, Serialize};

use crate::grant::Grant;
use crate::{Address, Heartbeat, Holding, JobId, Secret};

/// The longest [`Opening`]. Strangers can send one, so it is small.
pub const MAX_OPENING_BYTES: usize = 1 << 10;

/// The first message on a stream, which says what the stream is for. A new variant goes last, and
/// a node drops a stream whose opening it does not know.
///
/// The variants from [`ReadPortion`](Self::ReadPortion) on are only for a node that has
/// [`Features::reuses_streams`](crate::Features::reuses_streams). Once it has answered one of them
/// in full and without a failure, the stream can take another of them.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Opening {
    /// A node asks its controller for a session. A [`Reply`] answers.
    Join {
        /// The secret of the join token.
        secret: Secret,
        /// Where the node listens.
        address: Address,
    },
    /// A node asks another for a step's output, which is served only if an order names the asker.
    Pull(JobId, Port),
    /// A gateway asks for the blocks of these stripes, from a stored fragment.
    Read(Holding, Range<u64>),
    /// A gateway sends a new fragment: its blocks, an empty frame, and the object's manifest.
    /// A [`Written`] answers once the fragment is synced, or as soon as the write fails.
    Write(ObjectId, FragmentIndex, Code),
    /// As [`Read`](Self::Read), for a portion of each block. The node checks the whole block all
    /// the same.
    ReadPortion(Holding, Range<u64>, Portion),
    /// As [`Write`](Self::Write), for an object of less than a stripe. The node makes its file only
    /// once the data has come.
    WriteSmall(ObjectId, FragmentIndex, Code),
    /// A read or a write by somebody other than the controller. It goes to the grant's node, or to the
    /// controller if that node knows no grants. A grant that is refused ends the stream.
    Granted(Box<Grant>, Box<Opening>),
    /// A gateway or a direct client asks the controller for a session.
    Attach {
        /// The version of the session's messages.
        version: u32,
        /// The secret of the gateway token, or for a direct client that of the API token.
        secret: Secret,
        /// Where it listens.
        address: Address,
    },
    /// A gateway that has a session passes an HTTP request on to the controller.
    Api,
    /// A gateway asks for some bytes of a stored fragment's file, or for their hashes. One frame has
    /// all the answers, which the node has not checked. It is empty if the node cannot read them.
    /// This is only for a node that has said [`Notice::ChecksGrants`](crate::Notice::ChecksGrants).
    ReadExcerpts(Holding, Vec<Excerpt>),
}

impl Opening {
    /// Whether it goes on a stream that can take one opening after another.
    pub fn reuses_stream(&self) -> bool {
        use Opening::{Join, Pull, Read, Write};
        !matches!(self, Join { .. } | Pull(..) | Read(..) | Write(..))
    }
}

/// The controller's answer to a join.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// The session has begun, and this is how to keep it alive.
    Admitted(Heartbeat),
    /// The node cannot join, for this reason, and should stop.
    Refused(String),
    /// The node cannot join now, for this reason, and should keep trying. It is only for a node
    /// that has [`Features::retries_joins`](crate::Features::retries_joins).
    Deferred(String),
}

/// A node's answer to a write: what it now holds, or why it does not.
pub type Written = Result<Holding, String>;
