//! The released events and actions, which have a variant for each of the two protocols.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId, Plan};
use planaria_protocol::{
    Address, Contact, Fragment, Holding, Integrity, JobId, NodeId, PutError, Source,
};
use planaria_wire::Protocol;
use planaria_wire::message::v2::{Instruction, Notice};
use planaria_wire::message::{Command, Report};

use super::{Amendment, Change};
use crate::Entry;
use crate::machine::{PlanRequest, Salvage, SalvageEnd, internal};

/// Something that the controller has learned.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub enum Event {
    /// As [`Self::Greeted`], for a healthy node of protocol 1.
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
    /// A node has started a session. Any earlier session of that node is over.
    Greeted(Greeting),
    /// A node has said something, in either protocol.
    Notice(NodeId, Notice),
    /// A node could be dialled at its address, or why not.
    Probed(NodeId, Result<(), String>),
    /// A second process with the key of a live node has asked to join from this address.
    Copied(NodeId, Address),
    /// A node has sent fragment data at this many bytes a second.
    Measured(NodeId, f64),
    /// A [`Salvage`] has ended.
    Salvaged(JobId, SalvageEnd),
    /// This is what came of an [`Action::Plan`].
    Planned(PlanRequest, Result<Plan, String>),
}

/// Something for the shell to do. All [`Action::Record`]s and [`Action::Amend`]s of a batch must be
/// on disk, in their order, before anything else in it is done.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub enum Action {
    /// Write this to the catalog.
    Record(Change),
    /// Send this to a node.
    Send(NodeId, Command),
    /// Answer the put of this object.
    Answer(ObjectId, Result<(), PutError>),
    /// Add this to the history.
    Note(Entry),
    /// Write this to the catalog too.
    Amend(Amendment),
    /// Send this to a node of protocol 2.
    Instruct(NodeId, Instruction),
    /// Dial this node, and answer with [`Event::Probed`]. Go on doing so while it is unreachable.
    Probe(NodeId),
    /// Read a little of this fragment, and answer with [`Event::Measured`].
    Measure(Arc<Manifest>, Source),
    /// Do this, and answer with [`Event::Salvaged`] however it ends.
    Salvage(Salvage),
    /// Work this out on another thread, and answer with [`Event::Planned`].
    Plan(PlanRequest),
}

/// What is known of a node as its session starts.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub struct Greeting {
    /// The node.
    pub contact: Contact,
    /// What it speaks.
    pub protocol: Protocol,
    /// All that it holds.
    pub inventory: Vec<Fragment>,
    /// Its room for more, in bytes.
    pub free: u64,
    /// What else it has said of itself.
    pub notices: Vec<Notice>,
    /// Whether it could be dialled at its address, or why not.
    pub probed: Result<(), String>,
}

impl Greeting {
    /// The greeting of a healthy node with nothing on it and no room.
    pub fn new(contact: Contact, protocol: Protocol) -> Self {
        Self {
            contact,
            protocol,
            inventory: Vec::new(),
            free: 0,
            notices: Vec::new(),
            probed: Ok(()),
        }
    }

    fn into_current(self) -> internal::Greeting {
        internal::Greeting {
            contact: self.contact,
            features: self.protocol.features(),
            inventory: self.inventory,
            free: self.free,
            notices: self.notices.into_iter().map(Into::into).collect(),
            probed: self.probed,
        }
    }
}

impl Event {
    pub(super) fn into_current(self) -> internal::Event {
        use internal::Event as Current;
        match self {
            Self::Joined {
                contact,
                inventory,
                free,
            } => {
                let sound = |holding| Fragment::new(holding, Integrity::Sound, true);
                Current::Joined(internal::Greeting {
                    inventory: inventory.into_iter().map(sound).collect(),
                    free,
                    ..Greeting::new(contact, Protocol::V1).into_current()
                })
            }
            Self::Greeted(greeting) => Current::Joined(greeting.into_current()),
            Self::Report(node, report) => Current::Notice(node, report.into()),
            Self::Notice(node, notice) => Current::Notice(node, notice.into()),
            Self::Disconnected(node) => Current::Disconnected(node),
            Self::Interrupted => Current::Interrupted,
            Self::GraceWaived(seconds) => Current::GraceWaived(seconds),
            Self::Tick => Current::Tick,
            Self::Probed(node, probed) => Current::Probed(node, probed),
            Self::Copied(node, address) => Current::Copied(node, address),
            Self::Measured(node, speed) => Current::Measured(node, speed),
            Self::Salvaged(job, end) => Current::Salvaged(job, end),
            Self::Planned(request, plan) => Current::Planned(request, plan),
        }
    }
}

impl Action {
    /// The action as the releases have it, if they do.
    pub(super) fn from_current(action: internal::Action) -> Option<Self> {
        use internal::Action as Current;
        Some(match action {
            Current::Record(record) => match Amendment::from_current(record)? {
                Amendment::Change(change) => Self::Record(change),
                amendment => Self::Amend(amendment),
            },
            Current::Send(node, instruction) => match instruction.try_into().ok()? {
                Instruction::Command(command) => Self::Send(node, command),
                instruction => Self::Instruct(node, instruction),
            },
            Current::Answer(id, answer) => Self::Answer(id, answer),
            Current::Note(entry) => Self::Note(entry),
            Current::Probe(node) => Self::Probe(node),
            Current::Measure(manifest, source) => Self::Measure(manifest, source),
            Current::Salvage(salvage) => Self::Salvage(salvage),
            Current::Plan(request) => Self::Plan(request),
            _ => return None,
        })
    }
}
