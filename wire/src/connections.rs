//! The task that owns a swarm: it dials, and hands out connections.

use std::collections::HashMap;

use futures::StreamExt;
use libp2p::swarm::{ConnectionId, SwarmEvent};
use planaria_protocol::{Contact, NodeId};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use crate::error::{closed, dial_error, root_cause};
use crate::nat::{PUNCH_TIMEOUT, Reserved, Traversal};
use crate::network::{BehaviourEvent, Dial, Network, hand_over};
use crate::opener::Opener;
use crate::peers::{Connected, Otherwise, Peer, Want};

pub(crate) enum Request {
    /// Finds or makes a connection that streams share.
    Connect(Want, Otherwise, Connected),
    /// Makes a connection that is the caller's alone.
    Dial(NodeId, Dial, Connected),
    /// Has the relay at the other end of this connection pass on what comes for this endpoint.
    Reserve(ConnectionId, Contact, Reserved),
    Close(ConnectionId),
    Prefer(NodeId, ConnectionId),
    Disconnect(NodeId),
    DisconnectAll,
}

pub(crate) struct Connections {
    network: Network,
    traversal: Traversal,
    peers: HashMap<NodeId, Peer>,
    /// The dials that each make a [`Connection`](crate::Connection).
    own_dials: HashMap<ConnectionId, (Dial, Connected)>,
}

impl Connections {
    pub(crate) fn new(network: Network, traversal: Traversal) -> Self {
        Self {
            network,
            traversal,
            peers: HashMap::new(),
            own_dials: HashMap::new(),
        }
    }

    pub(crate) async fn run(
        mut self,
        mut requests: mpsc::Receiver<Request>,
        stop: CancellationToken,
    ) {
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                request = requests.recv() => match request {
                    Some(request) => self.on_request(request),
                    None => break,
                },
                event = self.network.swarm.select_next_some() => self.on_event(event),
            }
        }
    }

    fn on_request(&mut self, request: Request) {
        let swarm = &mut self.network.swarm;
        match request {
            Request::Connect(want, otherwise, connected) => {
                self.connect(want, otherwise, connected);
            }
            Request::Dial(peer, dial, connected) => match self.network.dial(peer, dial) {
                Ok(id) => drop(self.own_dials.insert(id, (dial, connected))),
                Err(error) => drop(connected.send(Err(error))),
            },
            Request::Reserve(connection, relay, reserved) => {
                self.traversal.reserve(swarm, connection, relay, reserved);
            }
            Request::Close(connection) => drop(swarm.close_connection(connection)),
            Request::Prefer(peer, connection) => {
                self.change(peer, |peer, _| peer.preferred = Some(connection));
            }
            Request::Disconnect(peer) => self.disconnect(peer),
            Request::DisconnectAll => {
                let peers: Vec<_> = self.peers.keys().copied().collect();
                peers.into_iter().for_each(|peer| self.disconnect(peer));
            }
        }
    }

    /// A peer is remembered only while it has a connection, a dial or somebody who waits.
    fn change<T>(&mut self, id: NodeId, change: impl FnOnce(&mut Peer, &mut Network) -> T) -> T {
        let peer = self.peers.entry(id).or_default();
        let result = change(peer, &mut self.network);
        if !peer.tidy() {
            self.peers.remove(&id);
        }
        result
    }

    fn connect(&mut self, want: Want, otherwise: Otherwise, connected: Connected) {
        let id = want.peer.id;
        if matches!(otherwise, Otherwise::Wait) {
            // Nothing else would happen to a peer that was waited for and never came.
            self.peers.retain(|_, peer| peer.tidy());
        }
        self.change(id, |peer, network| {
            if let Some(opener) = peer.best(&want, matches!(otherwise, Otherwise::Dial(_))) {
                return drop(connected.send(Ok(opener)));
            }
            let dialled = match otherwise {
                Otherwise::Dial(dial) => peer.dial(dial, || network.dial(id, dial)).map(Some),
                Otherwise::Wait => Ok(None),
                Otherwise::Fail => Err(closed(())),
            };
            match dialled {
                Ok(dial) => peer.wait(want, dial, connected),
                Err(error) => drop(connected.send(Err(error))),
            }
        });
    }

    fn disconnect(&mut self, id: NodeId) {
        self.change(id, |peer, network| {
            for connection in peer.remove_all() {
                network.swarm.close_connection(connection);
            }
        });
    }

    fn on_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        self.traversal.on_event(&mut self.network.swarm, &event);
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Streams(opener)) => self.add(opener),
            SwarmEvent::ConnectionClosed {
                peer_id,
                connection_id,
                ..
            } => {
                if let Some(peer) = NodeId::from_peer(peer_id) {
                    self.change(peer, |peer, _| peer.remove(connection_id));
                }
            }
            SwarmEvent::OutgoingConnectionError {
                peer_id,
                connection_id,
                error,
            } => {
                let error = dial_error(&error);
                if let Some((_, connected)) = self.own_dials.remove(&connection_id) {
                    let _ = connected.send(Err(error));
                } else if let Some(peer) = peer_id.and_then(NodeId::from_peer) {
                    self.change(peer, |peer, _| peer.fail(connection_id, &error));
                }
            }
            SwarmEvent::ListenerError { error, .. } => {
                tracing::warn!("cannot accept a connection: {}", root_cause(&error));
            }
            _ => {}
        }
    }

    fn add(&mut self, opener: Opener) {
        match self.own_dials.remove(&opener.connection) {
            Some((Dial::Relay(_), connected)) => self.traversal.await_identify(opener, connected),
            Some((_, connected)) => hand_over(&mut self.network.swarm, opener, connected),
            None => self.change(opener.peer.id, |peer, network| {
                // Neither end takes a circuit while it waits for a punch, so a young one is unused.
                for circuit in peer.add(opener) {
                    if circuit.heard.established.elapsed() < PUNCH_TIMEOUT / 2 {
                        peer.remove(circuit.connection);
                        network.swarm.close_connection(circuit.connection);
                    }
                }
            }),
        }
    }
}
