//! All that a gateway asks of whoever keeps the catalog.

use std::sync::Arc;

use async_trait::async_trait;
use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_wire::message::Holding;
use planaria_wire::{Contact, NodeId};
use tokio_util::sync::CancellationToken;

use crate::{GatewayError, Options, Stopped};

/// Keeps a put or a get open. Dropping it ends that put or get, however its owner ends.
pub type Lease = Box<dyn Send + Sync>;

/// Cancelled when a node's session ends, which shows a stalled node sooner than a stream does.
pub type SessionEnd = CancellationToken;

/// The decisions behind puts and gets. A put calls `begin`, `next_version` and `finish`. A get
/// calls `open`, and then `sources` whenever it chooses fragments.
#[async_trait]
pub trait Decisions: Send + Sync {
    /// Chooses the code and the nodes for a put. There is one [`SessionEnd`] for each node.
    async fn begin(
        &self,
        options: Options,
        size: Option<u64>,
    ) -> Result<(Upload, Vec<SessionEnd>, Lease), GatewayError>;

    /// A version number above all so far.
    async fn next_version(&self) -> Result<u64, Stopped>;

    /// Takes each node's answer to its write, and returns once the catalog records the object.
    async fn finish(
        &self,
        manifest: Arc<Manifest>,
        written: Vec<(NodeId, Option<Holding>)>,
    ) -> Result<(), GatewayError>;

    /// The version that `name` stands for. Its fragments stay for as long as the lease does.
    async fn open(&self, name: String) -> Result<Option<(Arc<Manifest>, Lease)>, Stopped>;

    /// The fragments of a version that can be read now.
    async fn sources(&self, id: ObjectId) -> Result<Vec<(Source, SessionEnd)>, Stopped>;

    /// Has these nodes verify their fragments of a version, since one of them sent wrong bytes.
    async fn verify(&self, id: ObjectId, nodes: Vec<NodeId>) -> Result<(), Stopped>;

    /// Deletes an object. False if there is none of that name.
    async fn remove(&self, name: String) -> Result<bool, Stopped>;

    /// How an object stands, as the JSON text that answers its put.
    async fn describe(&self, name: String) -> Result<Option<String>, Stopped>;
}

/// Where a new version of an object is to be written.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Upload {
    /// The new version's id.
    pub id: ObjectId,
    /// Its code.
    pub code: Code,
    /// What its manifest is to carry as the policy.
    pub policy: Vec<u8>,
    /// The node for each fragment, in the order of the fragments.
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
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Source {
    /// Its node.
    pub contact: Contact,
    /// How to ask the node for it.
    pub holding: Holding,
    /// How to decode it.
    pub held: Held,
}

impl Source {
    /// A source with these fields.
    pub fn new(contact: Contact, holding: Holding, held: Held) -> Self {
        Self {
            contact,
            holding,
            held,
        }
    }
}
