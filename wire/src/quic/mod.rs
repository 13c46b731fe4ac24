//! libp2p's QUIC transport, on a UDP socket that counts what it receives.
//!
//! `libp2p-quic` keeps its socket to itself, and bytes must be counted below the encryption. So this
//! joins the same two parts that it does, quinn and libp2p's TLS, around a socket of our own.

mod reset;
mod socket;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::stream::{self, BoxStream};
use futures::{AsyncRead, AsyncWrite, FutureExt, StreamExt};
use libp2p::core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent};
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, PeerId, Transport};
use planaria_protocol::Address;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::rustls::pki_types::CertificateDer;
use quinn::{Connection, ConnectionError, RecvStream, SendStream};

use self::socket::metered_endpoint;
use crate::network::Dial;
use crate::tls::{self, Tls};
use crate::transport::{ANSWER_TIMEOUT, CurrentDial, Handshake, answered};
use crate::{Identity, Meter};

const MAX_STREAMS: u32 = 256;
const STREAM_WINDOW: u32 = 256 << 10;
/// A third of quinn's idle timeout, so that a connection stays warm between repairs.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// With this guess, a dial sends its first packet at 0, 0.6, 1.8 and 4.2 s.
const INITIAL_RTT: Duration = Duration::from_millis(200);

/// One UDP socket, for listening and for dialling. It listens where it was bound, whatever address
/// the swarm asks for.
pub(crate) struct Quic {
    endpoint: quinn::Endpoint,
    incoming: BoxStream<'static, quinn::Incoming>,
    local: Multiaddr,
    listener: Option<ListenerId>,
    announced: bool,
    /// A second socket, made for the first probe. A NAT that has let its node dial ours lets that one
    /// in, and no other peer's.
    prober: Option<quinn::Endpoint>,
    current: CurrentDial,
    client: quinn::ClientConfig,
    meter: Meter,
}

impl Quic {
    pub(crate) fn bind(
        identity: &Identity,
        address: SocketAddr,
        meter: Meter,
        current: CurrentDial,
    ) -> io::Result<Self> {
        let mut limits = quinn::TransportConfig::default();
        limits
            .max_concurrent_bidi_streams(MAX_STREAMS.into())
            .max_concurrent_uni_streams(0u32.into());
        limits
            .stream_receive_window(STREAM_WINDOW.into())
            .datagram_receive_buffer_size(None);
        limits
            .keep_alive_interval(Some(KEEP_ALIVE))
            .initial_rtt(INITIAL_RTT);
        let limits = Arc::new(limits);

        let Tls { client, server } = Tls::for_quic(identity)?;
        let server = QuicServerConfig::try_from(server).map_err(io::Error::other)?;
        let mut server = quinn::ServerConfig::with_crypto(Arc::new(server));
        // A peer that has moved must make a new connection, or nobody would learn its new address.
        server.transport_config(limits.clone()).migration(false);
        let client = QuicClientConfig::try_from(client).map_err(io::Error::other)?;
        let mut client = quinn::ClientConfig::new(Arc::new(client));
        client.transport_config(limits);

        let config = |port| reset::config(identity, port);
        let endpoint = metered_endpoint(address, config, Some(server), &meter)?;
        let accept =
            |endpoint: quinn::Endpoint| async { Some((endpoint.accept().await?, endpoint)) };
        Ok(Self {
            incoming: stream::unfold(endpoint.clone(), accept).fuse().boxed(),
            local: Address::Quic(endpoint.local_addr()?).to_multiaddr(),
            endpoint,
            listener: None,
            announced: false,
            prober: None,
            current,
            client,
            meter,
        })
    }

    /// Every other dial comes from the listening port, since QUIC tells connections apart by their
    /// ids. So both ends of a punch simply dial.
    fn dialler(&mut self) -> io::Result<quinn::Endpoint> {
        if !matches!(*self.current.lock(), Some(Dial::Probe(_))) {
            return Ok(self.endpoint.clone());
        }
        if let Some(prober) = &self.prober {
            return Ok(prober.clone());
        }
        let mut address = self.endpoint.local_addr()?;
        address.set_port(0);
        let prober = metered_endpoint(address, |_| Default::default(), None, &self.meter)?;
        Ok(self.prober.insert(prober).clone())
    }

    fn connect(&mut self, mut peer: SocketAddr) -> io::Result<Handshake> {
        // An unspecified host stands for this machine, as it does in TCP, but quinn refuses it.
        if peer.ip().is_unspecified() {
            let own = Some(self.endpoint.local_addr()?.ip()).filter(|ip| !ip.is_unspecified());
            peer.set_ip(own.unwrap_or(Ipv4Addr::LOCALHOST.into()));
        }
        // TLS wants a server name, and libp2p ignores it.
        let connecting = self.dialler()?.connect_with(self.client.clone(), peer, "l");
        let mut connecting = connecting.map_err(io::Error::other)?;
        let dial = async move {
            // UDP does not refuse a connection, and QUIC sends its first packet ever more seldom.
            answered(ANSWER_TIMEOUT, connecting.handshake_data()).await?;
            upgrade(connecting).await
        };
        Ok(dial.boxed())
    }
}

impl Transport for Quic {
    type Output = (PeerId, StreamMuxerBox);
    type Error = io::Error;
    type ListenerUpgrade = Handshake;
    type Dial = Handshake;

    fn listen_on(&mut self, id: ListenerId, _: Multiaddr) -> Result<(), TransportError<io::Error>> {
        self.listener = Some(id);
        Ok(())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.listener.take_if(|own| *own == id).is_some()
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        _: DialOpts,
    ) -> Result<Handshake, TransportError<io::Error>> {
        match Address::from_multiaddr(&address) {
            Some(Address::Quic(peer)) => self.connect(peer).map_err(TransportError::Other),
            _ => Err(TransportError::MultiaddrNotSupported(address)),
        }
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Handshake, io::Error>> {
        let Some(listener_id) = self.listener else {
            return Poll::Pending;
        };
        if !self.announced {
            self.announced = true;
            return Poll::Ready(TransportEvent::NewAddress {
                listener_id,
                listen_addr: self.local.clone(),
            });
        }
        let Some(incoming) = ready!(self.incoming.poll_next_unpin(cx)) else {
            return Poll::Pending;
        };
        Poll::Ready(TransportEvent::Incoming {
            listener_id,
            local_addr: self.local.clone(),
            send_back_addr: Address::Quic(incoming.remote_address()).to_multiaddr(),
            upgrade: upgrade(incoming),
        })
    }
}

impl Drop for Quic {
    /// UDP has no reset, so peers must be told, or they would wait for heartbeats to fail.
    fn drop(&mut self) {
        self.endpoint.close(0u32.into(), &[]);
    }
}

fn upgrade<H>(handshake: H) -> Handshake
where
    H: IntoFuture<Output = Result<Connection, ConnectionError>, IntoFuture: Send> + Send + 'static,
{
    async move {
        let connection = handshake.await?;
        let peer =
            peer_of(&connection).ok_or_else(|| io::Error::other("the peer showed no key"))?;
        let accept = |c: Connection| async { Some((c.accept_bi().await, c)) };
        let open = |c: Connection| async { Some((c.open_bi().await, c)) };
        let muxer = Muxer {
            inbound: stream::unfold(connection.clone(), accept).boxed(),
            outbound: stream::unfold(connection.clone(), open).boxed(),
            connection,
        };
        Ok((peer, StreamMuxerBox::new(muxer)))
    }
    .boxed()
}

fn peer_of(connection: &Connection) -> Option<PeerId> {
    let certificates: Box<Vec<CertificateDer>> = connection.peer_identity()?.downcast().ok()?;
    tls::peer_of(&certificates)
}

type Streams = BoxStream<'static, Result<(SendStream, RecvStream), ConnectionError>>;

struct Muxer {
    connection: Connection,
    inbound: Streams,
    outbound: Streams,
}

fn poll_stream(streams: &mut Streams, cx: &mut Context<'_>) -> Poll<io::Result<Halves>> {
    let (send, receive) =
        ready!(streams.poll_next_unpin(cx)).unwrap_or(Err(ConnectionError::LocallyClosed))?;
    Poll::Ready(Ok(Halves { send, receive }))
}

impl StreamMuxer for Muxer {
    type Substream = Halves;
    type Error = io::Error;

    fn poll_inbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Halves>> {
        poll_stream(&mut self.inbound, cx)
    }

    fn poll_outbound(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Halves>> {
        poll_stream(&mut self.outbound, cx)
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.connection.close(0u32.into(), &[]);
        Poll::Ready(Ok(()))
    }

    /// A closed connection shows in `poll_inbound`, which the swarm always polls.
    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        Poll::Pending
    }
}

struct Halves {
    send: SendStream,
    receive: RecvStream,
}

impl AsyncRead for Halves {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        AsyncRead::poll_read(Pin::new(&mut self.receive), cx, buffer)
    }
}

impl AsyncWrite for Halves {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &[u8],
    ) -> Poll<io::Result<usize>> {
        AsyncWrite::poll_write(Pin::new(&mut self.send), cx, buffer)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.send).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.send).poll_close(cx)
    }
}
