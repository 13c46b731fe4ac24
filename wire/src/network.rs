//! A libp2p swarm: the behaviours that it is made of, and how it listens and dials.

use std::io;
use std::num::NonZeroU8;
use std::time::Duration;

use futures::StreamExt;
use futures::future::BoxFuture;
use libp2p::Multiaddr;
use libp2p::core::transport::ListenerId;
use libp2p::core::upgrade::Version;
use libp2p::multiaddr::Protocol;
use libp2p::swarm::dial_opts::{DialOpts, PeerCondition};
use libp2p::swarm::{self, ConnectionId, NetworkBehaviour, Swarm, SwarmEvent};
use planaria_protocol::{Address, Contact, NodeId};
use tokio_util::task::TaskTracker;

use crate::error::unreachable;
use crate::handler::{Arrivals, INBOUND_QUEUE, Streams};
use crate::limits::Limits;
use crate::nat::{Behaviours, Guests, circuit_address};
use crate::opener::Opener;
use crate::peers::Connected;
use crate::security::Load;
use crate::transport::{self, CurrentDial};
use crate::{DialError, Identity, Meter, tcp};

/// A connection with no stream stays this long, so that the next repair finds it warm.
const IDLE_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(NetworkBehaviour)]
pub(crate) struct Behaviour {
    limits: Limits,
    streams: Streams,
    pub(crate) nat: Behaviours,
}

/// What a new connection is for, and where it goes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Dial {
    Streams(Address, Load),
    /// To see whether anybody could dial this address. It leaves from a port that no NAT knows.
    Probe(Address),
    /// To a relay. It leaves from the listening port.
    Relay(Address),
    /// Through this relay, to which there is a connection.
    Circuit(Contact),
}

pub(crate) struct Network {
    pub(crate) swarm: Swarm<Behaviour>,
    listeners: Vec<ListenerId>,
    current: CurrentDial,
}

impl Network {
    /// Listens on `address`, and returns it with the port that was bound. Each connection will run
    /// as one of `tasks`.
    pub(crate) async fn bind(
        identity: &Identity,
        address: Address,
        arrivals: Arrivals,
        guests: &Guests,
        meter: &Meter,
        tasks: &TaskTracker,
    ) -> io::Result<(Self, Address)> {
        let (current, tasks) = (CurrentDial::default(), tasks.clone());
        let (nat, circuits) = Behaviours::new(identity, guests);
        let transport = transport::for_address(address, identity, circuits, meter, &current)?;
        let behaviour = Behaviour {
            limits: Limits::default(),
            streams: Streams::new(arrivals),
            nat,
        };
        let spawn = move |task: BoxFuture<'static, ()>| drop(tasks.spawn(task));
        let config = swarm::Config::with_executor(spawn)
            .with_idle_connection_timeout(IDLE_TIMEOUT)
            .with_max_negotiating_inbound_streams(INBOUND_QUEUE)
            .with_substream_upgrade_protocol_override(Version::V1Lazy);
        let mut network = Self {
            swarm: Swarm::new(transport, behaviour, identity.id().to_peer(), config),
            listeners: Vec::new(),
            current,
        };
        let bound = network.listen(address).await?;
        // A relay must name an address in its reservations, though ours go by the controller's word.
        network.swarm.add_external_address(bound.to_multiaddr());
        Ok((network, bound))
    }

    async fn listen(&mut self, address: Address) -> io::Result<Address> {
        if let Address::Tcp(asked) = address {
            let reserved = tcp::reserve(asked)?;
            let bound = Address::Tcp(reserved.local_addr()?);
            for host in tcp::listen_hosts(asked.ip()) {
                self.add_listener(bound.with_host(host))?;
            }
            return Ok(bound);
        }
        // QUIC and memory have one address, which they report at once.
        self.add_listener(address)?;
        let bound = match self.swarm.select_next_some().await {
            SwarmEvent::NewListenAddr { address, .. } => Address::from_multiaddr(&address),
            _ => None,
        };
        bound.ok_or_else(|| io::Error::other("the transport reported no address"))
    }

    fn add_listener(&mut self, address: Address) -> io::Result<()> {
        let listener = self.swarm.listen_on(address.to_multiaddr());
        self.listeners.push(listener.map_err(io::Error::other)?);
        Ok(())
    }

    /// Starts a new connection to `peer`.
    pub(crate) fn dial(&mut self, peer: NodeId, dial: Dial) -> Result<ConnectionId, DialError> {
        let addresses = match dial {
            Dial::Circuit(relay) => vec![circuit_address(relay)],
            Dial::Streams(address, _) | Dial::Probe(address) | Dial::Relay(address) => {
                addresses_in_turn(address)?
            }
        };
        // The swarm skips a bare address that is its own. With the id it dials, and finds the
        // wrong peer there.
        let id = peer.to_peer();
        let with_id = |address: Multiaddr| address.with(Protocol::P2p(id));
        let mut options = DialOpts::peer_id(id)
            .addresses(addresses.into_iter().map(with_id).collect())
            .override_dial_concurrency_factor(NonZeroU8::MIN)
            .condition(PeerCondition::Always);
        // From the listening port there could be only one connection to a peer, and none while
        // the peer has one to us. So that port is left to relays and punches.
        let is_to_relay = matches!(dial, Dial::Relay(_));
        if !is_to_relay {
            options = options.allocate_new_port();
        }
        let options = options.build();
        let connection = options.connection_id();
        *self.current.lock() = Some(dial);
        let started = self.swarm.dial(options);
        *self.current.lock() = None;
        started.map_err(|error| unreachable(&error))?;
        if is_to_relay {
            self.swarm.behaviour_mut().nat.dials_relay(connection);
        }
        Ok(connection)
    }
}

fn addresses_in_turn(address: Address) -> Result<Vec<Multiaddr>, DialError> {
    if address == address.without_port() {
        let refused = io::Error::from(io::ErrorKind::ConnectionRefused);
        return Err(unreachable(&refused));
    }
    Ok(match address {
        Address::Tcp(socket) => (tcp::dial_hosts(socket.ip()).into_iter())
            .map(|host| address.with_host(host).to_multiaddr())
            .collect(),
        _ => vec![address.to_multiaddr()],
    })
}

pub(crate) fn is_circuit(address: &Multiaddr) -> bool {
    address.iter().any(|part| part == Protocol::P2pCircuit)
}

/// Gives a connection to its one owner, or closes it if that has stopped waiting.
pub(crate) fn hand_over(swarm: &mut Swarm<Behaviour>, opener: Opener, owner: Connected) {
    let connection = opener.connection;
    if owner.send(Ok(opener)).is_err() {
        swarm.close_connection(connection);
    }
}

impl Drop for Network {
    /// The memory transport frees a port only when asked to.
    fn drop(&mut self) {
        for &listener in &self.listeners {
            self.swarm.remove_listener(listener);
        }
    }
}

#[cfg(test)]
mod tests {
    use planaria_protocol::Transport;
    use tokio::net::TcpListener;
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn only_a_dial_to_a_relay_comes_from_the_listening_port() {
        let (identity, loopback) = (Identity::from_seed([1; 32]), Transport::Tcp.loopback());
        let arrivals = Arrivals {
            newest: crate::Protocol::V1,
            for_daemon: mpsc::channel(1).0,
            about_routes: mpsc::channel(1).0,
        };
        let (guests, meter, tasks) = Default::default();
        let bind = Network::bind(&identity, loopback, arrivals, &guests, &meter, &tasks);
        let (mut network, bound) = bind.await.unwrap();
        let peer = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = Address::Tcp(peer.local_addr().unwrap());

        let id = Identity::from_seed([2; 32]).id();
        network
            .dial(id, Dial::Streams(address, Load::Heavy))
            .unwrap();
        assert_ne!(Address::Tcp(peer.accept().await.unwrap().1), bound);
        network.dial(id, Dial::Relay(address)).unwrap();
        assert_eq!(Address::Tcp(peer.accept().await.unwrap().1), bound);
    }
}
