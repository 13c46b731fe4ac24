//! All that a gateway asks of whoever keeps the catalog.

use std::sync::Arc;

use async_trait::async_trait;
use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_wire::message::Holding;
use planaria_wire::{Contact, NodeId};

use crate::{Condition, GatewayError, Listing, Name, NodeSession, Options, Page, Stopped};

/// Keeps a put or a get open. Dropping it ends that put or get, however its owner ends.
pub type Lease = Box<dyn Send + Sync>;

/// The decisions behind puts and gets. A put calls `begin`, `seal` and `finish`. A get
/// calls `open`, and then `sources` whenever it chooses fragments.
#[async_trait]
pub trait Decisions: Send + Sync {
    /// Chooses the code and the nodes for a put. They must be able to store fragments of this
    /// `format`. There is one [`NodeSession`] for each node.
    async fn begin(
        &self,
        options: Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<(Upload, Vec<NodeSession>, Lease), GatewayError>;

    /// The version that `name` stands for now.
    async fn current(&self, name: Name) -> Result<Option<Arc<Manifest>>, GatewayError>;

    /// One page of the versions that names stand for.
    async fn list(&self, listing: Listing) -> Result<Page<Arc<Manifest>>, GatewayError>;

    /// A version by its id, as an index gives those of its parts.
    async fn manifest(&self, id: ObjectId) -> Result<Option<Arc<Manifest>>, Stopped>;

    /// Gives a put its version number, if its condition holds. The body has been read and verified,
    /// and no node has the manifest yet. The condition must still hold when the put takes its name.
    async fn seal(
        &self,
        id: ObjectId,
        name: Name,
        condition: Condition,
    ) -> Result<u64, GatewayError>;

    /// Takes each node's answer to its write, and returns once the catalog records the object.
    async fn finish(
        &self,
        manifest: Arc<Manifest>,
        written: Vec<(NodeId, Option<Holding>)>,
    ) -> Result<(), GatewayError>;

    /// The version that `name` stands for. Its fragments, and those of its parts, stay for as long
    /// as the lease does.
    async fn open(&self, name: String) -> Result<Option<(Arc<Manifest>, Lease)>, GatewayError>;

    /// The fragments of a version that can be read now.
    async fn sources(&self, id: ObjectId) -> Result<Vec<(Source, NodeSession)>, Stopped>;

    /// Whether more fragments of a version may be readable in a moment, as when a node has found a
    /// header damaged and is being told what it said.
    async fn expects_sources(&self, _id: ObjectId) -> Result<bool, Stopped> {
        Ok(false)
    }

    /// Has these nodes verify their fragments of a version, since one of them sent wrong bytes.
    async fn verify(&self, id: ObjectId, nodes: Vec<NodeId>) -> Result<(), Stopped>;

    /// Hears how fast a node has sent fragment data. It is told seldom, and must not block.
    fn measured(&self, node: NodeId, bytes_per_second: f64);

    /// Deletes an object, if the condition holds at that moment. False if there is none of that
    /// name, whatever the condition.
    async fn remove(&self, name: Name, condition: Condition) -> Result<bool, GatewayError>;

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
#[derive(Clone, Debug)]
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
