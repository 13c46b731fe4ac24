//! libp2p's identify, relay and DCUtR: their bounds, and the connections that each runs on.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use libp2p::swarm::{ConnectionId, FromSwarm, NetworkBehaviour, NewExternalAddrCandidate};
use libp2p::{Multiaddr, PeerId, dcutr, identify, relay};
use parking_lot::Mutex;
use planaria_protocol::NodeId;
use tokio::time::Instant;

use super::gated::{Gated, Rule};
use crate::Identity;

const DAY: Duration = Duration::from_secs(24 * 3600);
const MAX_RESERVATIONS: usize = 1024;
const MAX_CIRCUITS: usize = 1024;
const MAX_CIRCUITS_PER_PEER: usize = 128;
/// A reservation ends with its connection. Its expiry is by the wall clock, which may be wrong.
const RESERVATION_TIME: Duration = DAY.saturating_mul(3650);
/// For how long a relay lets a peer that the controller has named connect, and open circuits.
const GUEST_TIME: Duration = Duration::from_secs(60);

/// The peers that a relay has been told to expect, each until some time. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Guests(Arc<Mutex<HashMap<PeerId, Instant>>>);

impl Guests {
    pub(super) fn expect(&self, peers: [NodeId; 2]) {
        let (mut guests, now) = (self.0.lock(), Instant::now());
        guests.retain(|_, until| *until > now);
        guests.extend(peers.map(|peer| (peer.to_peer(), now + GUEST_TIME)));
    }

    pub(super) fn has(&self, peer: PeerId) -> bool {
        (self.0.lock().get(&peer)).is_some_and(|until| *until > Instant::now())
    }
}

#[derive(NetworkBehaviour)]
pub(crate) struct Behaviours {
    identify: Gated<identify::Behaviour>,
    relay: Gated<relay::Behaviour>,
    client: Gated<relay::client::Behaviour>,
    dcutr: Gated<dcutr::Behaviour>,
}

impl Behaviours {
    /// Also returns the transport that dials and accepts circuits.
    pub(crate) fn new(identity: &Identity, guests: &Guests) -> (Self, relay::client::Transport) {
        let (id, for_guests) = (identity.id().to_peer(), || Rule::Guests(guests.clone()));
        let identify = identify::Config::new("planaria".into(), identity.keypair.public())
            .with_interval(DAY)
            .with_cache_size(0)
            .with_hide_listen_addrs(true);
        let mut relay = relay::Behaviour::new(id, relay_config(guests));
        relay.set_status(Some(relay::Status::Enable));
        let (transport, client) = relay::client::new(id);
        let behaviours = Self {
            identify: Gated::new(identify::Behaviour::new(identify), for_guests()),
            relay: Gated::new(relay, for_guests()),
            client: Gated::new(client, Rule::None),
            dcutr: Gated::new(dcutr::Behaviour::new(id), Rule::Circuits),
        };
        (behaviours, transport)
    }

    /// Makes a dial that has just begun one to a relay.
    pub(crate) fn dials_relay(&mut self, connection: ConnectionId) {
        self.identify.connections.insert(connection);
        self.client.connections.insert(connection);
    }

    pub(super) fn is_to_relay(&self, connection: ConnectionId) -> bool {
        self.client.connections.contains(&connection)
    }

    pub(super) fn has_circuits(&self) -> bool {
        !self.dcutr.connections.is_empty()
    }

    /// Starts DCUtR anew with these addresses. It never forgets an address or a punch by itself.
    pub(super) fn punch_from(&mut self, id: PeerId, addresses: &[Multiaddr]) {
        self.dcutr = Gated::new(dcutr::Behaviour::new(id), Rule::Circuits);
        for addr in addresses {
            let candidate = NewExternalAddrCandidate { addr };
            (self.dcutr).on_swarm_event(FromSwarm::NewExternalAddrCandidate(candidate));
        }
    }
}

fn relay_config(guests: &Guests) -> relay::Config {
    let only_guests = || {
        let guests = guests.clone();
        let is_guest = move |peer, _: &Multiaddr, _| guests.has(peer);
        vec![Box::new(is_guest) as Box<dyn relay::RateLimiter>]
    };
    relay::Config {
        max_reservations: MAX_RESERVATIONS,
        max_reservations_per_peer: 1,
        reservation_duration: RESERVATION_TIME,
        reservation_rate_limiters: only_guests(),
        max_circuits: MAX_CIRCUITS,
        // The crate allows one more than this.
        max_circuits_per_peer: MAX_CIRCUITS_PER_PEER - 1,
        max_circuit_duration: DAY,
        // With a limit, a fragment above it could never be repaired.
        max_circuit_bytes: 0,
        circuit_src_rate_limiters: only_guests(),
    }
}
