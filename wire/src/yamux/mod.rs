//! Many streams on one connection, by the yamux protocol.
//!
//! The `yamux` crate can bound the windows of one connection, but not those of a process that has a
//! thousand connections. It also flushes the socket after every frame. This speaks the same
//! protocol, and is tested against that crate.

mod frame;
mod inbox;
mod outbox;
mod round_trip;
mod streams;
#[cfg(test)]
mod tests;
mod window;

use std::cell::RefCell;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures::{AsyncRead, AsyncWrite};
use libp2p::core::Endpoint as Role;
use libp2p::core::muxing::{StreamMuxer, StreamMuxerEvent};
use parking_lot::Mutex;
use tokio::task::yield_now;

use self::frame::Parser;
use self::streams::Streams;
use self::window::PROCESS_BUDGET;

pub(crate) const PROTOCOL: &str = "/yamux/1.0.0";
/// A record of TLS holds this much.
const READ_BYTES: usize = 16 << 10;
/// After this many reads or writes in a row, the other direction and other tasks get a turn.
const TURN: usize = 32;

thread_local! {
    /// Connections keep no buffer of their own, since most of them are idle.
    static READ_BUFFER: RefCell<Vec<u8>> = RefCell::new(vec![0; READ_BYTES]);
}

/// Moves frames between a socket and its streams, for as long as [`StreamMuxer::poll`] is called.
pub(crate) struct Muxer<S> {
    socket: S,
    streams: Arc<Mutex<Streams>>,
    parser: Parser,
    /// What the socket has yet to take of the last batch.
    unsent: Bytes,
    is_flushed: bool,
    /// Whether the batch that is being collected has had its wait for more frames.
    has_waited: bool,
}

impl<S> Muxer<S> {
    pub(crate) fn new(socket: S, role: Role) -> Self {
        Self {
            socket,
            streams: Arc::new(Mutex::new(Streams::new(role, &PROCESS_BUDGET))),
            parser: Parser::default(),
            unsent: Bytes::new(),
            is_flushed: true,
            has_waited: false,
        }
    }

    fn stream(&self, id: u32) -> Stream {
        let streams = self.streams.clone();
        Stream { id, streams }
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Muxer<S> {
    /// Ready once all frames have been written and flushed.
    fn poll_send(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        for _ in 0..TURN {
            if self.unsent.is_empty() {
                self.unsent = self.streams.lock().take_batch(cx).into();
            }
            let socket = Pin::new(&mut self.socket);
            if self.unsent.is_empty() {
                if !self.is_flushed {
                    ready!(socket.poll_flush(cx))?;
                    self.is_flushed = true;
                }
                return Poll::Ready(Ok(()));
            }
            self.is_flushed = false;
            match ready!(socket.poll_write(cx, &self.unsent))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.unsent.advance(written),
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    /// Ready only when the connection has ended. It reads even while the socket takes nothing,
    /// because the peer may be in the same state.
    fn poll_receive(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<io::Result<()>> {
        for _ in 0..TURN {
            let length = ready!(Pin::new(&mut self.socket).poll_read(cx, buffer))?;
            if length == 0 {
                return Poll::Ready(Err(io::ErrorKind::UnexpectedEof.into()));
            }
            let (mut input, mut streams) = (&buffer[..length], self.streams.lock());
            while let Some(piece) = self.parser.next(&mut input)? {
                streams.receive(piece)?;
            }
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> StreamMuxer for Muxer<S> {
    type Substream = Stream;
    type Error = io::Error;

    fn poll_inbound(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        let id = ready!(self.streams.lock().poll_accept(cx));
        Poll::Ready(Ok(self.stream(id)))
    }

    fn poll_outbound(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<Stream>> {
        let id = ready!(self.streams.lock().poll_open(cx))?;
        Poll::Ready(Ok(self.stream(id)))
    }

    /// Sends what the socket takes at once, and does not wait for a peer that may be dead.
    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.streams.lock().say_goodbye();
        if self.poll_send(cx)?.is_ready() {
            let _ = Pin::new(&mut self.socket).poll_close(cx)?;
        }
        Poll::Ready(Ok(()))
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<StreamMuxerEvent>> {
        let _ = READ_BUFFER.with_borrow_mut(|buffer| self.poll_receive(cx, buffer))?;
        // The first frame of a batch wakes this task ahead of the others that are ready to run.
        // Yielding to them once lets their frames share a packet with it.
        self.has_waited = !self.has_waited && self.streams.lock().has_short_batch();
        if !self.has_waited || pin!(yield_now()).poll(cx).is_ready() {
            let _ = self.poll_send(cx)?;
        }
        Poll::Pending
    }
}

impl<S> Drop for Muxer<S> {
    fn drop(&mut self) {
        self.streams.lock().end_all();
    }
}

pub(crate) struct Stream {
    id: u32,
    streams: Arc<Mutex<Streams>>,
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.streams.lock().poll_read(self.id, cx, buffer)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.streams.lock().poll_write(self.id, cx, bytes)
    }

    /// What has been written is sent without being asked for.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.streams.lock().finish(self.id);
        Poll::Ready(Ok(()))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.streams.lock().remove(self.id);
    }
}
