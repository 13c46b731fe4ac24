//! How a TCP or memory connection is encrypted. TLS has AES, which in hardware is far faster than
//! the ChaCha20 of libp2p's Noise. Noise has a handshake that is 1 kB shorter.

use std::io;
use std::net::Ipv4Addr;

use futures::future::{BoxFuture, Either};
use futures::{AsyncRead, AsyncWrite, FutureExt};
use futures_rustls::{TlsAcceptor, TlsConnector, TlsStream};
use libp2p::core::upgrade::{InboundConnectionUpgrade, OutboundConnectionUpgrade, UpgradeInfo};
use libp2p::{PeerId, noise};

use crate::Identity;
use crate::tls::{Tls, peer_of};

const TLS: &str = "/tls/1.0.0";
const NOISE: &str = "/noise";
/// How much ciphertext may wait for the socket, and so the most that one system call writes.
const SEND_BUFFER_BYTES: usize = 256 << 10;

/// How much a connection is dialled to carry.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Load {
    /// A connection for few bytes takes Noise.
    Light,
    /// Any other takes TLS, or Noise if the peer is of a version that has no TLS.
    #[default]
    Heavy,
}

impl Load {
    /// The handshake of TLS adds a thousandth to this many bytes.
    const HEAVY_BYTES: u64 = 1 << 20;

    pub(crate) fn of(bytes: u64) -> Self {
        match bytes {
            ..Self::HEAVY_BYTES => Self::Light,
            _ => Self::Heavy,
        }
    }
}

/// The upgrade that encrypts a connection. It is public for the peer of the network benchmark.
#[derive(Clone)]
pub struct Security {
    offered: &'static [&'static str],
    tls: Tls,
    noise: noise::Config,
}

type Secured<S> = (PeerId, Either<TlsStream<S>, noise::Output<S>>);

impl Security {
    /// Makes a certificate and a Noise key for this identity.
    pub fn new(identity: &Identity) -> io::Result<Self> {
        Ok(Self {
            offered: &[TLS, NOISE],
            tls: Tls::for_tcp(identity)?,
            noise: noise::Config::new(&identity.keypair).map_err(io::Error::other)?,
        })
    }

    /// The same, with Noise alone on offer.
    pub fn light(self) -> Self {
        Self {
            offered: &[NOISE],
            ..self
        }
    }
}

impl UpgradeInfo for Security {
    type Info = &'static str;
    type InfoIter = Vec<&'static str>;

    fn protocol_info(&self) -> Self::InfoIter {
        self.offered.to_vec()
    }
}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> InboundConnectionUpgrade<S> for Security {
    type Output = Secured<S>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Secured<S>>>;

    fn upgrade_inbound(self, socket: S, agreed: &'static str) -> Self::Future {
        if agreed == NOISE {
            let handshake = self.noise.upgrade_inbound(socket, NOISE);
            return handshake.map(with_noise).boxed();
        }
        let handshake = TlsAcceptor::from(self.tls.server).accept(socket);
        handshake.map(|done| with_tls(done?.into())).boxed()
    }
}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> OutboundConnectionUpgrade<S> for Security {
    type Output = Secured<S>;
    type Error = io::Error;
    type Future = BoxFuture<'static, io::Result<Secured<S>>>;

    fn upgrade_outbound(self, socket: S, agreed: &'static str) -> Self::Future {
        if agreed == NOISE {
            let handshake = self.noise.upgrade_outbound(socket, NOISE);
            return handshake.map(with_noise).boxed();
        }
        // libp2p sends no server name, and rustls sends none for an address.
        let nameless = Ipv4Addr::UNSPECIFIED.into();
        let handshake = TlsConnector::from(self.tls.client).connect(nameless, socket);
        handshake.map(|done| with_tls(done?.into())).boxed()
    }
}

fn with_tls<S>(mut stream: TlsStream<S>) -> io::Result<Secured<S>> {
    let limit = Some(SEND_BUFFER_BYTES);
    match &mut stream {
        TlsStream::Client(client) => client.get_mut().1.set_buffer_limit(limit),
        TlsStream::Server(server) => server.get_mut().1.set_buffer_limit(limit),
    }
    let peer = stream.get_ref().1.peer_certificates().and_then(peer_of);
    let peer = peer.ok_or_else(|| io::Error::other("the peer showed no key"))?;
    Ok((peer, Either::Left(stream)))
}

fn with_noise<S>(done: Result<(PeerId, noise::Output<S>), noise::Error>) -> io::Result<Secured<S>> {
    let (peer, stream) = done.map_err(io::Error::other)?;
    Ok((peer, Either::Right(stream)))
}
