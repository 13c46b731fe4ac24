//! What goes into the state machine, and what comes out.

use std::sync::Arc;

use planaria_coding::{Code, FragmentIndex, Held, Manifest, Method, ObjectId, Plan};
use planaria_protocol::internal::{Member, Merge, PackIndex};
use planaria_protocol::{
    Address, Contact, Features, Fragment, Holding, Instruction, Integrity, JobId, NodeId, Notice,
    PutError, Source, Upload,
};

use super::record::Record;
use crate::Entry;

/// Something that the controller has learned.
#[derive(Clone, Debug)]
pub enum Event {
    /// A node has started a session. Any earlier session of that node is over.
    Joined(Greeting),
    /// A node's session has closed or fallen silent.
    Disconnected(NodeId),
    /// A node has said something.
    Notice(NodeId, Notice),
    /// The controller itself was paused or cut off, so the silence of nodes proves nothing.
    Interrupted,
    /// For this many seconds, a node that goes away will not be coming back.
    GraceWaived(f64),
    /// Time has passed.
    Tick,
    /// A node could be dialled at its address, or why not.
    Probed(NodeId, Result<(), String>),
    /// The name that a node advertises now stands for this address.
    Readdressed(NodeId, Address),
    /// A second process with the key of a live node has asked to join from this address.
    Copied(NodeId, Address),
    /// A node has sent fragment data at this many bytes a second.
    Measured(NodeId, f64),
    /// A [`Salvage`] has ended.
    Salvaged(JobId, SalvageEnd),
    /// This is what came of an [`Action::Plan`].
    Planned(PlanRequest, Result<Plan, String>),
    /// An [`Action::ReadIndex`] has given this index of this pack, or has failed.
    IndexRead(ObjectId, Option<Arc<PackIndex>>),
    /// The gateway has ended the [`Action::Merge`] that was to make this pack.
    Merged(ObjectId, MergeEnd),
}

/// Something for the shell to do. All [`Action::Record`]s of a batch must be on disk, in their order,
/// before anything else in it is done.
#[derive(Clone, Debug)]
pub enum Action {
    /// Write this to the catalog.
    Record(Record),
    /// Send this to a node.
    Send(NodeId, Instruction),
    /// Answer the put of this object, or the [`Removal`] that awaits this id.
    Answer(ObjectId, Result<(), PutError>),
    /// Add this to the history.
    Note(Entry),
    /// Dial this node, and answer with [`Event::Probed`]. Go on doing so while that fails.
    Probe(NodeId),
    /// Read a little of this fragment, and answer with [`Event::Measured`].
    Measure(Arc<Manifest>, Source),
    /// Do this, and answer with [`Event::Salvaged`] however it ends.
    Salvage(Salvage),
    /// Work this out on another thread, and answer with [`Event::Planned`].
    Plan(PlanRequest),
    /// Read the index of this pack, and answer with [`Event::IndexRead`] however that ends.
    ReadIndex(Arc<Manifest>),
    /// Do this, and answer with [`Event::Merged`] however it ends.
    Merge(Merge),
}

impl Action {
    /// Whether it is a message to this node.
    pub(crate) fn is_for(&self, node: NodeId) -> bool {
        matches!(self, Self::Send(to, _) if *to == node)
    }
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
        let (code, seed) = (&self.code, self.job.0);
        planaria_coding::plan(code, &self.live, &self.missing, self.method, seed)
            .map_err(|error| error.to_string())
    }
}

/// What is known of a node as its session starts.
#[derive(Clone, Debug)]
pub struct Greeting {
    /// The node.
    pub contact: Contact,
    /// What it can do.
    pub features: Features,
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
    pub fn new(contact: Contact, features: Features) -> Self {
        Self {
            contact,
            features,
            inventory: Vec::new(),
            free: 0,
            notices: Vec::new(),
            probed: Ok(()),
        }
    }

    /// Adds files whose node says nothing of their state, and so has them sound and listed.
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

/// How the gateway's part of a merge ended.
#[derive(Clone, Debug, Default)]
pub struct MergeEnd {
    /// The new pack, unless the merge has failed.
    pub pack: Option<WrittenPack>,
    /// The coded bytes that came from nodes.
    pub read_bytes: u64,
    /// The coded bytes that went to nodes.
    pub written_bytes: u64,
}

/// A pack that a merge has sent to its nodes.
#[derive(Clone, Debug)]
pub struct WrittenPack {
    /// Its manifest.
    pub manifest: Arc<Manifest>,
    /// Its members.
    pub index: Arc<PackIndex>,
    /// Each node's answer to its write.
    pub written: Vec<(NodeId, Option<Holding>)>,
}

/// A pack of new puts that has been placed.
#[derive(Clone, Debug)]
pub struct BegunPack {
    /// Where it goes.
    pub upload: Upload,
    /// Its version number.
    pub version: u64,
    /// The id and the version number of each put, in order.
    pub members: Vec<(ObjectId, u64)>,
}

/// What a get has open.
#[derive(Clone, Debug)]
pub struct Opened {
    /// The object whose fragments have the bytes, and stay until it is closed.
    pub manifest: Arc<Manifest>,
    /// The version, if that object is a pack.
    pub member: Option<Box<Member>>,
}

/// What came of a delete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    /// The name stood for nothing.
    Absent,
    /// It is done once its records are safe.
    Done,
    /// Nodes must keep a note of it too, and then there is an [`Action::Answer`] with this id.
    Awaiting(ObjectId),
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
