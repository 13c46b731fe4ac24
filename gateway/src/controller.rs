//! The gateway's way to the controller, which makes every decision. The protocol's [`Request`] says
//! what each call does.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use async_trait::async_trait;
use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::{Entry, GRANT_LIFETIME, LeaseId, Request, Response};
use planaria_protocol::{Condition, Holding, Listing, Name, NodeId, Options, Page, Source, Upload};

use crate::{GatewayError, NodeSession, Stopped};

/// A response, with the session of each node that it names for a write or a read.
pub type Answer = (Response, Vec<NodeSession>);

/// Carries a gateway's requests to the controller, in the order in which they are made.
#[async_trait]
pub trait RequestSender: Send + Sync {
    /// Sends a request, and waits for its response if it has one.
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError>;

    /// Sends a [`Request::EndLease`] or a [`Request::Measured`], without waiting.
    fn tell(&self, request: Request);
}

#[derive(Clone)]
pub(crate) struct Controller(pub(crate) Arc<dyn RequestSender>);

/// Keeps a put or a get open. Dropping it ends that put or get, however its owner ends.
pub struct TransferLease(LeaseId, Arc<dyn RequestSender>);

impl TransferLease {
    /// A lease is made before it is asked for, so that it also ends if the asker goes away.
    pub fn new(sender: Arc<dyn RequestSender>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self(LeaseId(NEXT.fetch_add(1, Ordering::Relaxed)), sender)
    }

    /// What no other lease of this process is called.
    pub fn id(&self) -> LeaseId {
        self.0
    }
}

impl Drop for TransferLease {
    fn drop(&mut self) {
        self.1.tell(Request::EndLease(self.0));
    }
}

/// The fragments that the controller has listed for a read, each with its node's session.
#[derive(Clone)]
pub(crate) struct Sources {
    pub(crate) all: Vec<(Source, NodeSession)>,
    listed: Instant,
}

impl Sources {
    fn new(sources: Vec<Source>, sessions: Vec<NodeSession>) -> Self {
        Self {
            all: sources.into_iter().zip(sessions).collect(),
            listed: Instant::now(),
        }
    }

    /// Whether their grants are too near their expiry to be relied on.
    pub(crate) fn are_stale(&self) -> bool {
        self.listed.elapsed() > GRANT_LIFETIME / 2
    }
}

/// A get that has begun.
pub(crate) struct Opened {
    pub(crate) entry: Entry,
    /// The version's own manifest, or that of its pack.
    pub(crate) manifest: Arc<Manifest>,
    /// They come with the manifest, which saves a small get a round trip.
    pub(crate) sources: Option<Sources>,
    pub(crate) lease: TransferLease,
}

/// A pack of new puts that has been placed.
pub(crate) struct BegunPack {
    pub(crate) upload: Upload,
    pub(crate) sessions: Vec<NodeSession>,
    pub(crate) version: u64,
    /// The id and the version number of each put.
    pub(crate) members: Vec<(ObjectId, u64)>,
    _lease: TransferLease,
}

/// Asks, and takes the response apart. A response of another kind is not from a working controller.
macro_rules! ask {
    ($controller:expr, $request:expr, $answer:pat => $value:expr) => {
        match $controller.0.ask($request).await {
            Ok($answer) => Ok($value),
            Ok(_) => Err(GatewayError::from(Stopped)),
            Err(error) => Err(error),
        }
    };
}

type Result<T, E = GatewayError> = std::result::Result<T, E>;

impl Controller {
    pub(crate) async fn begin(
        &self,
        options: &Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<(Upload, Vec<NodeSession>, TransferLease)> {
        let lease = TransferLease::new(self.0.clone());
        let request = Request::Begin(lease.0, Box::new(options.clone()), size, format);
        ask!(self, request, (Response::Begun(upload), sessions) => (upload, sessions, lease))
    }

    pub(crate) async fn seal(&self, id: ObjectId, name: Name, condition: Condition) -> Result<u64> {
        ask!(self, Request::Seal(id, name, condition), (Response::Sealed(number), _) => number)
    }

    pub(crate) async fn finish(
        &self,
        manifest: Arc<Manifest>,
        written: Vec<(NodeId, Option<Holding>)>,
    ) -> Result<()> {
        ask!(self, Request::Finish(manifest, written), (Response::Done, _) => ())
    }

    /// There is none if the controller takes no packs now.
    pub(crate) async fn begin_pack(
        &self,
        options: &Options,
        size: u64,
        names: Vec<Name>,
    ) -> Result<Option<BegunPack>> {
        let lease = TransferLease::new(self.0.clone());
        let request = Request::BeginPack(lease.0, Box::new(options.clone()), size, names);
        match self.0.ask(request).await? {
            (Response::PackBegun(upload, version, members), sessions) => Ok(Some(BegunPack {
                upload,
                sessions,
                version,
                members,
                _lease: lease,
            })),
            (Response::NoPacks, _) => Ok(None),
            _ => Err(Stopped.into()),
        }
    }

    pub(crate) async fn finish_pack(
        &self,
        manifest: Arc<Manifest>,
        written: Vec<(NodeId, Option<Holding>)>,
        index: Vec<u8>,
    ) -> Result<()> {
        ask!(self, Request::FinishPack(manifest, written, index), (Response::Done, _) => ())
    }

    pub(crate) async fn open(&self, name: &str) -> Result<Option<Opened>> {
        let lease = TransferLease::new(self.0.clone());
        let (response, sessions) = self.0.ask(Request::Open(lease.0, name.into())).await?;
        let (member, manifest, sources) = match response {
            Response::Opened(manifest, sources) => (None, manifest, Some(sources)),
            Response::OpenedMember(member, pack, sources) => (Some(member), pack, Some(sources)),
            Response::Manifest(Some(manifest)) => (None, manifest, None),
            Response::Manifest(None) => return Ok(None),
            _ => return Err(Stopped.into()),
        };
        Ok(Some(Opened {
            entry: member.map_or_else(|| Entry::Object(manifest.clone()), Entry::Member),
            manifest,
            sources: sources.map(|sources| Sources::new(sources, sessions)),
            lease,
        }))
    }

    pub(crate) async fn sources(&self, id: ObjectId) -> Result<Sources, Stopped> {
        ask!(self, Request::Sources(id), (Response::Sources(sources), sessions) => {
            Sources::new(sources, sessions)
        })
        .or(Err(Stopped))
    }

    pub(crate) async fn expects_sources(&self, id: ObjectId) -> Result<bool, Stopped> {
        ask!(self, Request::ExpectsSources(id), (Response::Whether(expects), _) => expects)
            .or(Err(Stopped))
    }

    pub(crate) async fn current(&self, name: Name) -> Result<Option<Entry>> {
        match self.0.ask(Request::Current(name)).await?.0 {
            Response::Manifest(found) => Ok(found.map(Entry::Object)),
            Response::Member(member) => Ok(Some(Entry::Member(member))),
            _ => Err(Stopped.into()),
        }
    }

    pub(crate) async fn manifest(&self, id: ObjectId) -> Result<Option<Arc<Manifest>>> {
        ask!(self, Request::Manifest(id), (Response::Manifest(found), _) => found)
    }

    pub(crate) async fn list(&self, listing: Listing) -> Result<Page<Entry>> {
        ask!(self, Request::List(listing), (Response::Page(page), _) => page)
    }

    pub(crate) async fn remove(&self, name: Name, condition: Condition) -> Result<bool> {
        ask!(self, Request::Remove(name, condition), (Response::Whether(removed), _) => removed)
    }

    pub(crate) async fn describe(&self, name: String) -> Result<Option<String>> {
        ask!(self, Request::Describe(name), (Response::Description(text), _) => text)
    }

    pub(crate) async fn verify(&self, id: ObjectId, nodes: Vec<NodeId>) -> Result<(), Stopped> {
        ask!(self, Request::Verify(id, nodes), (Response::Done, _) => ()).or(Err(Stopped))
    }

    pub(crate) async fn ping(&self) -> Result<()> {
        ask!(self, Request::Ping, (Response::Done, _) => ())
    }

    pub(crate) fn measured(&self, node: NodeId, bytes_per_second: f64) {
        self.0.tell(Request::Measured(node, bytes_per_second));
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;
    use parking_lot::Mutex;

    use super::*;

    /// It keeps the requests that it is given, and answers none.
    #[async_trait]
    impl RequestSender for Mutex<Vec<Request>> {
        async fn ask(&self, request: Request) -> Result<Answer> {
            self.tell(request);
            std::future::pending().await
        }

        fn tell(&self, request: Request) {
            self.lock().push(request);
        }
    }

    #[test]
    fn a_lease_is_ended_when_its_asker_goes_before_the_response() {
        let sent = Arc::new(Mutex::new(Vec::new()));
        let controller = Controller(sent.clone());
        assert!(controller.open("name").now_or_never().is_none());
        let sent = sent.lock();
        assert!(matches!(sent[..], [Request::Open(a, _), Request::EndLease(b)] if a == b));
    }
}
