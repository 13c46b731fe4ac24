//! A libp2p behaviour that runs on some connections only.
//!
//! Identify would cost every connection some hundred bytes, a relay would serve any stranger, and
//! the relay's client would take whichever connection to a relay is the oldest.

use std::collections::HashSet;
use std::task::{Context, Poll};

use libp2p::core::Endpoint as Role;
use libp2p::core::transport::PortUse;
use libp2p::swarm::derive_prelude::Either;
use libp2p::swarm::{
    ConnectionDenied, ConnectionId, FromSwarm, NetworkBehaviour, THandler, THandlerInEvent,
    THandlerOutEvent, ToSwarm, dummy,
};
use libp2p::{Multiaddr, PeerId};

use super::Guests;
use crate::network::is_circuit;

/// Which connections a behaviour gets, beside the dials that it is invited to.
pub(super) enum Rule {
    None,
    /// Those that a relay's guests dial.
    Guests(Guests),
    Circuits,
}

pub(crate) struct Gated<B> {
    pub(super) inner: B,
    rule: Rule,
    pub(super) connections: HashSet<ConnectionId>,
}

impl<B> Gated<B> {
    pub(super) fn new(inner: B, rule: Rule) -> Self {
        let connections = HashSet::new();
        Self {
            inner,
            rule,
            connections,
        }
    }

    fn admits(&mut self, id: ConnectionId, dialled_by: Option<PeerId>, way: &Multiaddr) -> bool {
        let is_for_it = match &self.rule {
            Rule::None => false,
            Rule::Guests(guests) => {
                dialled_by.is_some_and(|peer| guests.has(peer)) && !is_circuit(way)
            }
            Rule::Circuits => is_circuit(way),
        };
        self.connections.extend(is_for_it.then_some(id));
        self.connections.contains(&id)
    }
}

impl<B: NetworkBehaviour> NetworkBehaviour for Gated<B> {
    type ConnectionHandler = Either<THandler<B>, dummy::ConnectionHandler>;
    type ToSwarm = B::ToSwarm;

    fn handle_established_inbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        local: &Multiaddr,
        remote: &Multiaddr,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(id, Some(peer), local) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        let handler = (self.inner).handle_established_inbound_connection(id, peer, local, remote);
        handler.map(Either::Left)
    }

    fn handle_established_outbound_connection(
        &mut self,
        id: ConnectionId,
        peer: PeerId,
        remote: &Multiaddr,
        role: Role,
        port: PortUse,
    ) -> Result<THandler<Self>, ConnectionDenied> {
        if !self.admits(id, None, remote) {
            return Ok(Either::Right(dummy::ConnectionHandler));
        }
        let inner = &mut self.inner;
        let handler = inner.handle_established_outbound_connection(id, peer, remote, role, port);
        handler.map(Either::Left)
    }

    fn on_swarm_event(&mut self, event: FromSwarm) {
        let is_for_it = match event {
            FromSwarm::ConnectionEstablished(it) => self.connections.contains(&it.connection_id),
            FromSwarm::AddressChange(it) => self.connections.contains(&it.connection_id),
            FromSwarm::ConnectionClosed(it) => self.connections.remove(&it.connection_id),
            // A behaviour must hear of its own dials, which are not among its connections.
            FromSwarm::DialFailure(it) => {
                self.connections.remove(&it.connection_id);
                true
            }
            _ => true,
        };
        if is_for_it {
            self.inner.on_swarm_event(event);
        }
    }

    fn on_connection_handler_event(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        event: THandlerOutEvent<Self>,
    ) {
        if let Either::Left(event) = event
            && self.connections.contains(&id)
        {
            self.inner.on_connection_handler_event(peer, id, event);
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<ToSwarm<B::ToSwarm, THandlerInEvent<Self>>> {
        self.inner.poll(cx).map(|event| event.map_in(Either::Left))
    }
}
