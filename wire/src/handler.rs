//! The libp2p behaviour that hands out plain streams, and its connection handler.
//!
//! `libp2p-stream` does the same job but drops inbound streams under load, and request-response
//! cannot stream.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::task::{Context, Poll};

use libp2p::core::Endpoint as Role;
use libp2p::core::transport::PortUse;
use libp2p::swarm::handler::ConnectionEvent;
use libp2p::swarm::{
    ConnectionDenied, ConnectionHandler, ConnectionHandlerEvent, ConnectionId, FromSwarm,
    NetworkBehaviour, SubstreamProtocol, ToSwarm,
};
use libp2p::{Multiaddr, PeerId};
use planaria_protocol::{Address, Contact, NodeId};
use tokio::sync::mpsc;

use crate::network::is_circuit;
use crate::opener::{Heard, Opened, Opener, Path};
use crate::protocol::{Offer, ROUTES};
use crate::{Protocol, Stream};

/// Requests for streams that may queue on one connection before the next must wait.
const OPEN_QUEUE: usize = 32;
/// Accepted streams that may wait for the daemon to take them.
pub(crate) const INBOUND_QUEUE: usize = 4096;

/// A stream that a peer opened.
pub struct Inbound {
    /// The peer, whose key the handshake proved, and the address that it connected from.
    pub from: Contact,
    /// The stream. An [`Opening`](planaria_protocol::Opening) comes first.
    pub stream: Stream,
}

/// Where the streams that peers open go.
#[derive(Clone)]
pub(crate) struct Arrivals {
    /// The newest protocol that they may use.
    pub(crate) newest: Protocol,
    pub(crate) for_daemon: mpsc::Sender<Inbound>,
    pub(crate) about_routes: mpsc::Sender<Inbound>,
}

pub(crate) struct Streams {
    arrivals: Arrivals,
    fresh: VecDeque<Opener>,
}

impl Streams {
    pub(crate) fn new(arrivals: Arrivals) -> Self {
        let fresh = VecDeque::new();
        Self { arrivals, fresh }
    }

    fn handler(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        way: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        let (id, address) = NodeId::from_peer(peer)
            .zip(Address::from_multiaddr(way))
            .ok_or_else(|| ConnectionDenied::new("the peer is no planaria daemon"))?;
        let (opener, requests) = mpsc::channel(OPEN_QUEUE);
        let (peer, heard) = (Contact { id, address }, Heard::now());
        self.fresh.push_back(Opener {
            connection,
            peer,
            path: match is_circuit(way) {
                true => Path::Relayed,
                false => Path::Dialled,
            },
            heard: heard.clone(),
            requests: opener,
        });
        Ok(Handler {
            peer,
            connection,
            heard,
            requests,
            arrivals: self.arrivals.clone(),
        })
    }
}

impl NetworkBehaviour for Streams {
    type ConnectionHandler = Handler;
    type ToSwarm = Opener;

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        // A circuit comes from no address, and its local one is the relay's.
        let way = if is_circuit(local) { local } else { remote };
        self.handler(connection, peer, way)
    }

    fn handle_established_outbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        _: Role,
        _: PortUse,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(connection, peer, remote)
    }

    fn on_swarm_event(&mut self, _: FromSwarm) {}

    fn on_connection_handler_event(&mut self, _: PeerId, _: ConnectionId, never: Infallible) {
        match never {}
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Poll<ToSwarm<Self::ToSwarm, Infallible>> {
        match self.fresh.pop_front() {
            Some(connection) => Poll::Ready(ToSwarm::GenerateEvent(connection)),
            None => Poll::Pending,
        }
    }
}

pub(crate) struct Handler {
    peer: Contact,
    connection: ConnectionId,
    heard: Heard,
    requests: mpsc::Receiver<(Offer, Opened)>,
    arrivals: Arrivals,
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Offer;
    type OutboundProtocol = Offer;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opened;

    fn listen_protocol(&self) -> SubstreamProtocol<Offer> {
        SubstreamProtocol::new(Offer::accepted(self.arrivals.newest), ())
    }

    fn poll(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<ConnectionHandlerEvent<Offer, Opened, Infallible>> {
        match self.requests.poll_recv(cx) {
            Poll::Ready(Some((offer, opened))) => {
                Poll::Ready(ConnectionHandlerEvent::OutboundSubstreamRequest {
                    protocol: SubstreamProtocol::new(offer, opened),
                })
            }
            _ => Poll::Pending,
        }
    }

    fn on_behaviour_event(&mut self, never: Infallible) {
        match never {}
    }

    fn on_connection_event(&mut self, event: ConnectionEvent<Offer, Offer, (), Opened>) {
        // Whoever asked for a stream may have stopped waiting, and then it is simply dropped.
        match event {
            ConnectionEvent::FullyNegotiatedOutbound(outbound) => {
                let stream = Stream::on(self.connection, &self.heard, outbound.protocol);
                let _ = outbound.info.send(Ok(stream));
            }
            ConnectionEvent::DialUpgradeError(failure) => {
                let _ = failure.info.send(Err(io::Error::other(failure.error)));
            }
            ConnectionEvent::FullyNegotiatedInbound(inbound) => {
                self.heard.note();
                let queue = match inbound.protocol.1 {
                    ROUTES => &self.arrivals.about_routes,
                    _ => &self.arrivals.for_daemon,
                };
                let inbound = Inbound {
                    from: self.peer,
                    stream: Stream::on(self.connection, &self.heard, inbound.protocol),
                };
                if let Err(mpsc::error::TrySendError::Full(_)) = queue.try_send(inbound) {
                    tracing::warn!(peer = %self.peer.id, "refused a stream: too many are waiting");
                }
            }
            _ => {}
        }
    }
}
