//! A socket of tokio's, with the traits that libp2p uses, and with few system calls.
//!
//! Under tokio-util's adapter, rustls would make one call for each record that it writes and one
//! for each 4 KiB that it reads. This one has vectored writes, and reads ahead while data streams in.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::io::poll_read_buf;

const READ_AHEAD_BYTES: usize = 64 << 10;
/// A read that asks for at least this much, and gets it all, suggests that more is waiting.
const STREAMING_BYTES: usize = 2 << 10;

pub(crate) struct ReadAhead<S> {
    socket: S,
    /// Most connections are idle, so this buffer is kept only until the socket runs dry.
    ahead: Option<BytesMut>,
}

impl<S> ReadAhead<S> {
    pub(crate) fn new(socket: S) -> Self {
        Self {
            socket,
            ahead: None,
        }
    }
}

impl<S: AsyncRead + Unpin> futures::AsyncRead for ReadAhead<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let Some(mut ahead) = self.ahead.take() else {
            let mut buffer = ReadBuf::new(buffer);
            ready!(Pin::new(&mut self.socket).poll_read(cx, &mut buffer))?;
            if buffer.remaining() == 0 && buffer.capacity() >= STREAMING_BYTES {
                self.ahead = Some(BytesMut::new());
            }
            return Poll::Ready(Ok(buffer.filled().len()));
        };
        if ahead.is_empty() {
            ahead.reserve(READ_AHEAD_BYTES);
            ready!(poll_read_buf(Pin::new(&mut self.socket), cx, &mut ahead))?;
        }
        let length = buffer.len().min(ahead.len());
        ahead.copy_to_slice(&mut buffer[..length]);
        self.ahead = Some(ahead);
        Poll::Ready(Ok(length))
    }
}

impl<S: AsyncWrite + Unpin> futures::AsyncWrite for ReadAhead<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(cx, buffer)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffers: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write_vectored(cx, buffers)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}

#[cfg(test)]
mod tests {
    use futures::{AsyncReadExt, FutureExt};
    use tokio::io::AsyncWriteExt;

    use super::*;

    #[tokio::test]
    async fn a_stream_is_read_ahead_and_an_idle_socket_keeps_no_buffer() {
        let sent: Vec<u8> = (0..40 * 4096).map(|at| (at % 251) as u8).collect();
        let (near, mut far) = tokio::io::duplex(sent.len());
        far.write_all(&sent).await.unwrap();
        let (mut socket, mut received) = (ReadAhead::new(near), vec![0; sent.len()]);
        let mut most_ahead = 0;
        for piece in received.chunks_mut(4096) {
            socket.read_exact(piece).await.unwrap();
            most_ahead = most_ahead.max(socket.ahead.as_ref().map_or(0, BytesMut::len));
        }
        assert!(received == sent);
        assert_eq!(most_ahead, READ_AHEAD_BYTES - 4096);
        assert!(socket.read(&mut [0]).now_or_never().is_none());
        assert!(socket.ahead.is_none());
    }
}
