//! The task that owns a swarm: it dials, and knows which connection a new stream should take.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use futures::StreamExt;
use libp2p::core::transport::ListenerId;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{ConnectionId, Swarm, SwarmEvent};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use crate::error::{dial_error, root_cause, unreachable};
use crate::handler::{Behaviour, Opener};
use crate::security::Load;
use crate::{Contact, DialError, NodeId, transport};

pub(crate) enum Request {
    /// Finds or makes a connection for a stream, whose load may be known.
    Connect(Contact, Option<Load>, Connected),
    Dial(Contact, Load, Dialled),
    Close(ConnectionId),
    Prefer(NodeId, ConnectionId),
    Disconnect(NodeId),
    DisconnectAll,
}

type Connected = oneshot::Sender<Result<Opener, DialError>>;
type Dialled = oneshot::Sender<Result<(ConnectionId, Opener), DialError>>;

struct Established {
    id: ConnectionId,
    opener: Opener,
    /// What it was dialled for, unless the peer dialled it.
    load: Option<Load>,
}

pub(crate) struct Connections {
    swarm: Swarm<Behaviour>,
    listener: ListenerId,
    /// Newest last: an older connection may be to a process that has since restarted.
    connections: HashMap<NodeId, Vec<Established>>,
    preferred: HashMap<NodeId, ConnectionId>,
    dials: HashMap<(NodeId, Load), (ConnectionId, Vec<Connected>)>,
    /// The dials that each make a [`Connection`].
    own_dials: HashMap<ConnectionId, Dialled>,
}

impl Connections {
    pub(crate) fn new(swarm: Swarm<Behaviour>, listener: ListenerId) -> Self {
        Self {
            swarm,
            listener,
            connections: HashMap::new(),
            preferred: HashMap::new(),
            dials: HashMap::new(),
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
                    Some(Request::Connect(peer, load, connected)) => self.connect(peer, load, connected),
                    Some(Request::Dial(peer, load, dialled)) => self.dial(peer, load, dialled),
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

    fn connect(&mut self, peer: Contact, load: Option<Load>, connected: Connected) {
        let known = self.connections.get(&peer.id).into_iter().flatten();
        let preferred = self.preferred.get(&peer.id);
        let best = known
            .filter(|it| !it.opener.is_closed() && (load != Some(Load::Heavy) || it.load == load))
            .max_by_key(|it| Some(&it.id) == preferred);
        let load = load.unwrap_or(Load::Heavy);
        if let Some(connection) = best {
            let _ = connected.send(Ok(connection.opener.clone()));
        } else if let Some((_, waiting)) = self.dials.get_mut(&(peer.id, load)) {
            waiting.push(connected);
        } else {
            let dial = new_dial(peer, load);
            let id = dial.connection_id();
            self.dials.insert((peer.id, load), (id, vec![connected]));
            if let Err(error) = self.swarm.dial(dial) {
                self.answer(peer.id, id, Err(unreachable(&error)));
            }
        }
    }

    fn dial(&mut self, peer: Contact, load: Load, dialled: Dialled) {
        let dial = new_dial(peer, load);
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
        for connection in self.connections.remove(&peer).into_iter().flatten() {
            self.swarm.close_connection(connection.id);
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
            SwarmEvent::Behaviour((id, peer, opener)) => {
                let load = self.answer(peer, id, Ok(opener.clone()));
                let open = self.connections.entry(peer).or_default();
                open.push(Established { id, opener, load });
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
                open.retain(|connection| connection.id != connection_id);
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
                if let Some(peer) = peer_id.and_then(NodeId::from_peer) {
                    self.answer(peer, connection_id, Err(dial_error(&error)));
                }
            }
            SwarmEvent::ListenerError { error, .. } => {
                tracing::warn!("cannot accept a connection: {}", root_cause(&error));
            }
            _ => {}
        }
    }

    /// Tells those who wait for a connection to `peer` what has become of this one: all of them if
    /// it is open, and otherwise those it was dialled for. Returns the load of that dial.
    fn answer(
        &mut self,
        peer: NodeId,
        connection: ConnectionId,
        answer: Result<Opener, DialError>,
    ) -> Option<Load> {
        let mut dialled_for = None;
        for load in [Load::Light, Load::Heavy] {
            let Entry::Occupied(mut dial) = self.dials.entry((peer, load)) else {
                continue;
            };
            let waiting = if dial.get().0 == connection {
                dialled_for = Some(load);
                dial.remove().1
            } else if answer.is_ok() {
                std::mem::take(&mut dial.get_mut().1)
            } else {
                continue;
            };
            for connected in waiting {
                let _ = connected.send(answer.clone());
            }
        }
        dialled_for
    }
}

fn new_dial(peer: Contact, load: Load) -> DialOpts {
    DialOpts::peer_id(peer.id.to_peer())
        .addresses(vec![transport::dial_address(peer, load)])
        .condition(PeerCondition::Always)
        .allocate_new_port()
        .build()
}
