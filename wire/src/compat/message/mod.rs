//! The messages as they were released: those of `/planaria/1`, and in [`v2`] what `/planaria/2` adds.
//! They never change. `planaria-protocol` has the current ones.

mod convert;
pub mod v2;

use std::ops::Range;

use planaria_coding::{Code, FragmentHeader, FragmentIndex, ObjectId, Port};
use planaria_protocol::{Address, Heartbeat, Secret};
pub use planaria_protocol::{
    Failure, Holding, JobId, MAX_FRAGMENTS, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Order, Role, Tag,
    Written,
};
use serde::{Deserialize, Serialize};

pub use crate::codec::decode;

/// The first message on a stream, which says what the stream is for.
#[deprecated(note = "use `planaria_protocol::Opening`")]
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
pub enum Opening {
    /// A node asks its controller for a session. An [`Admission`] answers.
    Join {
        /// From the join token.
        secret: Secret,
        /// Where the node listens.
        address: Address,
    },
    /// A node asks another for a step's output, which is served only if an order names the asker.
    Pull(JobId, Port),
    /// The controller asks for some blocks of a stored fragment.
    Read {
        /// Which fragment.
        holding: Holding,
        /// Which of its blocks.
        stripes: Range<u64>,
    },
    /// The controller sends a new fragment: its blocks, an empty frame, and the manifest.
    /// A [`Written`] answers once the fragment is synced, or as soon as the write fails.
    Write {
        /// The object.
        object: ObjectId,
        /// Which of its fragments this is.
        index: FragmentIndex,
        /// Its code.
        code: Code,
    },
}

/// The controller's answer to a join: how to keep the session alive, or why there is none.
#[deprecated(note = "use `planaria_protocol::Reply`")]
#[doc(hidden)]
pub type Admission = Result<Heartbeat, String>;

/// What the controller tells a node.
#[deprecated(note = "use `planaria_protocol::Instruction`")]
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Command {
    /// The controller is still there.
    Heartbeat,
    /// Take this part in a repair, and answer with [`Report::Finished`].
    Run(Box<Order>),
    /// Give up this repair.
    Cancel(JobId),
    /// Delete this fragment, which the catalog records as removed or replaced.
    Delete(Holding),
    /// Verify the fragment of this object from end to end, and report it gone if it fails.
    Check(ObjectId),
    /// Send the header of the fragment of this object.
    Describe(ObjectId),
}

/// What a node tells its controller.
#[deprecated(note = "use `planaria_protocol::Notice`")]
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Report {
    /// Some of what the node holds. A session starts with any number of these and then a
    /// heartbeat, which marks the list as complete.
    Inventory(Vec<Holding>),
    /// The node is still there.
    Heartbeat {
        /// Room for more fragments, in bytes.
        free: u64,
        /// What its sockets have received since the last heartbeat.
        wire_bytes: u64,
    },
    /// A repair has moved on.
    Progress {
        /// The repair.
        job: JobId,
        /// Coded bytes that have arrived from other nodes so far.
        received: u64,
    },
    /// The node's part in a repair is over.
    Finished {
        /// The repair.
        job: JobId,
        /// Coded bytes that arrived from other nodes.
        received: u64,
        /// For a newcomer, the fragment that it verified and stored.
        result: Result<Option<Holding>, Failure>,
    },
    /// A write has stored this fragment.
    Stored(Holding),
    /// This fragment is damaged or has vanished.
    Gone(Holding),
    /// The answer to [`Command::Describe`].
    Header(Holding, FragmentHeader),
}
