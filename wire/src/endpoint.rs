//! A swarm on a task of its own, and the handle through which a daemon uses it.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use planaria_protocol::{Address, Contact, NodeId, Opening, Transport};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::addresses::{HEAD_START, first_success};
use crate::codec::encode_opening;
use crate::connections::{Connections, Request};
use crate::error::{closed, root_cause};
use crate::handler::{Arrivals, INBOUND_QUEUE, Inbound};
use crate::liveness::RECENT;
use crate::nat::{Guests, MAX_REQUESTS, Routes, Traversal};
use crate::network::{Dial, Network};
use crate::opener::Opener;
use crate::peers::{Otherwise, Want};
use crate::protocol::Offer;
use crate::security::Load;
use crate::{DialError, Identity, ListenError, Meter, Protocol, Stream};

const PROBE_TIMEOUT: Duration = Duration::from_secs(10);
pub(crate) const OPEN_TIMEOUT: Duration = Duration::from_secs(40);
const REQUEST_QUEUE: usize = 256;

/// A daemon's place on the network. Clones share one swarm.
#[derive(Clone)]
pub struct Endpoint {
    contact: Contact,
    newest: Protocol,
    meter: Meter,
    requests: mpsc::Sender<Request>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) stop: CancellationToken,
    pub(crate) tasks: TaskTracker,
}

// The locks in `Routes` hide these traits from the compiler, and callers may rely on them.
impl UnwindSafe for Endpoint {}
impl RefUnwindSafe for Endpoint {}

/// A connection that is its owner's alone, and closes when this is dropped. Several daemons may have
/// one key, as controllers do, and this keeps them apart.
pub struct Connection {
    pub(crate) opener: Opener,
    newest: Protocol,
    requests: mpsc::Sender<Request>,
}

impl Connection {
    /// As [`Endpoint::open_stream`], on this connection.
    pub async fn open_stream(&self, opening: &Opening) -> Result<Stream, DialError> {
        let offer = Offer::for_opening(opening, self.newest);
        let open = self.opener.open(offer, encode_opening(opening));
        within(OPEN_TIMEOUT, open).await
    }

    /// The peer, with the address at which it was reached.
    pub fn peer(&self) -> Contact {
        self.opener.peer
    }

    /// Whether a stream that a peer has opened came on this connection.
    pub fn carries(&self, stream: &Stream) -> bool {
        stream.connection == Some(self.opener.connection)
    }
}

impl Drop for Connection {
    /// If the queue is full, the connection closes once it has been idle.
    fn drop(&mut self) {
        let _ = self
            .requests
            .try_send(Request::Close(self.opener.connection));
    }
}

impl Endpoint {
    /// Starts listening. Streams that peers open arrive on the returned channel.
    pub async fn listen(
        identity: &Identity,
        address: Address,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), ListenError> {
        Self::bind_up_to(Protocol::V2, identity, address).await
    }

    /// As [`listen`](Self::listen), for a daemon that knows no protocol after `newest`.
    pub async fn bind_up_to(
        newest: Protocol,
        identity: &Identity,
        address: Address,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), ListenError> {
        Self::launch(newest, identity, address).await
    }

    /// The future is boxed, since an `async fn` is compiled anew in each crate that awaits it.
    fn launch(
        newest: Protocol,
        identity: &Identity,
        address: Address,
    ) -> BoxFuture<'_, Result<(Self, mpsc::Receiver<Inbound>), ListenError>> {
        Box::pin(async move {
            let (meter, tasks) = (Meter::default(), TaskTracker::new());
            let (for_daemon, accepted) = mpsc::channel(INBOUND_QUEUE);
            let (about_routes, asked) = mpsc::channel(MAX_REQUESTS);
            let arrivals = Arrivals {
                newest,
                for_daemon,
                about_routes,
            };
            let guests = Guests::default();
            let bind = Network::bind(identity, address, arrivals, &guests, &meter, &tasks);
            let (network, address) = bind.await.map_err(|error| ListenError {
                address,
                cause: root_cause(&error),
            })?;
            let (requests, queue) = mpsc::channel(REQUEST_QUEUE);
            let stop = CancellationToken::new();
            let connections = Connections::new(network, Traversal::new(address));
            tasks.spawn(connections.run(queue, stop.clone()));
            let id = identity.id();
            let endpoint = Self {
                contact: Contact { id, address },
                newest,
                meter,
                requests,
                routes: Arc::new(Routes::new(asked, guests)),
                stop,
                tasks,
            };
            Ok((endpoint, accepted))
        })
    }

    /// This daemon's id, and the address it listens on.
    pub fn contact(&self) -> Contact {
        self.contact
    }

    /// All that this endpoint's sockets have received, counted below the encryption.
    pub fn wire_bytes(&self) -> u64 {
        self.meter.total()
    }

    /// Opens a stream to `peer` and sends the opening, dialling only if there is no connection yet.
    /// If the peer does not know the opening, the stream's first read fails. An endpoint that follows
    /// a controller also reaches peers that have moved or cannot be dialled.
    ///
    /// `bytes` is about how much the stream will carry, if that is known. A connection that is dialled
    /// for few has a short handshake and a slow cipher, so one more is dialled when there are many.
    pub async fn open_stream(
        &self,
        peer: Contact,
        opening: &Opening,
        bytes: Option<u64>,
    ) -> Result<Stream, DialError> {
        let offer = Offer::for_opening(opening, self.newest);
        self.open_with(offer, peer, encode_opening(opening), bytes)
            .await
    }

    pub(crate) fn open_with(
        &self,
        offer: Offer,
        peer: Contact,
        opening: Vec<u8>,
        bytes: Option<u64>,
    ) -> BoxFuture<'_, Result<Stream, DialError>> {
        let has_choice = peer.address.transport() != Transport::Quic;
        let load = bytes.filter(|_| has_choice).map(Load::of);
        let want = Want {
            is_heavy: load == Some(Load::Heavy),
            ..Want::any(peer)
        };
        let load = load.unwrap_or_default();
        Box::pin(within(OPEN_TIMEOUT, async move {
            let opener = self.connect(want, load).await?;
            // A controller needs no check, since the heartbeats of its sessions are one.
            if !self.routes.has_controller() || opener.heard.last().elapsed() < RECENT {
                return opener.open(offer, opening).await;
            }
            Box::pin(self.open_if_alive(opener, (want, load), (offer, opening))).await
        }))
    }

    /// A shared connection: one that is there, or is dialled, or that the controller helps to make.
    pub(crate) async fn connect(&self, want: Want, load: Load) -> Result<Opener, DialError> {
        let dial = Otherwise::Dial(Dial::Streams(want.peer.address, load));
        let opener = match self.want(want, dial).await {
            Err(failure) if self.routes.has_controller() => {
                let was_dialled = want.peer.address != want.peer.address.without_port();
                let found = Box::pin(self.search(want)).await;
                found.map_err(|error| if was_dialled { failure } else { error })?
            }
            dialled => dialled?,
        };
        Ok(self.punched_or(opener, want).await)
    }

    pub(crate) async fn want(&self, want: Want, otherwise: Otherwise) -> Result<Opener, DialError> {
        let (connected, opener) = oneshot::channel();
        self.tell(Request::Connect(want, otherwise, connected))
            .await;
        opener.await.map_err(closed)?
    }

    /// If the endpoint has closed, the request is dropped, and with it the way to answer it.
    pub(crate) async fn tell(&self, request: Request) {
        let _ = self.requests.send(request).await;
    }

    /// Makes a new connection to `peer`, which no other stream is opened on.
    pub async fn dial(&self, peer: Contact) -> Result<Connection, DialError> {
        (self.dial_alone(peer.id, Dial::Streams(peer.address, Load::Heavy))).await
    }

    /// As [`dial`](Self::dial), at whichever of these addresses answers first.
    #[doc(hidden)]
    pub fn dial_any<'a>(
        &'a self,
        id: NodeId,
        addresses: &[Address],
    ) -> BoxFuture<'a, Result<Connection, DialError>> {
        let dial = |&address| self.dial(Contact { id, address });
        Box::pin(first_success(
            addresses.iter().map(dial).collect(),
            HEAD_START,
        ))
    }

    pub(crate) async fn dial_alone(&self, id: NodeId, dial: Dial) -> Result<Connection, DialError> {
        let dial = async {
            let (connected, opener) = oneshot::channel();
            self.tell(Request::Dial(id, dial, connected)).await;
            Ok(Connection {
                opener: opener.await.map_err(closed)??,
                newest: self.newest,
                requests: self.requests.clone(),
            })
        };
        within(OPEN_TIMEOUT, dial).await
    }

    /// Checks that `peer` answers at its address, on a new connection that is then closed.
    pub async fn probe(&self, peer: Contact) -> Result<(), DialError> {
        let dial = self.dial_alone(peer.id, Dial::Probe(peer.address));
        within(PROBE_TIMEOUT, dial).await.map(drop)
    }

    /// As [`probe`](Self::probe), and gives the first of these addresses that answers.
    #[doc(hidden)]
    pub fn probe_any<'a>(
        &'a self,
        id: NodeId,
        addresses: &[Address],
    ) -> BoxFuture<'a, Result<Address, DialError>> {
        let probe = |&address| async move {
            self.probe(Contact { id, address }).await?;
            Ok(address)
        };
        Box::pin(first_success(
            addresses.iter().map(probe).collect(),
            HEAD_START,
        ))
    }

    /// Opens later streams to `peer` on the connection that carries `stream`, while it lasts.
    /// Another connection may lead to another process with the same key.
    pub async fn prefer(&self, peer: NodeId, stream: &mut Stream) {
        if let Some(connection) = stream.connection {
            self.tell(Request::Prefer(peer, connection)).await;
        }
    }

    /// Gives up every connection, so that peers dial afresh.
    pub async fn disconnect_all(&self) {
        self.tell(Request::DisconnectAll).await;
    }

    /// Gives up the connections to `peer`, which may be dead without having closed, so that the
    /// next stream dials afresh.
    pub async fn disconnect(&self, peer: NodeId) {
        self.tell(Request::Disconnect(peer)).await;
    }

    /// Drops every socket, with no goodbye, and waits until they are gone.
    pub async fn close(&self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}

pub(crate) async fn within<T>(
    patience: Duration,
    work: impl Future<Output = Result<T, DialError>>,
) -> Result<T, DialError> {
    let answer = tokio::time::timeout(patience, work).await;
    answer.map_err(|_| DialError::Unreachable(format!("no answer in {patience:?}")))?
}
