//! The libp2p stack under an endpoint.

use std::io;
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::timeout::TransportTimeout;
use libp2p::core::transport::{Boxed, MemoryTransport};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use libp2p::core::{ConnectedPoint, Endpoint as Role};
use libp2p::multiaddr::Protocol;
use libp2p::{Multiaddr, PeerId, Transport};
use multistream_select::{Negotiated, Version, dialer_select_proto, listener_select_proto};

use crate::listener::Listener;
use crate::meter::Metered;
use crate::quic::Quic;
use crate::security::{Load, Security};
use crate::tcp::Tcp;
use crate::yamux::{self, Muxer};
use crate::{Address, Contact, Identity, Meter};

/// Long, because in a large repair on a busy machine hundreds of handshakes share a core.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

pub(crate) type Stack = Boxed<(PeerId, StreamMuxerBox)>;

/// The stack that can listen on `address` and dial its like.
pub(crate) fn stack(identity: &Identity, address: Address, meter: Meter) -> io::Result<Stack> {
    match address {
        Address::Tcp(socket) => secure(Listener::new(Tcp::bind(socket)?)?, identity, meter),
        Address::Quic(socket) => {
            let quic = Listener::new(Quic::bind(identity, socket, meter)?)?;
            Ok(TransportTimeout::new(quic, HANDSHAKE_TIMEOUT).boxed())
        }
        Address::Memory(_) => secure(MemoryTransport::new(), identity, meter),
    }
}

/// What to have the stack dial. An address is all that the swarm tells its transport of a dial, so
/// the load goes at its end, where sockets ignore it.
pub(crate) fn dial_address(peer: Contact, load: Load) -> Multiaddr {
    let address = peer.address.to_multiaddr();
    match load {
        Load::Light => (address.with(Protocol::P2p(peer.id.to_peer()))).with(Protocol::Noise),
        Load::Heavy => address,
    }
}

/// A TCP or memory socket. With one type for both, all that lies above is compiled once.
trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin> Socket for S {}

fn secure<T>(raw: T, identity: &Identity, meter: Meter) -> io::Result<Stack>
where
    T: Transport + Send + Unpin + 'static,
    T::Output: Socket,
    T::Error: Send + Sync,
    T::Dial: Send,
    T::ListenerUpgrade: Send,
{
    let security = Security::new(identity)?;
    let upgraded =
        raw.and_then(|socket, end| upgrade(Box::new(Metered { socket, meter }), end, security));
    Ok(TransportTimeout::new(upgraded, HANDSHAKE_TIMEOUT).boxed())
}

/// Encrypts a connection and puts yamux on it. libp2p's builder of these steps would make the same
/// offer in every dial.
async fn upgrade(
    socket: Box<dyn Socket>,
    end: ConnectedPoint,
    mut security: Security,
) -> io::Result<(PeerId, StreamMuxerBox)> {
    if (end.get_remote_address().iter()).any(|part| part == Protocol::Noise) {
        security = security.light();
    }
    let role = end.to_endpoint();
    let (agreed, socket) = agree(socket, role, security.protocol_info()).await?;
    let (peer, socket) = match role {
        Role::Dialer => security.upgrade_outbound(socket, agreed).await?,
        Role::Listener => security.upgrade_inbound(socket, agreed).await?,
    };
    let (_, socket) = agree(socket, role, vec![yamux::PROTOCOL]).await?;
    Ok((peer, StreamMuxerBox::new(Muxer::new(socket, role))))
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
