//! libp2p's `Transport` for a socket that is bound already, be it TCP or QUIC.

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures::future::BoxFuture;
use libp2p::core::transport::{DialOpts, ListenerId, TransportError, TransportEvent};
use libp2p::{Multiaddr, Transport};

use crate::Address;

/// A connection on its way to being established.
pub(crate) type Connecting<T> = BoxFuture<'static, io::Result<T>>;

/// What differs between TCP and QUIC.
pub(crate) trait Sockets: Unpin {
    type Connection;

    fn local_address(&self) -> io::Result<Address>;

    fn connect(&self, peer: SocketAddr) -> io::Result<Connecting<Self::Connection>>;

    fn poll_accept(
        &mut self,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<(Address, Connecting<Self::Connection>)>>;
}

/// A transport that listens where its socket is bound, whatever address the swarm asks for.
pub(crate) struct Listener<S> {
    sockets: S,
    local: Address,
    id: Option<ListenerId>,
    announced: bool,
}

impl<S: Sockets> Listener<S> {
    pub(crate) fn new(sockets: S) -> io::Result<Self> {
        Ok(Self {
            local: sockets.local_address()?,
            sockets,
            id: None,
            announced: false,
        })
    }
}

impl<S: Sockets> Transport for Listener<S> {
    type Output = S::Connection;
    type Error = io::Error;
    type ListenerUpgrade = Connecting<S::Connection>;
    type Dial = Connecting<S::Connection>;

    fn listen_on(&mut self, id: ListenerId, _: Multiaddr) -> Result<(), TransportError<io::Error>> {
        self.id = Some(id);
        Ok(())
    }

    fn remove_listener(&mut self, id: ListenerId) -> bool {
        self.id.take_if(|own| *own == id).is_some()
    }

    fn dial(
        &mut self,
        address: Multiaddr,
        _: DialOpts,
    ) -> Result<Self::Dial, TransportError<io::Error>> {
        let peer = Address::from_multiaddr(&address)
            .filter(|peer| peer.transport() == self.local.transport())
            .and_then(Address::socket)
            .ok_or(TransportError::MultiaddrNotSupported(address))?;
        self.sockets.connect(peer).map_err(TransportError::Other)
    }

    fn poll(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<TransportEvent<Self::ListenerUpgrade, io::Error>> {
        let Some(listener_id) = self.id else {
            return Poll::Pending;
        };
        if !self.announced {
            self.announced = true;
            return Poll::Ready(TransportEvent::NewAddress {
                listener_id,
                listen_addr: self.local.to_multiaddr(),
            });
        }
        Poll::Ready(match ready!(self.sockets.poll_accept(cx)) {
            Ok((peer, upgrade)) => TransportEvent::Incoming {
                listener_id,
                local_addr: self.local.to_multiaddr(),
                send_back_addr: peer.to_multiaddr(),
                upgrade,
            },
            Err(error) => TransportEvent::ListenerError { listener_id, error },
        })
    }
}
