//! The released trait for a gateway's decisions, and the adapter that puts requests to it.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::Mutex;
use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::{Entry, LeaseId, Request, Response};
use planaria_protocol::{
    Condition, Holding, Keyring, Listing, Name, NodeId, Options, Page, Source, Upload,
};
use planaria_wire::{Endpoint, Protocol};
use tokio_util::sync::CancellationToken;

use crate::controller::{Answer, RequestSender};
use crate::{Gateway, GatewayError, NodeSession, Stopped};

/// Keeps a put or a get open. Dropping it ends that put or get, however its owner ends.
#[deprecated(note = "a gateway ends its leases by itself")]
#[doc(hidden)]
pub type Lease = Box<dyn Send + Sync>;

/// The decisions behind puts and gets. A put calls `begin`, `seal` and `finish`. A get
/// calls `open`, and then `sources` whenever it chooses fragments.
#[deprecated(note = "run a `planaria_controller::Controller`, which has a gateway")]
#[doc(hidden)]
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

impl Gateway {
    /// A gateway that reaches nodes through `endpoint`. With `keys`, it encrypts all that it stores.
    #[deprecated(note = "run a `planaria_controller::Controller`, which has a gateway")]
    #[doc(hidden)]
    pub fn new(
        decisions: impl Decisions + 'static,
        endpoint: Endpoint,
        keys: Option<Keyring>,
    ) -> Self {
        let leases = Mutex::default();
        Self::with_sender(Adapter { decisions, leases }, endpoint, keys)
    }
}

impl NodeSession {
    /// A session in this protocol, which lasts until `ended` is cancelled.
    #[deprecated(note = "a controller makes the sessions for its gateway")]
    #[doc(hidden)]
    pub fn new(protocol: Protocol, ended: CancellationToken) -> Self {
        Self::with_features(protocol.features(), ended)
    }
}

struct Adapter<D> {
    decisions: D,
    leases: Mutex<HashMap<LeaseId, Lease>>,
}

#[async_trait]
impl<D: Decisions> RequestSender for Adapter<D> {
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError> {
        let decisions = &self.decisions;
        let response = match request {
            Request::Begin(lease, options, size, format) => {
                let (upload, sessions, held) = decisions.begin(*options, size, format).await?;
                self.leases.lock().insert(lease, held);
                return Ok((Response::Begun(upload), sessions));
            }
            Request::Seal(id, name, condition) => {
                Response::Sealed(decisions.seal(id, name, condition).await?)
            }
            Request::Finish(manifest, written) => {
                decisions.finish(manifest, written).await?;
                Response::Done
            }
            Request::Open(lease, name) => {
                let (found, held) = decisions.open(name).await?.unzip();
                self.leases.lock().extend(held.map(|held| (lease, held)));
                Response::Manifest(found)
            }
            Request::Sources(id) => {
                let (sources, sessions) = decisions.sources(id).await?.into_iter().unzip();
                return Ok((Response::Sources(sources), sessions));
            }
            Request::ExpectsSources(id) => Response::Whether(decisions.expects_sources(id).await?),
            Request::Current(name) => Response::Manifest(decisions.current(name).await?),
            Request::Manifest(id) => Response::Manifest(decisions.manifest(id).await?),
            Request::List(listing) => {
                let page = decisions.list(listing).await?;
                Response::Page(page.filter_map(|manifest| Some(Entry::Object(manifest))))
            }
            Request::Remove(name, condition) => {
                Response::Whether(decisions.remove(name, condition).await?)
            }
            Request::Describe(name) => Response::Description(decisions.describe(name).await?),
            Request::Verify(id, nodes) => {
                decisions.verify(id, nodes).await?;
                Response::Done
            }
            Request::Ping => Response::Done,
            Request::BeginPack(..) => Response::NoPacks,
            _ => return Err(Stopped.into()),
        };
        Ok((response, Vec::new()))
    }

    fn tell(&self, request: Request) {
        match request {
            Request::Measured(node, speed) => self.decisions.measured(node, speed),
            Request::EndLease(lease) => {
                // The lease is dropped after the lock, since that runs its owner's code.
                let _lease = self.leases.lock().remove(&lease);
            }
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::controller::Controller;

    /// It opens one object, whose lease is a clone of the `Arc`, and refuses all else.
    struct OneObject(Arc<Manifest>, Arc<()>);

    #[async_trait]
    impl Decisions for OneObject {
        async fn open(&self, _: String) -> Result<Option<(Arc<Manifest>, Lease)>, GatewayError> {
            Ok(Some((self.0.clone(), Box::new(self.1.clone()))))
        }
        async fn begin(
            &self,
            _: Options,
            _: Option<u64>,
            _: u16,
        ) -> Result<(Upload, Vec<NodeSession>, Lease), GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn current(&self, _: Name) -> Result<Option<Arc<Manifest>>, GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn list(&self, _: Listing) -> Result<Page<Arc<Manifest>>, GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn manifest(&self, _: ObjectId) -> Result<Option<Arc<Manifest>>, Stopped> {
            Err(Stopped)
        }
        async fn seal(&self, _: ObjectId, _: Name, _: Condition) -> Result<u64, GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn finish(
            &self,
            _: Arc<Manifest>,
            _: Vec<(NodeId, Option<Holding>)>,
        ) -> Result<(), GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn sources(&self, _: ObjectId) -> Result<Vec<(Source, NodeSession)>, Stopped> {
            Err(Stopped)
        }
        async fn verify(&self, _: ObjectId, _: Vec<NodeId>) -> Result<(), Stopped> {
            Err(Stopped)
        }
        fn measured(&self, _: NodeId, _: f64) {}
        async fn remove(&self, _: Name, _: Condition) -> Result<bool, GatewayError> {
            Err(GatewayError::Busy)
        }
        async fn describe(&self, _: String) -> Result<Option<String>, Stopped> {
            Err(Stopped)
        }
    }

    #[tokio::test]
    async fn a_lease_lasts_as_long_as_its_get_and_an_error_is_passed_on() {
        let (design, _) = Options::default().resolve(&Options::default()).unwrap();
        let code = planaria_coding::Code::new(design, None).unwrap();
        let builder = planaria_coding::ManifestBuilder::new(&code, ObjectId::from_bytes([1; 16]));
        let manifest = Arc::new(builder.finish("name", 1, Vec::new()).unwrap());
        let (held, leases) = (Arc::new(()), Mutex::default());
        let decisions = OneObject(manifest, held.clone());
        let controller = Controller(Arc::new(Adapter { decisions, leases }));

        let opened = controller.open("name").await.unwrap();
        assert_eq!(Arc::strong_count(&held), 3);
        drop(opened);
        assert_eq!(Arc::strong_count(&held), 2);
        let refused = controller.current("name".into()).await;
        assert!(matches!(refused, Err(GatewayError::Busy)));
    }
}
