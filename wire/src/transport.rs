//! The libp2p transport under an endpoint: QUIC, or TCP or memory with encryption and yamux on top.
//! A relay's circuit gets those two as well, so the relay can read nothing.

use std::future::ready;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::timeout::TransportTimeout;
use libp2p::core::transport::{
    Boxed, DialOpts, ListenerId, MemoryTransport, PortUse, TransportError, TransportEvent,
};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use libp2p::core::{ConnectedPoint, Endpoint as Role};
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId, Transport, relay};
use multistream_select::{Negotiated, Version, dialer_select_proto, listener_select_proto};
use parking_lot::Mutex;
use planaria_protocol::Address;

use crate::meter::Metered;
use crate::network::Dial;
use crate::quic::Quic;
use crate::read_ahead::ReadAhead;
use crate::security::{Load, Security};
use crate::yamux::{self, Muxer};
use crate::{DialError, Identity, Meter, tcp};

/// A handshake may take long, because in a large repair on a busy machine hundreds share a core.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

/// A peer's kernel answers a dial however busy the peer is. So a dial that gets no answer ends soon,
/// and the next way is tried.
pub(crate) const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);

type Connected = (PeerId, StreamMuxerBox);
/// A connection on its way to being established.
pub(crate) type Handshake = BoxFuture<'static, io::Result<Connected>>;

/// The dial that the swarm is starting. libp2p's options for a dial have no room for what it is for,
/// so the swarm's owner sets it here, and the transport reads it within `Swarm::dial`. A punch has none.
pub(crate) type CurrentDial = Arc<Mutex<Option<Dial>>>;

/// The transport that can listen on `address`, and dial its like and `circuits`.
pub(crate) fn for_address(
    address: Address,
    identity: &Identity,
    circuits: relay::client::Transport,
    meter: &Meter,
    current: &CurrentDial,
) -> io::Result<Boxed<Connected>> {
    let (security, meter) = (Security::new(identity)?, meter.clone());
    let secured = |sockets, answer_timeout| Secured {
        sockets,
        answer_timeout,
        own_id: identity.id().to_peer(),
        security: security.clone(),
        current: current.clone(),
    };
    let own = match address {
        Address::Quic(socket) => Quic::bind(identity, socket, meter, current.clone())?.boxed(),
        Address::Tcp(_) => {
            let prepare = |socket, _| metered(ReadAhead::new(tcp::kept_alive(socket)), meter);
            secured(tcp::transport().map(prepare).boxed(), ANSWER_TIMEOUT).boxed()
        }
        Address::Memory(_) => {
            let sockets = MemoryTransport::new().map(|socket, _| metered(socket, meter));
            secured(sockets.boxed(), HANDSHAKE_TIMEOUT).boxed()
        }
    };
    // A circuit's bytes are counted on the connection to its relay.
    let circuits = circuits.map(|circuit, _| Box::new(circuit) as Box<dyn Socket>);
    let both = (secured(circuits.boxed(), HANDSHAKE_TIMEOUT).or_transport(own))
        .and_then(|connected, point| ready(unless_stranger(connected.into_inner(), &point)));
    Ok(TransportTimeout::new(both, HANDSHAKE_TIMEOUT).boxed())
}

/// A punch tries a peer's private address too, which in this network may be another daemon's. The
/// swarm would then give up all the other addresses.
fn unless_stranger(connected: Connected, point: &ConnectedPoint) -> io::Result<Connected> {
    match point {
        ConnectedPoint::Dialer {
            address,
            port_use: PortUse::Reuse,
            ..
        } if address.iter().last() != Some(Protocol::P2p(connected.0)) => {
            Err(io::Error::other(DialError::WrongPeer))
        }
        _ => Ok(connected),
    }
}

/// Gives up on `answer` after this time.
pub(crate) async fn answered<T, E: Into<io::Error>>(
    patience: Duration,
    answer: impl Future<Output = Result<T, E>>,
) -> io::Result<T> {
    let silence = |_| io::Error::other(format!("no answer in {patience:?}"));
    let answer = tokio::time::timeout(patience, answer).await;
    answer.map_err(silence)?.map_err(Into::into)
}

/// A TCP or memory socket, or a circuit. With one type for them, all that lies above is compiled once.
trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

fn metered(socket: impl Socket + 'static, meter: Meter) -> Box<dyn Socket> {
    Box::new(Metered { socket, meter })
}

/// A transport that encrypts each socket and puts yamux on it. libp2p's builder of these steps
/// would offer the same ciphers in every dial.
struct Secured {
    sockets: Boxed<Box<dyn Socket>>,
    answer_timeout: Duration,
    own_id: PeerId,
    security: Security,
    current: CurrentDial,
}

impl Transport for Secured {
    type Output = (PeerId, StreamMuxerBox);
    type Error = io::Error;
    type ListenerUpgrade = Handshake;
    type Dial = Handshake;

    fn listen_on(
        &mut self,
        id: ListenerId,
        address: Multiaddr,
    ) -> Result<(), TransportError<io::Error>> {
        self.sockets.listen_on(id, address)
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.sockets.remove_listener(id)
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        options: DialOpts,
    ) -> Result<Handshake, TransportError<io::Error>> {
        let dial = *self.current.lock();
        let role = match (dial, address.iter().last()) {
            (None, Some(Protocol::P2p(peer))) => role_in_punch(self.own_id, peer),
            _ => options.role,
        };
        let socket = self.sockets.dial(address, options)?;
        let socket = Box::pin(answered(self.answer_timeout, socket));
        let security = match dial {
            Some(Dial::Streams(_, Load::Light) | Dial::Probe(_)) => self.security.clone().light(),
            _ => self.security.clone(),
        };
        Ok(handshake(socket, role, security))
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Handshake, io::Error>> {
        let event = Pin::new(&mut self.sockets).poll(cx);
        let accept = |socket| handshake(socket, Role::Listener, self.security.clone());
        event.map(|event| event.map_upgrade(accept))
    }
}

/// In a punch both ends dial, and their dials become one connection. DCUtR goes by who dialled the
/// circuit. But two peers that seek each other at once have two circuits, and the dials that meet may
/// then have the same role.
fn role_in_punch(own_id: PeerId, peer: PeerId) -> Role {
    match own_id < peer {
        true => Role::Dialer,
        false => Role::Listener,
    }
}

fn handshake(
    socket: BoxFuture<'static, io::Result<Box<dyn Socket>>>,
    role: Role,
    security: Security,
) -> Handshake {
    Box::pin(async move {
        let (agreed, socket) = agree(socket.await?, role, security.protocol_info()).await?;
        let (peer, socket) = match role {
            Role::Dialer => security.upgrade_outbound(socket, agreed).await?,
            Role::Listener => security.upgrade_inbound(socket, agreed).await?,
        };
        let (_, socket) = agree(socket, role, vec![yamux::PROTOCOL]).await?;
        Ok((peer, StreamMuxerBox::new(Muxer::new(socket, role))))
    })
}

/// Agrees with the peer on the first of the dialler's protocols that the listener has.
async fn agree<S: Socket>(
    socket: S,
    role: Role,
    protocols: Vec<&'static str>,
) -> io::Result<(&'static str, Negotiated<S>)> {
    Ok(match role {
        Role::Dialer => dialer_select_proto(socket, protocols, Version::V1Lazy).await?,
        Role::Listener => listener_select_proto(socket, protocols).await?,
    })
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use libp2p::core::muxing::StreamMuxerExt;
    use tokio::net::TcpListener;

    use super::*;

    /// Joins the first two dials to each other, as their NATs do in a punch.
    async fn join_dials(listener: TcpListener) -> io::Result<(u64, u64)> {
        let (mut one, mut other) = (listener.accept().await?.0, listener.accept().await?.0);
        tokio::io::copy_bidirectional(&mut one, &mut other).await
    }

    async fn punch(own: &Identity, peer: &Identity, address: Address, role: Role) -> PeerId {
        let (circuits, _behaviour) = relay::client::new(own.id().to_peer());
        let (meter, current) = Default::default();
        let mut transport = for_address(address, own, circuits, &meter, &current).unwrap();
        let address = (address.to_multiaddr()).with(Protocol::P2p(peer.id().to_peer()));
        let port_use = PortUse::Reuse;
        let dial = transport.dial(address, DialOpts { role, port_use });
        let (reached, mut muxer) = dial.unwrap().await.unwrap();
        // The dialler's last message leaves only when its connection is used.
        tokio::spawn(poll_fn(move |cx| muxer.poll_unpin(cx)));
        reached
    }

    #[tokio::test]
    async fn a_punch_connects_though_both_ends_were_given_the_same_role() {
        let [one, other] = [1, 2].map(|seed| Identity::from_seed([seed; 32]));
        for role in [Role::Dialer, Role::Listener] {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let address = Address::Tcp(listener.local_addr().unwrap());
            tokio::spawn(join_dials(listener));
            let (first, second) = tokio::join!(
                punch(&one, &other, address, role),
                punch(&other, &one, address, role)
            );
            assert_eq!(first, other.id().to_peer());
            assert_eq!(second, one.id().to_peer());
        }
    }
}
