//! A UDP socket for quinn that counts what it receives.

use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use quinn::udp::{RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, Runtime, UdpPoller};

use crate::Meter;
use crate::socket::new_socket;

/// Binds `address`. `config` is given the port that was bound.
pub(super) fn metered_endpoint(
    address: SocketAddr,
    config: impl FnOnce(u16) -> quinn::EndpointConfig,
    server: Option<quinn::ServerConfig>,
    meter: &Meter,
) -> io::Result<quinn::Endpoint> {
    let (runtime, meter) = (Arc::new(quinn::TokioRuntime), meter.clone());
    let socket = new_socket(address, socket2::Type::DGRAM)?;
    socket.bind(&address.into())?;
    let socket = runtime.wrap_udp_socket(socket.into())?;
    let config = config(socket.local_addr()?.port());
    let socket = Arc::new(MeteredSocket { socket, meter });
    quinn::Endpoint::new_with_abstract_socket(config, server, socket, runtime)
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
