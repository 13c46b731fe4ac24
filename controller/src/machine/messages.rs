//! What goes into the state machine, and what comes out.

use std::sync::Arc;

use planaria_coding::{Code, FragmentIndex, Held, Manifest, Method, ObjectId, Plan};
use planaria_gateway::{PutError, Source};
use planaria_wire::message::v2::{Fragment, Instruction, Integrity, Notice};
use planaria_wire::message::{Command, Holding, JobId, Report};
use planaria_wire::{Address, Contact, NodeId, Protocol};

use super::record::{Amendment, Change};
use crate::Entry;

/// Something that the controller has learned.
#[derive(Clone, Debug)]
#[non_exhaustive]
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

/// A repair to plan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PlanRequest {
    pub(super) object: ObjectId,
    pub(super) job: JobId,
    pub(super) code: Arc<Code>,
    pub(super) live: Vec<Held>,
    pub(super) missing: Vec<FragmentIndex>,
    pub(super) method: Method,
}

impl PlanRequest {
    /// Makes the plan. For a network code that takes rank checks, and can last for seconds.
    pub fn plan(&self) -> Result<Plan, String> {
        planaria_coding::plan(
            &self.code,
            &self.live,
            &self.missing,
            self.method,
            self.job.0,
        )
        .map_err(|error| error.to_string())
    }
}

/// What is known of a node as its session starts.
#[derive(Clone, Debug)]
#[non_exhaustive]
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

    /// Adds what a node of protocol 1 holds, which is always sound and listed.
    pub(crate) fn add_holdings(&mut self, holdings: Vec<Holding>) {
        let sound = |holding| Fragment::new(holding, Integrity::Sound, true);
        self.inventory.extend(holdings.into_iter().map(sound));
    }
}

/// A repair by the gateway, for an object that no plan can repair: it reads each stripe from
/// whichever blocks are good, as a get does, and writes original fragments, as a put does.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Salvage {
    /// The job that it is.
    pub job: JobId,
    /// The version.
    pub manifest: Arc<Manifest>,
    /// Which fragment to write to which node.
    pub targets: Vec<(FragmentIndex, Contact)>,
}

/// How a [`Salvage`] ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum SalvageEnd {
    /// Each node was sent so many coded bytes, and stored this or nothing.
    Written(Vec<(NodeId, u64, Option<Holding>)>),
    /// Every source answered, and some stripe cannot be decoded from them.
    Undecodable,
    /// It failed for a reason that may pass.
    Interrupted,
}

/// Why a version cannot be brought back from quarantine, or erased from it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum QuarantineError {
    #[error("no version {0} is set aside on the live nodes: see `planaria quarantine ls`")]
    Unknown(ObjectId),
    #[error(
        "the version needs {k} fragments, and live nodes have {fragments}: start the nodes that \
         have the others"
    )]
    TooFewFragments { fragments: usize, k: usize },
}
