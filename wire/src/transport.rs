//! The libp2p stack under an endpoint.

use std::io;
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::timeout::TransportTimeout;
use libp2p::core::transport::{Boxed, MemoryTransport};
use libp2p::core::upgrade::Version;
use libp2p::{PeerId, Transport};

use crate::listener::Listener;
use crate::meter::Metered;
use crate::quic::Quic;
use crate::security::Security;
use crate::tcp::Tcp;
use crate::yamux::Yamux;
use crate::{Address, Identity, Meter};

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

fn secure<T>(raw: T, identity: &Identity, meter: Meter) -> io::Result<Stack>
where
    T: Transport + Send + Unpin + 'static,
    T::Output: AsyncRead + AsyncWrite + Send + Unpin,
    T::Error: Send + Sync,
    T::Dial: Send,
    T::ListenerUpgrade: Send,
{
    Ok(raw
        .map(|socket, _| Metered { socket, meter })
        .upgrade(Version::V1Lazy)
        .authenticate(Security::new(identity)?)
        .multiplex(Yamux)
        .timeout(HANDSHAKE_TIMEOUT)
        .boxed())
}
