//! What the swarm's task does for connections to relays, at either end of them.

use std::collections::HashMap;

use libp2p::core::transport::ListenerId;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::{ConnectionId, Swarm, SwarmEvent};
use libp2p::{Multiaddr, PeerId, identify};
use planaria_protocol::{Address, Contact};
use tokio::sync::oneshot;

use super::behaviours::BehavioursEvent;
use crate::DialError;
use crate::addresses::source_host;
use crate::error::{closed, unreachable};
use crate::network::{Behaviour, BehaviourEvent, hand_over};
use crate::opener::Opener;
use crate::peers::Connected;

pub(crate) type Reserved = oneshot::Sender<Result<(), DialError>>;

pub(crate) struct Traversal {
    listening: Address,
    /// The addresses at which a punch may reach this endpoint.
    candidates: Vec<Multiaddr>,
    /// New connections to relays, which are of no use until the relay has said what it sees.
    unidentified: HashMap<ConnectionId, (Opener, Connected)>,
    reservations: HashMap<ListenerId, (ConnectionId, Option<Reserved>)>,
    /// In a relay, the connection that each guest has made to it as a relay.
    guests: HashMap<PeerId, ConnectionId>,
}

impl Traversal {
    pub(crate) fn new(listening: Address) -> Self {
        Self {
            listening,
            candidates: Vec::new(),
            unidentified: HashMap::new(),
            reservations: HashMap::new(),
            guests: HashMap::new(),
        }
    }

    pub(crate) fn await_identify(&mut self, opener: Opener, connected: Connected) {
        (self.unidentified).insert(opener.connection, (opener, connected));
    }

    /// The listener is never removed, since `libp2p-relay` panics if the relay's answer comes after
    /// that. It ends with its connection.
    pub(crate) fn reserve(
        &mut self,
        swarm: &mut Swarm<Behaviour>,
        connection: ConnectionId,
        relay: Contact,
        reserved: Reserved,
    ) {
        if swarm.behaviour().nat.is_to_relay(connection)
            && let Ok(listener) = swarm.listen_on(circuit_address(relay))
        {
            (self.reservations).insert(listener, (connection, Some(reserved)));
        }
    }

    pub(crate) fn on_event(
        &mut self,
        swarm: &mut Swarm<Behaviour>,
        event: &SwarmEvent<BehaviourEvent>,
    ) {
        match event {
            SwarmEvent::Behaviour(BehaviourEvent::Nat(BehavioursEvent::Identify(event))) => {
                self.on_identify(swarm, event);
            }
            SwarmEvent::NewListenAddr { listener_id, .. } => {
                if let Some((_, reserved)) = self.reservations.get_mut(listener_id)
                    && let Some(reserved) = reserved.take()
                {
                    let _ = reserved.send(Ok(()));
                }
            }
            SwarmEvent::ListenerClosed {
                listener_id,
                reason,
                ..
            } => {
                if let Some((connection, reserved)) = self.reservations.remove(listener_id) {
                    swarm.close_connection(connection);
                    let error = reason.as_ref().err().map_or(closed(()), |e| unreachable(e));
                    let _ = reserved.map(|reserved| reserved.send(Err(error)));
                }
            }
            SwarmEvent::ConnectionClosed {
                peer_id,
                connection_id,
                endpoint,
                ..
            } => {
                self.unidentified.remove(connection_id);
                if self.guests.get(peer_id) == Some(connection_id) {
                    self.guests.remove(peer_id);
                }
                if endpoint.is_relayed() && !swarm.behaviour().nat.has_circuits() {
                    self.restart_punching(swarm);
                }
            }
            _ => {}
        }
    }

    fn on_identify(&mut self, swarm: &mut Swarm<Behaviour>, event: &identify::Event) {
        let connection = event.connection_id();
        match event {
            identify::Event::Received { info, .. }
                if let Some((opener, connected)) = self.unidentified.remove(&connection) =>
            {
                let candidates = self.candidates(&info.observed_addr, opener.peer.address);
                if candidates != self.candidates {
                    self.candidates = candidates;
                    self.restart_punching(swarm);
                }
                hand_over(swarm, opener, connected);
            }
            // A guest has given up its earlier connection, where the relay would still send circuits.
            identify::Event::Received { peer_id, .. }
                if !swarm.behaviour().nat.is_to_relay(connection) =>
            {
                let earlier = self.guests.insert(*peer_id, connection);
                if let Some(earlier) = earlier.filter(|&it| it != connection) {
                    swarm.close_connection(earlier);
                }
            }
            identify::Event::Error { .. } if self.unidentified.contains_key(&connection) => {
                swarm.close_connection(connection);
            }
            _ => {}
        }
    }

    /// What the relay sees, the same with the listening port, and the address on the local network.
    /// Peers behind one NAT need the last, since many routers do not turn packets back.
    fn candidates(&self, observed: &Multiaddr, relay: Address) -> Vec<Multiaddr> {
        let observed = Address::from_multiaddr(observed);
        let Some(public) = observed.and_then(Address::socket) else {
            return Vec::new();
        };
        let local = match self.listening.socket() {
            Some(own) if own.ip().is_unspecified() => {
                relay.socket().and_then(|relay| source_host(relay).ok())
            }
            own => own.map(|own| own.ip()).filter(|ip| !ip.is_loopback()),
        };
        let hosts = [public.ip()].into_iter().chain(local);
        let listening = hosts.map(|host| self.listening.with_host(host));
        let mut addresses = Vec::from_iter(observed.into_iter().chain(listening));
        addresses.dedup();
        addresses.into_iter().map(Address::to_multiaddr).collect()
    }

    fn restart_punching(&self, swarm: &mut Swarm<Behaviour>) {
        let id = *swarm.local_peer_id();
        swarm.behaviour_mut().nat.punch_from(id, &self.candidates);
    }
}

/// The address of whoever is reached through `relay`.
pub(crate) fn circuit_address(relay: Contact) -> Multiaddr {
    (relay.address.to_multiaddr())
        .with(Protocol::P2p(relay.id.to_peer()))
        .with(Protocol::P2pCircuit)
}
