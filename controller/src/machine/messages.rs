//! What goes into the state machine, and what comes out.

use planaria_coding::ObjectId;
use planaria_gateway::PutError;
use planaria_wire::message::{Command, Holding, Report};
use planaria_wire::{Contact, NodeId};

use super::record::Change;
use crate::Entry;

/// Something that the controller has learned.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A node has started a session. Any earlier session of that node is over.
    Joined {
        /// The node.
        contact: Contact,
        /// All that it holds.
        inventory: Vec<Holding>,
        /// Its room for more, in bytes.
        free: u64,
    },
    /// A node's session has closed or fallen silent.
    Disconnected(NodeId),
    /// A node has said something.
    Report(NodeId, Report),
    /// The controller itself was paused or cut off, so the silence of nodes proves nothing.
    Interrupted,
    /// For this many seconds, a node that goes away will not be coming back.
    GraceWaived(f64),
    /// Time has passed.
    Tick,
}

/// Something for the shell to do. All [`Action::Record`]s of a batch must be on disk before
/// anything else in it is done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Write this to the catalog.
    Record(Change),
    /// Send this to a node.
    Send(NodeId, Command),
    /// Answer the put of this object.
    Answer(ObjectId, Result<(), PutError>),
    /// Add this to the history.
    Note(Entry),
}
