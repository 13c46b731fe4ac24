//! A swarm on a task of its own, and the handle through which a daemon uses it.

use std::error::Error;
use std::io;
use std::pin::Pin;
use std::time::Duration;

use futures::StreamExt;
use futures::future::BoxFuture;
use libp2p::core::upgrade::Version;
use libp2p::swarm::{self, ConnectionId, Swarm, SwarmEvent};
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::connections::{Connections, Request};
use crate::error::{closed, root_cause, unreachable};
use crate::handler::{Behaviour, Inbound, Opener};
use crate::message::{Opening, v2};
use crate::protocol::Offer;
use crate::security::Load;
use crate::{
    Address, Contact, DialError, Identity, ListenError, Meter, NodeId, Protocol, Stream, Transport,
    transport,
};

/// A connection with no stream stays this long, so that the next repair finds it warm.
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);
const PROBE_TIMEOUT: Duration = Duration::from_secs(10);
const OPEN_TIMEOUT: Duration = Duration::from_secs(40);
/// Accepted streams that may wait for the daemon to take them.
const INBOUND_QUEUE: usize = 4096;
const REQUEST_QUEUE: usize = 256;

/// A daemon's place on the network. Clones share one swarm.
#[derive(Clone)]
pub struct Endpoint {
    contact: Contact,
    meter: Meter,
    requests: mpsc::Sender<Request>,
    stop: CancellationToken,
    tasks: TaskTracker,
}

/// A connection that is its owner's alone, and closes when this is dropped. Several daemons may have
/// one key, as controllers do, and this keeps them apart.
pub struct Connection {
    id: ConnectionId,
    opener: Opener,
    requests: mpsc::Sender<Request>,
}

impl Connection {
    /// Opens a stream, in the newest protocol up to `newest` that the peer speaks.
    pub async fn open(&self, newest: Protocol, opening: &Opening) -> Result<Stream, DialError> {
        let open = open_on(&self.opener, Offer::up_to(newest), opening);
        within(OPEN_TIMEOUT, open).await
    }

    /// Whether a stream that a peer has opened came on this connection.
    pub fn carries(&self, stream: &Stream) -> bool {
        stream.connection == Some(self.id)
    }
}

impl Drop for Connection {
    /// If the queue is full, the connection closes once it has been idle.
    fn drop(&mut self) {
        let _ = self.requests.try_send(Request::Close(self.id));
    }
}

impl Endpoint {
    /// Starts listening for protocol 1. Streams that peers open arrive on the returned channel.
    pub async fn bind(
        identity: &Identity,
        address: Address,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), ListenError> {
        Self::bind_up_to(Protocol::V1, identity, address).await
    }

    /// As [`bind`](Self::bind), for every protocol up to `newest`.
    pub async fn bind_up_to(
        newest: Protocol,
        identity: &Identity,
        address: Address,
    ) -> Result<(Self, mpsc::Receiver<Inbound>), ListenError> {
        Self::launch(newest, identity, address).await
    }

    /// Boxed, so that it is compiled in this crate: see "The first build" in docs/performance.md.
    fn launch(
        newest: Protocol,
        identity: &Identity,
        address: Address,
    ) -> BoxFuture<'_, Result<(Self, mpsc::Receiver<Inbound>), ListenError>> {
        Box::pin(async move {
            let failed = |error: &dyn Error| ListenError {
                address,
                cause: root_cause(error),
            };
            let (meter, tasks) = (Meter::default(), TaskTracker::new());
            let stack =
                transport::stack(identity, address, meter.clone()).map_err(|e| failed(&e))?;
            let (inbound, accepted) = mpsc::channel(INBOUND_QUEUE);
            let spawner = tasks.clone();
            let spawn =
                move |task: Pin<Box<dyn Future<Output = ()> + Send>>| drop(spawner.spawn(task));
            let config = swarm::Config::with_executor(spawn)
                .with_idle_connection_timeout(IDLE_TIMEOUT)
                .with_max_negotiating_inbound_streams(INBOUND_QUEUE)
                .with_substream_upgrade_protocol_override(Version::V1Lazy);
            let id = identity.id();
            let mut swarm =
                Swarm::new(stack, Behaviour::new(newest, inbound), id.to_peer(), config);
            let listener = swarm
                .listen_on(address.to_multiaddr())
                .map_err(|e| failed(&e))?;
            let bound = bound_address(&mut swarm).await.map_err(|e| failed(&e))?;

            let (requests, queue) = mpsc::channel(REQUEST_QUEUE);
            let stop = CancellationToken::new();
            tasks.spawn(Connections::new(swarm, listener).run(queue, stop.clone()));
            // For an unspecified host libp2p reports one interface of many, so keep what was asked.
            let address = address
                .socket()
                .map_or(bound, |asked| bound.with_host(asked.ip()));
            let endpoint = Self {
                contact: Contact { id, address },
                meter,
                requests,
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

    /// Opens a stream of protocol 1 to `peer`, dialling only if there is no connection yet.
    pub async fn open(&self, peer: Contact, opening: &Opening) -> Result<Stream, DialError> {
        self.open_up_to(Protocol::V1, peer, opening).await
    }

    /// As [`open`](Self::open), in the newest protocol up to `newest` that the peer speaks.
    pub async fn open_up_to(
        &self,
        newest: Protocol,
        peer: Contact,
        opening: &Opening,
    ) -> Result<Stream, DialError> {
        self.offer(Offer::up_to(newest), peer, None, opening).await
    }

    /// As [`open`](Self::open), for about so many bytes. A connection that is dialled for few has a
    /// short handshake and a slow cipher, so one more is dialled when there are many.
    pub async fn open_for(
        &self,
        bytes: u64,
        peer: Contact,
        opening: &Opening,
    ) -> Result<Stream, DialError> {
        let has_choice = peer.address.transport() != Transport::Quic;
        let load = has_choice.then(|| Load::of(bytes));
        self.offer(Offer::up_to(Protocol::V1), peer, load, opening)
            .await
    }

    /// As [`open`](Self::open), to a node that is known to speak protocol 2. If it does not, the
    /// stream's first read fails.
    pub async fn request(&self, node: Contact, request: &v2::Request) -> Result<Stream, DialError> {
        self.offer(Offer::ONLY_V2, node, None, request).await
    }

    async fn offer(
        &self,
        offer: Offer,
        peer: Contact,
        load: Option<Load>,
        opening: &impl Serialize,
    ) -> Result<Stream, DialError> {
        let open = async {
            let (connected, opener) = oneshot::channel();
            let request = Request::Connect(peer, load, connected);
            self.requests.send(request).await.map_err(closed)?;
            open_on(&opener.await.map_err(closed)??, offer, opening).await
        };
        within(OPEN_TIMEOUT, open).await
    }

    /// Makes a new connection to `peer`, which no other stream is opened on.
    pub async fn dial(&self, peer: Contact) -> Result<Connection, DialError> {
        self.dial_for(Load::Heavy, peer).await
    }

    async fn dial_for(&self, load: Load, peer: Contact) -> Result<Connection, DialError> {
        let dial = async {
            let (dialled, answer) = oneshot::channel();
            let request = Request::Dial(peer, load, dialled);
            self.requests.send(request).await.map_err(closed)?;
            let (id, opener) = answer.await.map_err(closed)??;
            let requests = self.requests.clone();
            Ok(Connection {
                id,
                opener,
                requests,
            })
        };
        within(OPEN_TIMEOUT, dial).await
    }

    /// Checks that `peer` answers at its address, on a new connection that is then closed.
    pub async fn probe(&self, peer: Contact) -> Result<(), DialError> {
        within(PROBE_TIMEOUT, self.dial_for(Load::Light, peer))
            .await
            .map(drop)
    }

    /// Opens later streams to `peer` on the connection that carries `stream`, while it lasts.
    /// Another connection may lead to another process with the same key.
    pub async fn prefer(&self, peer: NodeId, stream: &mut Stream) {
        if let Some(connection) = stream.connection {
            let _ = self.requests.send(Request::Prefer(peer, connection)).await;
        }
    }

    /// Gives up every connection, so that peers dial afresh.
    pub async fn disconnect_all(&self) {
        let _ = self.requests.send(Request::DisconnectAll).await;
    }

    /// Gives up the connections to `peer`, which may be dead without having closed, so that the
    /// next stream dials afresh.
    pub async fn disconnect(&self, peer: NodeId) {
        let _ = self.requests.send(Request::Disconnect(peer)).await;
    }

    /// Drops every socket, with no goodbye, and waits until they are gone.
    pub async fn close(&self) {
        self.stop.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}

async fn open_on(
    opener: &Opener,
    offer: Offer,
    opening: &impl Serialize,
) -> Result<Stream, DialError> {
    let (opened, stream) = oneshot::channel();
    opener.send((offer, opened)).await.map_err(closed)?;
    let mut stream = stream.await.map_err(closed)?.map_err(|e| unreachable(&e))?;
    stream.send(opening).await.map_err(|e| unreachable(&e))?;
    Ok(stream)
}

async fn within<T>(
    patience: Duration,
    work: impl Future<Output = Result<T, DialError>>,
) -> Result<T, DialError> {
    let answer = tokio::time::timeout(patience, work).await;
    answer.map_err(|_| DialError::Unreachable(format!("no answer in {patience:?}")))?
}

async fn bound_address(swarm: &mut Swarm<Behaviour>) -> io::Result<Address> {
    let first = async {
        loop {
            match swarm.select_next_some().await {
                SwarmEvent::NewListenAddr { address, .. } => {
                    if let Some(address) = Address::from_multiaddr(&address) {
                        return Ok(address);
                    }
                }
                SwarmEvent::ListenerError { error, .. }
                | SwarmEvent::ListenerClosed {
                    reason: Err(error), ..
                } => return Err(error),
                _ => {}
            }
        }
    };
    tokio::time::timeout(OPEN_TIMEOUT, first).await?
}
