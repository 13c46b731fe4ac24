//! The libp2p stack under an endpoint.

use std::io;
use std::time::Duration;

use futures::{AsyncRead, AsyncWrite};
use libp2p::core::muxing::StreamMuxerBox;
use libp2p::core::transport::timeout::TransportTimeout;
use libp2p::core::transport::{Boxed, MemoryTransport};
use libp2p::core::upgrade::Version;
use libp2p::{PeerId, Transport, yamux};

use crate::listener::Listener;
use crate::meter::Metered;
use crate::quic::Quic;
use crate::security::Security;
use crate::tcp::Tcp;
use crate::{Address, Identity, Meter};

/// Long, because in a large repair on a busy machine hundreds of handshakes share a core.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(30);

/// Yamux gives each stream a window of 256 KiB, and lets windows grow into whatever that leaves of
/// 1 GiB a connection. libp2p offers no way to lower the 1 GiB, but this many streams leave nothing
/// of it, so a stream never buffers more than its first window. It also keeps us far from the count
/// at which yamux closes the whole connection.
const MAX_STREAMS: usize = 4096;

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
    let mut yamux = yamux::Config::default();
    yamux.set_max_num_streams(MAX_STREAMS);
    Ok(raw
        .map(|socket, _| Metered { socket, meter })
        .upgrade(Version::V1Lazy)
        .authenticate(Security::new(identity)?)
        .multiplex(yamux)
        .timeout(HANDSHAKE_TIMEOUT)
        .boxed())
}
