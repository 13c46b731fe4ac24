//! A swarm on a task of its own, and the handle through which a daemon uses it.

use std::collections::HashMap;
use std::error::Error;
use std::io;
use std::pin::Pin;
use std::time::Duration;

use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::core::upgrade::Version;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{self, ConnectionId, Swarm, SwarmEvent};
use serde::Serialize;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::handler::{Behaviour, Inbound, Opener};
use crate::message::{Opening, v2};
use crate::protocol::Offer;
use crate::{Address, Contact, Identity, Meter, NodeId, Protocol, Stream, transport};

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

/// Why an endpoint could not listen.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address}: {cause}")]
pub struct ListenError {
    address: Address,
    cause: String,
}

/// Why no stream could be opened.
#[derive(Clone, Debug, thiserror::Error)]
pub enum DialError {
    /// Someone answered, with another key than the one expected.
    #[error("another daemon than the expected one answered")]
    WrongPeer,
    /// Nobody answered, or the connection broke.
    #[error("{0}")]
    Unreachable(String),
}

enum Request {
    Connect(Contact, Connected),
    Dial(Contact, Dialled),
    Close(ConnectionId),
    Prefer(NodeId, ConnectionId),
    Disconnect(NodeId),
    DisconnectAll,
}

type Connected = oneshot::Sender<Result<Opener, DialError>>;
type Dialled = oneshot::Sender<Result<(ConnectionId, Opener), DialError>>;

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
        let failed = |error: &dyn Error| ListenError {
            address,
            cause: root_cause(error),
        };
        let (meter, tasks) = (Meter::default(), TaskTracker::new());
        let stack = transport::stack(identity, address, meter.clone()).map_err(|e| failed(&e))?;
        let (inbound, accepted) = mpsc::channel(INBOUND_QUEUE);
        let spawner = tasks.clone();
        let spawn = move |task: Pin<Box<dyn Future<Output = ()> + Send>>| drop(spawner.spawn(task));
        let config = swarm::Config::with_executor(spawn)
            .with_idle_connection_timeout(IDLE_TIMEOUT)
            .with_max_negotiating_inbound_streams(INBOUND_QUEUE)
            .with_substream_upgrade_protocol_override(Version::V1Lazy);
        let id = identity.id();
        let mut swarm = Swarm::new(stack, Behaviour::new(newest, inbound), id.to_peer(), config);
        let listener = swarm
            .listen_on(address.to_multiaddr())
            .map_err(|e| failed(&e))?;
        let bound = bound_address(&mut swarm).await.map_err(|e| failed(&e))?;

        let (requests, queue) = mpsc::channel(REQUEST_QUEUE);
        let stop = CancellationToken::new();
        let driver = Driver {
            swarm,
            listener,
            connections: HashMap::new(),
            preferred: HashMap::new(),
            dials: HashMap::new(),
            own_dials: HashMap::new(),
        };
        tasks.spawn(driver.run(queue, stop.clone()));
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
        self.offer(Offer::up_to(newest), peer, opening).await
    }

    /// As [`open`](Self::open), to a node that is known to speak protocol 2. If it does not, the
    /// stream's first read fails.
    pub async fn request(&self, node: Contact, request: &v2::Request) -> Result<Stream, DialError> {
        self.offer(Offer::ONLY_V2, node, request).await
    }

    async fn offer(
        &self,
        offer: Offer,
        peer: Contact,
        opening: &impl Serialize,
    ) -> Result<Stream, DialError> {
        let open = async {
            let (connected, opener) = oneshot::channel();
            let request = Request::Connect(peer, connected);
            self.requests.send(request).await.map_err(closed)?;
            open_on(&opener.await.map_err(closed)??, offer, opening).await
        };
        within(OPEN_TIMEOUT, open).await
    }

    /// Makes a new connection to `peer`, which no other stream is opened on.
    pub async fn dial(&self, peer: Contact) -> Result<Connection, DialError> {
        let dial = async {
            let (dialled, answer) = oneshot::channel();
            let request = Request::Dial(peer, dialled);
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
        within(PROBE_TIMEOUT, self.dial(peer)).await.map(drop)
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

struct Driver {
    swarm: Swarm<Behaviour>,
    listener: ListenerId,
    /// Newest last: an older connection may be to a process that has since restarted.
    connections: HashMap<NodeId, Vec<(ConnectionId, Opener)>>,
    preferred: HashMap<NodeId, ConnectionId>,
    dials: HashMap<NodeId, (ConnectionId, Vec<Connected>)>,
    /// The dials that each make a [`Connection`].
    own_dials: HashMap<ConnectionId, Dialled>,
}

impl Driver {
    async fn run(mut self, mut requests: mpsc::Receiver<Request>, stop: CancellationToken) {
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                request = requests.recv() => match request {
                    Some(Request::Connect(peer, connected)) => self.connect(peer, connected),
                    Some(Request::Dial(peer, dialled)) => self.dial(peer, dialled),
                    Some(Request::Close(connection)) => drop(self.swarm.close_connection(connection)),
                    Some(Request::Prefer(peer, connection)) => self.prefer(peer, connection),
                    Some(Request::Disconnect(peer)) => self.disconnect(peer),
                    Some(Request::DisconnectAll) => {
                        let peers: Vec<_> = self.connections.keys().copied().collect();
                        peers.into_iter().for_each(|peer| self.disconnect(peer));
                    }
                    None => break,
                },
                event = self.swarm.select_next_some() => self.on_event(event),
            }
        }
        // The memory transport frees a port only when asked to.
        self.swarm.remove_listener(self.listener);
    }

    fn connect(&mut self, peer: Contact, connected: Connected) {
        let known = self.connections.get(&peer.id).into_iter().flatten();
        let preferred = self.preferred.get(&peer.id);
        let best = known
            .filter(|(_, opener)| !opener.is_closed())
            .max_by_key(|(connection, _)| Some(connection) == preferred);
        if let Some((_, opener)) = best {
            let _ = connected.send(Ok(opener.clone()));
        } else if let Some((_, waiting)) = self.dials.get_mut(&peer.id) {
            waiting.push(connected);
        } else {
            let dial = new_dial(peer);
            self.dials
                .insert(peer.id, (dial.connection_id(), vec![connected]));
            if let Err(error) = self.swarm.dial(dial) {
                self.answer(peer.id, Err(unreachable(&error)));
            }
        }
    }

    fn dial(&mut self, peer: Contact, dialled: Dialled) {
        let dial = new_dial(peer);
        let connection = dial.connection_id();
        match self.swarm.dial(dial) {
            Ok(()) => drop(self.own_dials.insert(connection, dialled)),
            Err(error) => drop(dialled.send(Err(unreachable(&error)))),
        }
    }

    fn prefer(&mut self, peer: NodeId, connection: ConnectionId) {
        if self.swarm.is_connected(&peer.to_peer()) {
            self.preferred.insert(peer, connection);
        }
    }

    fn disconnect(&mut self, peer: NodeId) {
        for (connection, _) in self.connections.remove(&peer).into_iter().flatten() {
            self.swarm.close_connection(connection);
        }
    }

    fn on_event(&mut self, event: SwarmEvent<(ConnectionId, NodeId, Opener)>) {
        match event {
            SwarmEvent::Behaviour((connection, _, opener))
                if let Some(dialled) = self.own_dials.remove(&connection) =>
            {
                let is_awaited = dialled.send(Ok((connection, opener))).is_ok();
                if !is_awaited {
                    self.swarm.close_connection(connection);
                }
            }
            SwarmEvent::Behaviour((connection, peer, opener)) => {
                self.answer(peer, Ok(opener.clone()));
                self.connections
                    .entry(peer)
                    .or_default()
                    .push((connection, opener));
            }
            SwarmEvent::ConnectionClosed {
                peer_id,
                connection_id,
                ..
            } => {
                let Some(peer) = NodeId::from_peer(peer_id) else {
                    return;
                };
                let open = self.connections.entry(peer).or_default();
                open.retain(|&(connection, _)| connection != connection_id);
                if open.is_empty() {
                    self.connections.remove(&peer);
                    self.preferred.remove(&peer);
                }
            }
            SwarmEvent::OutgoingConnectionError {
                peer_id,
                connection_id,
                error,
            } => {
                if let Some(dialled) = self.own_dials.remove(&connection_id) {
                    let _ = dialled.send(Err(dial_error(&error)));
                }
                let Some(peer) = peer_id.and_then(NodeId::from_peer) else {
                    return;
                };
                if let Some(&(dial, _)) = self.dials.get(&peer)
                    && dial == connection_id
                {
                    self.answer(peer, Err(dial_error(&error)));
                }
            }
            SwarmEvent::ListenerError { error, .. } => {
                tracing::warn!("cannot accept a connection: {}", root_cause(&error));
            }
            _ => {}
        }
    }

    fn answer(&mut self, peer: NodeId, answer: Result<Opener, DialError>) {
        let waiting = self.dials.remove(&peer).map(|(_, waiting)| waiting);
        for connected in waiting.into_iter().flatten() {
            let _ = connected.send(answer.clone());
        }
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

fn new_dial(peer: Contact) -> DialOpts {
    DialOpts::peer_id(peer.id.to_peer())
        .addresses(vec![peer.address.to_multiaddr()])
        .condition(PeerCondition::Always)
        .allocate_new_port()
        .build()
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

fn dial_error(error: &swarm::DialError) -> DialError {
    match error {
        swarm::DialError::WrongPeerId { .. } => DialError::WrongPeer,
        swarm::DialError::Transport(errors) if let Some((_, error)) = errors.first() => {
            unreachable(error)
        }
        other => unreachable(other),
    }
}

fn closed<E>(_: E) -> DialError {
    DialError::Unreachable("the connection closed".into())
}

fn unreachable(error: &dyn Error) -> DialError {
    DialError::Unreachable(root_cause(error))
}

/// libp2p wraps an error several times over, and only the innermost says anything.
fn root_cause(error: &dyn Error) -> String {
    let mut error = error;
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
