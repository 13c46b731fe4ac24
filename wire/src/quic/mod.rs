//! libp2p's QUIC transport, on a UDP socket that counts what it receives.
//!
//! `libp2p-quic` keeps its socket to itself, and bytes must be counted below the encryption. So this
//! joins the same two parts that it does, quinn and libp2p's TLS, around a socket of our own.

mod reset;

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::stream::{self, BoxStream};
use futures::{AsyncRead, AsyncWrite, FutureExt, StreamExt};
use libp2p::PeerId;
use libp2p::core::muxing::{StreamMuxer, StreamMuxerBox, StreamMuxerEvent};
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::rustls::pki_types::CertificateDer;
use quinn::udp::{RecvMeta, Transmit};
use quinn::{
    AsyncUdpSocket, Connection, ConnectionError, RecvStream, Runtime, SendStream, UdpPoller,
};

use crate::address::new_socket;
use crate::listener::{Connecting, Sockets};
use crate::tls::{self, Tls};
use crate::{Address, Identity, Meter};

const MAX_STREAMS: u32 = 256;
const STREAM_WINDOW: u32 = 256 << 10;
/// A third of quinn's idle timeout, so that a connection stays warm between repairs.
const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// UDP does not refuse a connection, and QUIC sends its first packet ever more seldom. So a dial
/// that gets no answer must end soon, or a daemon that comes back would wait long for the next try.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// With this guess, a dial sends its first packet at 0, 0.6, 1.8 and 4.2 s.
const INITIAL_RTT: Duration = Duration::from_millis(200);

type Upgrade = Connecting<(PeerId, StreamMuxerBox)>;

/// One UDP socket, for listening and for dialling.
pub(crate) struct Quic {
    endpoint: quinn::Endpoint,
    incoming: BoxStream<'static, quinn::Incoming>,
}

impl Quic {
    pub(crate) fn bind(identity: &Identity, address: SocketAddr, meter: Meter) -> io::Result<Self> {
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
        server.transport_config(limits.clone());
        let client = QuicClientConfig::try_from(client).map_err(io::Error::other)?;
        let mut client = quinn::ClientConfig::new(Arc::new(client));
        client.transport_config(limits);

        let runtime = Arc::new(quinn::TokioRuntime);
        let socket = new_socket(address, socket2::Type::DGRAM)?;
        socket.bind(&address.into())?;
        let socket = runtime.wrap_udp_socket(socket.into())?;
        let socket = Arc::new(MeteredSocket { socket, meter });
        let mut endpoint = quinn::Endpoint::new_with_abstract_socket(
            reset::config(identity, socket.local_addr()?.port()),
            Some(server),
            socket,
            runtime,
        )?;
        endpoint.set_default_client_config(client);
        let accept =
            |endpoint: quinn::Endpoint| async { Some((endpoint.accept().await?, endpoint)) };
        Ok(Self {
            incoming: stream::unfold(endpoint.clone(), accept).fuse().boxed(),
            endpoint,
        })
    }
}

impl Sockets for Quic {
    type Connection = (PeerId, StreamMuxerBox);

    fn local_address(&self) -> io::Result<Address> {
        self.endpoint.local_addr().map(Address::Quic)
    }

    fn connect(&self, mut peer: SocketAddr) -> io::Result<Upgrade> {
        // An unspecified host stands for this machine, as it does in TCP, but quinn refuses it.
        if peer.ip().is_unspecified() {
            let own = Some(self.endpoint.local_addr()?.ip()).filter(|ip| !ip.is_unspecified());
            peer.set_ip(own.unwrap_or(Ipv4Addr::LOCALHOST.into()));
        }
        // TLS wants a server name, and libp2p ignores it.
        let mut connecting = self.endpoint.connect(peer, "l").map_err(io::Error::other)?;
        let dial = async move {
            let answer = tokio::time::timeout(ANSWER_TIMEOUT, connecting.handshake_data());
            let silence = |_| io::Error::other(format!("no answer in {ANSWER_TIMEOUT:?}"));
            answer.await.map_err(silence)??;
            upgrade(connecting).await
        };
        Ok(dial.boxed())
    }

    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<(Address, Upgrade)>> {
        let Some(incoming) = ready!(self.incoming.poll_next_unpin(cx)) else {
            return Poll::Pending;
        };
        Poll::Ready(Ok((
            Address::Quic(incoming.remote_address()),
            upgrade(incoming),
        )))
    }
}

impl Drop for Quic {
    /// UDP has no reset, so peers must be told, or they would wait for heartbeats to fail.
    fn drop(&mut self) {
        self.endpoint.close(0u32.into(), &[]);
    }
}

fn upgrade<H>(handshake: H) -> Upgrade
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

#[derive(Debug)]
struct MeteredSocket {
    socket: Arc<dyn AsyncUdpSocket>,
    meter: Meter,
}

impl AsyncUdpSocket for MeteredSocket {
    fn poll_recv(
        &self,
        cx: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        let received = ready!(self.socket.poll_recv(cx, buffers, meta))?;
        self.meter
            .add(meta.iter().take(received).map(|meta| meta.len).sum());
        Poll::Ready(Ok(received))
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.socket.clone().create_io_poller()
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        self.socket.try_send(transmit)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.socket.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.socket.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.socket.may_fragment()
    }
}
