//! A TCP transport for libp2p, around one listening socket.
//!
//! `libp2p-tcp` shares a port that is in use without a word, and on `[::]` it takes no IPv4.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::FutureExt;
use futures::future;
use socket2::{Socket, Type};
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::Sleep;

use crate::Address;
use crate::address::new_socket;
use crate::compat::Compat;
use crate::listener::{Connecting, Sockets};

const BACKLOG: i32 = 1024;
/// An accept that failed, as for want of open files, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

type TcpStream = Compat<tokio::net::TcpStream>;

pub(crate) struct Tcp {
    socket: TcpListener,
    pause: Option<Pin<Box<Sleep>>>,
}

impl Tcp {
    pub(crate) fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = stream_socket(address)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        Ok(Self {
            socket: TcpListener::from_std(socket.into())?,
            pause: None,
        })
    }
}

/// The connections that a listener accepts inherit these options from it.
fn stream_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket = new_socket(address, Type::STREAM)?;
    socket.set_tcp_nodelay(true)?;
    // A churn experiment closes a thousand connections a second. Left in TIME_WAIT they would use
    // up the ports, and nothing closes a connection while its data matters.
    socket.set_linger(Some(Duration::ZERO))?;
    Ok(socket)
}

async fn connect(address: SocketAddr) -> io::Result<TcpStream> {
    let socket = TcpSocket::from_std_stream(stream_socket(address)?.into());
    socket.connect(address).await.map(Compat::new)
}

impl Sockets for Tcp {
    type Connection = TcpStream;

    fn local_address(&self) -> io::Result<Address> {
        self.socket.local_addr().map(Address::Tcp)
    }

    fn connect(&self, peer: SocketAddr) -> io::Result<Connecting<TcpStream>> {
        let dial = async move {
            match connect(peer).await {
                // `[::]` stands for this machine, whose loopback may have no IPv6 address.
                Err(_) if peer.is_ipv6() && peer.ip().is_unspecified() => {
                    connect((Ipv4Addr::LOCALHOST, peer.port()).into()).await
                }
                result => result,
            }
        };
        Ok(dial.boxed())
    }

    fn poll_accept(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<(Address, Connecting<TcpStream>)>> {
        if let Some(pause) = &mut self.pause {
            ready!(pause.poll_unpin(cx));
            self.pause = None;
        }
        let accepted = ready!(self.socket.poll_accept(cx));
        if accepted.is_err() {
            self.pause = Some(Box::pin(tokio::time::sleep(ACCEPT_PAUSE)));
        }
        let (socket, peer) = accepted?;
        Poll::Ready(Ok((
            Address::Tcp(peer),
            future::ok(Compat::new(socket)).boxed(),
        )))
    }
}
