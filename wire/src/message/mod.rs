//! Everything that daemons say to each other.
//!
//! A stream starts with an [`Opening`]. A node keeps one long stream to its controller, its
//! session, on which [`Command`]s come down and [`Report`]s go up. Fragment data has streams of
//! its own, with one frame for each stripe.
//!
//! These are the messages of `/planaria/1`, and they never change. What is new is in [`v2`].

pub mod v2;

use std::num::NonZeroU8;
use std::ops::Range;
use std::sync::Arc;
use std::{fmt, io};

use planaria_coding::{Code, FragmentHeader, FragmentIndex, Held, Manifest, ObjectId, Port, Step};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{Address, Contact, Heartbeat, NodeId, Secret};

/// The longest [`Opening`]. Strangers can send one, so it is small.
pub const MAX_OPENING_BYTES: usize = 1 << 10;
/// The longest message between a node and its controller. The manifest of the largest object fits.
pub const MAX_MESSAGE_BYTES: usize = 32 << 20;
/// The most fragments that one node holds, and so the longest inventory.
pub const MAX_FRAGMENTS: usize = 1 << 20;

/// The first message on a stream, which says what the stream is for.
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
    /// The controller sends a new fragment: its blocks, an empty frame, and the [`Manifest`].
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
pub type Admission = Result<Heartbeat, String>;

/// A node's answer to a write: what it now holds, or why it does not.
pub type Written = Result<Holding, String>;

/// What the controller tells a node.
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

/// Names one attempt at a repair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct JobId(pub u64);

impl fmt::Display for JobId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:x}", self.0)
    }
}

/// One node's part of a repair plan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Order {
    /// The repair.
    pub job: JobId,
    /// The object's code.
    pub code: Code,
    /// How many stripes the object has.
    pub stripes: u64,
    /// How many of them go through each step together. It is the same in every order of a repair.
    pub batch: NonZeroU8,
    /// What the node brings to the repair.
    pub role: Role,
    /// The node's steps, each with its number in the whole plan.
    pub steps: Vec<(u16, Step)>,
    /// Other nodes' outputs that its steps need, and who has them.
    pub pulls: Vec<(Port, Contact)>,
    /// Its outputs that other nodes need, and who may have them.
    pub serves: Vec<(Port, NodeId)>,
}

/// The two parts that a node can play in a repair.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Role {
    /// It reads this stored fragment.
    Helper(Holding),
    /// It stores a fragment, and verifies it against this manifest first.
    Newcomer(Arc<Manifest>),
}

/// Why a node's part in a repair failed.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Failure {
    /// The controller gave the repair up.
    #[error("it was cancelled")]
    Cancelled,
    /// The stream to or from this node broke.
    #[error("the stream with {0} broke")]
    Peer(NodeId),
    /// The helper's own fragment is missing or damaged.
    #[error("its fragment cannot be read")]
    Unreadable,
    /// The newcomer's disk did not take the fragment.
    #[error("it cannot store the fragment: {0:?}")]
    Storage(String),
    /// What the newcomer received does not make the fragment that the manifest describes.
    #[error("it received wrong bytes")]
    WrongBytes,
    /// The order makes no sense, or the node has too many.
    #[error("it refused the order: {0:?}")]
    Refused(String),
}

/// A fragment file on a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Holding {
    /// Its object.
    pub object: ObjectId,
    /// Its place among the object's fragments.
    pub index: FragmentIndex,
    /// Stands for its whole header, so that an inventory stays short.
    pub tag: Tag,
    /// Tells this file from any other that the node has had, or will have, with the same content,
    /// so that a late message about one cannot touch another.
    pub copy: u64,
}

/// A digest of a fragment's header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tag([u8; 16]);

impl Tag {
    /// Stands in for the tag of a file whose header cannot be read.
    pub const UNKNOWN: Self = Self([0; 16]);

    /// The tag of a fragment of the object whose manifest has this digest.
    pub fn new(manifest_digest: &[u8; 32], held: &Held) -> Self {
        // Only a fragment with coefficients needs the heap.
        let hash = match postcard::to_slice(held, &mut [0; 8]) {
            Ok(bytes) => blake3::keyed_hash(manifest_digest, bytes),
            Err(_) => {
                let bytes = postcard::to_stdvec(held).expect("a vector takes any bytes");
                blake3::keyed_hash(manifest_digest, &bytes)
            }
        };
        Self(std::array::from_fn(|place| hash.as_bytes()[place]))
    }

    /// The tag of the fragment with this header.
    pub fn of(header: &FragmentHeader) -> Self {
        Self::new(&header.manifest.digest(), &header.held)
    }
}

/// Parses the body of a frame, which must hold one message and nothing else.
pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> io::Result<T> {
    let fault = match postcard::take_from_bytes(frame) {
        Ok((message, [])) => return Ok(message),
        Ok(_) => "a message has bytes left over".into(),
        Err(error) => format!("a message is malformed: {error}"),
    };
    Err(io::Error::new(io::ErrorKind::InvalidData, fault))
}
