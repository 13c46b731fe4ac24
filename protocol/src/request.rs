//! All that a gateway asks of the controller, and what it is answered.
//!
//! A put is `Begin`, `Seal` and `Finish`. A get is `Open`, and then `Sources` if it must choose
//! fragments again. Small puts that go out as one pack are `BeginPack` and `FinishPack` together.
//! Each of the three is ended by `EndLease`.

use std::sync::Arc;

use planaria_coding::{Code, Held, Manifest, ObjectId};
use serde::{Deserialize, Serialize};

use crate::pack::{Entry, Member};
use crate::{
    Condition, Contact, Holding, LabelError, Listing, Name, NodeId, Options, Page, PutError,
};

/// Names the lease that keeps a put or a get open. The gateway chooses it, so that it can end a
/// lease even if it has not waited for the response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct LeaseId(pub u64);

/// What a gateway asks. `Verify`, `Measured` and `EndLease` have no response.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Request {
    /// Choose the code and the nodes for a put, given its stored size if that is known, and the format
    /// of its fragments. The put can be finished for as long as the lease lasts.
    Begin(LeaseId, Box<Options>, Option<u64>, u16),
    /// Give a put its version number, if its condition holds. The body has been read and verified,
    /// and no node has the manifest yet. The condition must still hold when the put takes the name.
    Seal(ObjectId, Name, Condition),
    /// Take each node's answer to its write, and respond once the catalog records the object.
    Finish(Arc<Manifest>, Vec<(NodeId, Option<Holding>)>),
    /// As `Current` and then `Sources`, for a get. The version's fragments, and those of its parts,
    /// stay for as long as the lease does.
    Open(LeaseId, String),
    /// Give the fragments of a version that can be read now.
    Sources(ObjectId),
    /// Say whether more fragments of a version may be readable in a moment, as when a node has found
    /// a header damaged and is being told what it said.
    ExpectsSources(ObjectId),
    /// Give the manifest of the version that a name stands for now.
    Current(Name),
    /// Give the manifest of a version, such as a part that an index names.
    Manifest(ObjectId),
    /// Give one page of the versions that names stand for.
    List(Listing),
    /// Delete an object, if the condition holds at that moment, and say whether there was one of
    /// that name. If there was none, the condition does not matter.
    Remove(Name, Condition),
    /// Say how an object stands, as the JSON text that answers its put.
    Describe(String),
    /// Have these nodes verify their fragments of a version, since one of them sent wrong bytes.
    Verify(ObjectId, Vec<NodeId>),
    /// A node has sent fragment data at this many bytes a second.
    Measured(NodeId, f64),
    /// End a put or a get. A lease that was never granted is passed over.
    EndLease(LeaseId),
    /// Only respond. A gateway has then heard of every earlier change to the access keys.
    Ping,
    /// As `Begin` for a pack of at most this size, and as `Seal` for an unconditional put of each of
    /// these names. The names are distinct, and their bodies have been read and verified.
    BeginPack(LeaseId, Box<Options>, u64, Vec<Name>),
    /// As `Finish`, for all the puts of a pack, whose index is given as it is stored.
    FinishPack(Arc<Manifest>, Vec<(NodeId, Option<Holding>)>, Vec<u8>),
}

impl Request {
    /// The lease that it asks for, if any.
    pub fn new_lease(&mut self) -> Option<&mut LeaseId> {
        match self {
            Self::Begin(id, ..) | Self::BeginPack(id, ..) | Self::Open(id, _) => Some(id),
            _ => None,
        }
    }

    /// Whether it goes by what names stand for, and so must wait while the controller catches up.
    pub fn needs_names(&self) -> bool {
        use Request::{Current, List, Open, Remove};
        matches!(self, Open(..) | Current(_) | List(_) | Remove(..))
    }
}

/// What a [`Request`] that succeeds is answered with.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Response {
    /// It answers `Begin`.
    Begun(Upload),
    /// It answers `Seal` with the version number.
    Sealed(u64),
    /// It answers `Finish`, `FinishPack` and `Ping`.
    Done,
    /// It answers an `Open` that finds its name.
    Opened(Arc<Manifest>, Vec<Source>),
    /// It answers `Current`, `Manifest` and any other `Open`.
    Manifest(Option<Arc<Manifest>>),
    /// It answers `Sources`.
    Sources(Vec<Source>),
    /// It answers `ExpectsSources` and `Remove`.
    Whether(bool),
    /// It answers `List`.
    Page(Page<Entry>),
    /// It answers `Describe`.
    Description(Option<String>),
    /// It answers `BeginPack` with the pack's version number, and the id and the version number for
    /// each name in order.
    PackBegun(Upload, u64, Vec<(ObjectId, u64)>),
    /// It answers a `BeginPack` while packing is off, or too few nodes can take a pack. Nothing was
    /// done.
    NoPacks,
    /// It answers an `Open` that finds a packed version, with that pack and its sources.
    OpenedMember(Box<Member>, Arc<Manifest>, Vec<Source>),
    /// It answers a `Current` that finds a packed version.
    Member(Box<Member>),
}

impl Response {
    /// The nodes that it names for a write or a read, in order.
    pub fn nodes(&mut self) -> Vec<&mut Contact> {
        match self {
            Self::Begun(upload) | Self::PackBegun(upload, ..) => upload.nodes.iter_mut().collect(),
            Self::Opened(_, sources)
            | Self::OpenedMember(_, _, sources)
            | Self::Sources(sources) => sources.iter_mut().map(|it| &mut it.contact).collect(),
            _ => Vec::new(),
        }
    }
}

/// Why a [`Request`] fails.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Rejection {
    /// The put or the removal cannot be made.
    Put(PutError),
    /// Some object's name cannot be read, so no name can be said to be free.
    Locked(LabelError),
    /// The controller has not yet heard what its nodes hold. Nothing was done, so ask again.
    CatchingUp,
    /// The put's lease has ended, or was an earlier controller's. The put is abandoned.
    LeaseEnded,
    /// The gateway has too many requests or leases.
    Busy,
    /// No working gateway sends such a request, for this reason.
    Invalid(String),
}

/// Where a new version of an object is to be written.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Upload {
    /// The new version's id.
    pub id: ObjectId,
    /// Its code.
    pub code: Code,
    /// What its manifest is to carry as the policy.
    pub policy: Vec<u8>,
    /// The node for each fragment, in the order of the fragments. The last few have none if the
    /// put allows that, and there are too few nodes.
    pub nodes: Vec<Contact>,
}

impl Upload {
    /// An upload with these fields.
    pub fn new(id: ObjectId, code: Code, policy: Vec<u8>, nodes: Vec<Contact>) -> Self {
        Self {
            id,
            code,
            policy,
            nodes,
        }
    }
}

/// A live fragment that a get can read.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Source {
    /// Its node.
    pub contact: Contact,
    /// How to ask the node for it.
    pub holding: Holding,
    /// How to decode it.
    pub held: Held,
    /// Whether it is damaged or on an unhealthy node, and so is read only where the others are not
    /// enough. Such a source may have the same index as another.
    pub last_resort: bool,
}

impl Source {
    /// A source with these fields, which is not a last resort.
    pub fn new(contact: Contact, holding: Holding, held: Held) -> Self {
        Self {
            contact,
            holding,
            held,
            last_resort: false,
        }
    }
}
