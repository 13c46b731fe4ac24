//! The libp2p behaviour and connection handler: they hand out plain streams and nothing more.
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
use tokio::sync::{mpsc, oneshot};

use crate::protocol::Offer;
use crate::{Address, Contact, NodeId, Protocol, Stream};

/// Requests for streams that may queue on one connection before the next must wait.
const OPEN_QUEUE: usize = 32;
const MAX_CONNECTIONS: usize = 8192;
/// Inbound connections that have yet to finish their handshake.
const MAX_HANDSHAKES: usize = 1024;

/// A stream that a peer opened.
pub struct Inbound {
    /// The peer, whose key the handshake proved, and the address that it connected from.
    pub from: Contact,
    /// The stream. An [`Opening`](crate::message::Opening) comes first.
    pub stream: Stream,
}

/// Where a newly opened stream is to be delivered.
pub(crate) type Opened = oneshot::Sender<io::Result<Stream>>;
/// Asks one connection for streams, each with the protocols to offer on it.
pub(crate) type Opener = mpsc::Sender<(Offer, Opened)>;

pub(crate) struct Behaviour {
    /// The newest protocol that an inbound stream may use.
    newest: Protocol,
    inbound: mpsc::Sender<Inbound>,
    fresh: VecDeque<(ConnectionId, NodeId, Opener)>,
    connections: usize,
    handshakes: Vec<ConnectionId>,
}

impl Behaviour {
    pub(crate) fn new(newest: Protocol, inbound: mpsc::Sender<Inbound>) -> Self {
        Self {
            newest,
            inbound,
            fresh: VecDeque::new(),
            connections: 0,
            handshakes: Vec::new(),
        }
    }

    fn handler(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        address: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        let (id, address) = NodeId::from_peer(peer)
            .zip(Address::from_multiaddr(address))
            .ok_or_else(|| ConnectionDenied::new("the peer is no planaria daemon"))?;
        let (opener, requests) = mpsc::channel(OPEN_QUEUE);
        self.fresh.push_back((connection, id, opener));
        Ok(Handler {
            peer: Contact { id, address },
            connection,
            newest: self.newest,
            requests,
            inbound: self.inbound.clone(),
        })
    }
}

impl NetworkBehaviour for Behaviour {
    type ConnectionHandler = Handler;
    type ToSwarm = (ConnectionId, NodeId, Opener);

    fn handle_pending_inbound_connection(
        &mut self,
        connection: ConnectionId,
        _: &Multiaddr,
        _: &Multiaddr,
    ) -> Result<(), ConnectionDenied> {
        if self.connections >= MAX_CONNECTIONS || self.handshakes.len() >= MAX_HANDSHAKES {
            return Err(ConnectionDenied::new("too many connections"));
        }
        self.handshakes.push(connection);
        Ok(())
    }

    fn handle_established_inbound_connection(
        &mut self,
        connection: ConnectionId,
        peer: PeerId,
        _: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<Handler, ConnectionDenied> {
        self.handler(connection, peer, remote)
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

    fn on_swarm_event(&mut self, event: FromSwarm) {
        match event {
            FromSwarm::ConnectionEstablished(established) => {
                self.connections += 1;
                self.handshakes
                    .retain(|&id| id != established.connection_id);
            }
            FromSwarm::ListenFailure(failure) => {
                self.handshakes.retain(|&id| id != failure.connection_id);
            }
            FromSwarm::ConnectionClosed(_) => self.connections -= 1,
            _ => {}
        }
    }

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
    newest: Protocol,
    requests: mpsc::Receiver<(Offer, Opened)>,
    inbound: mpsc::Sender<Inbound>,
}

impl ConnectionHandler for Handler {
    type FromBehaviour = Infallible;
    type ToBehaviour = Infallible;
    type InboundProtocol = Offer;
    type OutboundProtocol = Offer;
    type InboundOpenInfo = ();
    type OutboundOpenInfo = Opened;

    fn listen_protocol(&self) -> SubstreamProtocol<Offer> {
        SubstreamProtocol::new(Offer::up_to(self.newest), ())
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
                let stream = Stream::on(self.connection, outbound.protocol);
                let _ = outbound.info.send(Ok(stream));
            }
            ConnectionEvent::DialUpgradeError(failure) => {
                let _ = failure.info.send(Err(io::Error::other(failure.error)));
            }
            ConnectionEvent::FullyNegotiatedInbound(inbound) => {
                let inbound = Inbound {
                    from: self.peer,
                    stream: Stream::on(self.connection, inbound.protocol),
                };
                if let Err(mpsc::error::TrySendError::Full(_)) = self.inbound.try_send(inbound) {
                    tracing::warn!(peer = %self.peer.id, "refused a stream: too many are waiting");
                }
            }
            _ => {}
        }
    }
}
