//! A TCP transport for libp2p, around one listening socket.
//!
//! `libp2p-tcp` shares a port that is in use without a word, and on `[::]` it takes no IPv4.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::FutureExt;
use futures::future::{self, BoxFuture, Ready};
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::tcp::tokio::TcpStream;
use libp2p::{Multiaddr, Transport};
use socket2::{Socket, Type};
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::Sleep;

use crate::Address;
use crate::address::new_socket;

const BACKLOG: i32 = 1024;
/// An accept that failed, as for want of open files, would fail again at once.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

pub(crate) struct Tcp {
    socket: TcpListener,
    local: Multiaddr,
    listener: Option<ListenerId>,
    announced: bool,
    pause: Option<Pin<Box<Sleep>>>,
}

impl Tcp {
    pub(crate) fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = stream_socket(address)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG)?;
        let socket = TcpListener::from_std(socket.into())?;
        Ok(Self {
            local: Address::Tcp(socket.local_addr()?).to_multiaddr(),
            socket,
            listener: None,
            announced: false,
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
    socket.connect(address).await.map(TcpStream)
}

impl Transport for Tcp {
    type Output = TcpStream;
    type Error = io::Error;
    type ListenerUpgrade = Ready<io::Result<TcpStream>>;
    type Dial = BoxFuture<'static, io::Result<TcpStream>>;

    fn listen_on(&mut self, id: ListenerId, _: Multiaddr) -> Result<(), TransportError<io::Error>> {
        self.listener = Some(id);
        Ok(())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.listener.take_if(|listener| *listener == id).is_some()
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        _: DialOpts,
    ) -> Result<Self::Dial, TransportError<io::Error>> {
        let Some(Address::Tcp(peer)) = Address::from_multiaddr(&address) else {
            return Err(TransportError::MultiaddrNotSupported(address));
        };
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

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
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
        if let Some(pause) = &mut self.pause {
            ready!(pause.poll_unpin(cx));
            self.pause = None;
        }
        Poll::Ready(match ready!(self.socket.poll_accept(cx)) {
            Ok((socket, peer)) => TransportEvent::Incoming {
                listener_id,
                local_addr: self.local.clone(),
                send_back_addr: Address::Tcp(peer).to_multiaddr(),
                upgrade: future::ok(TcpStream(socket)),
            },
            Err(error) => {
                self.pause = Some(Box::pin(tokio::time::sleep(ACCEPT_PAUSE)));
                TransportEvent::ListenerError { listener_id, error }
            }
        })
    }
}
