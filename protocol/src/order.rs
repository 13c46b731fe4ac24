//! One node's part in a repair, and how that can fail.

use std::fmt;
use std::num::NonZeroU8;
use std::sync::Arc;

use planaria_coding::{Code, Manifest, Port, Step};
use serde::{Deserialize, Serialize};

use crate::{Contact, Holding, NodeId};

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
