//! Frames on a libp2p stream: a 32-bit length, then a message or a block of coded data.
//!
//! Every read names the longest frame that it accepts, and every wait is bounded.

use std::io::{self, ErrorKind};
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::io::{ReadHalf, WriteHalf};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, FutureExt};
use libp2p::swarm::ConnectionId;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::message::v2::{self, Message};
use crate::message::{MAX_MESSAGE_BYTES, decode};
use crate::{Meter, Protocol, Throttle};

/// Frames move in pieces, so that patience means "no progress for so long", whatever their size.
const PIECE: usize = 64 << 10;
/// A throttled link takes smaller turns, so that its streams share it evenly.
const THROTTLED_PIECE: usize = 8 << 10;
const USUAL_MESSAGE_BYTES: usize = 256;
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);

/// Messages and blocks, framed, on a stream or on one half of it.
///
/// A call that fails or is cancelled may stop in mid-frame: drop the stream afterwards.
pub struct Framed<S> {
    io: S,
    patience: Duration,
    throttle: Option<Throttle>,
    progress: Meter,
    protocol: Protocol,
    pub(crate) connection: Option<ConnectionId>,
}

/// A stream to a peer.
pub type Stream = Framed<libp2p::Stream>;
/// The reading half of a [`Stream`].
pub type Receiver = Framed<ReadHalf<libp2p::Stream>>;
/// The writing half of a [`Stream`].
pub type Sender = Framed<WriteHalf<libp2p::Stream>>;

impl Stream {
    pub(crate) fn on(connection: ConnectionId, (io, protocol): (libp2p::Stream, Protocol)) -> Self {
        let mut stream = Self::new(io).speaking(protocol);
        stream.connection = Some(connection);
        stream
    }

    /// Separates the two directions.
    pub fn split(self) -> (Receiver, Sender) {
        let (reader, writer) = self.io.split();
        let (patience, protocol) = (self.patience, self.protocol);
        (
            Framed::new(reader).patience(patience).speaking(protocol),
            Framed::new(writer).patience(patience).speaking(protocol),
        )
    }

    /// Undoes a [split](Self::split). None if these are not the halves of one stream.
    pub fn join(receiver: Receiver, sender: Sender) -> Option<Self> {
        let io = receiver.io.reunite(sender.io).ok()?;
        Some(Self::new(io).speaking(sender.protocol))
    }

    /// Whether the stream is open, and the peer has sent nothing that is unread. If not, drop it.
    pub fn is_idle(&mut self) -> bool {
        self.io.read(&mut [0]).now_or_never().is_none()
    }
}

impl<S> Framed<S> {
    fn new(io: S) -> Self {
        Self {
            io,
            patience: DEFAULT_PATIENCE,
            throttle: None,
            progress: Meter::default(),
            protocol: Protocol::V1,
            connection: None,
        }
    }

    fn speaking(self, protocol: Protocol) -> Self {
        Self { protocol, ..self }
    }

    /// The protocol that the two ends agreed on.
    pub fn protocol(&self) -> Protocol {
        self.protocol
    }

    /// Sets how long a read or a write may make no progress.
    pub fn patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    /// Holds the stream to a node's bandwidth.
    pub fn throttle(self, throttle: Option<Throttle>) -> Self {
        Self { throttle, ..self }
    }

    /// Counts what moves in `progress`, piece by piece. Of what is received, only bodies count.
    pub fn count(self, progress: Meter) -> Self {
        Self { progress, ..self }
    }

    fn piece(&self) -> usize {
        self.throttle.as_ref().map_or(PIECE, |_| THROTTLED_PIECE)
    }
}

impl<S: AsyncRead + Unpin> Framed<S> {
    /// Reads one message of at most `limit` bytes.
    pub async fn receive<T: DeserializeOwned>(&mut self, limit: usize) -> io::Result<T> {
        decode(&self.receive_block(limit).await?)
    }

    /// Reads a session's next message, in either protocol, and skips any that it does not know.
    pub async fn hear<M: Message>(&mut self) -> io::Result<M> {
        loop {
            let frame = self.receive_block(MAX_MESSAGE_BYTES).await?;
            if let Some(message) = v2::parse(self.protocol, &frame)? {
                return Ok(message);
            }
        }
    }

    /// Reads one frame of at most `limit` bytes.
    pub async fn receive_block(&mut self, limit: usize) -> io::Result<Bytes> {
        let mut frame = Vec::new();
        self.receive_into(limit, &mut frame).await?;
        Ok(frame.into())
    }

    /// As [`Self::receive_block`], in place of what `frame` holds. A buffer that is used again costs
    /// no page faults.
    pub async fn receive_into(&mut self, limit: usize, frame: &mut Vec<u8>) -> io::Result<()> {
        let mut length = [0; 4];
        within(self.patience, self.io.read_exact(&mut length)).await?;
        let length = u32::from_le_bytes(length) as usize;
        if length > limit {
            let message = format!("a frame of {length} bytes is over the limit of {limit}");
            return Err(io::Error::new(ErrorKind::InvalidData, message));
        }
        if length > frame.capacity() {
            *frame = vec![0; length];
        }
        frame.resize(length, 0);
        for piece in frame.chunks_mut(self.piece()) {
            within(self.patience, self.io.read_exact(piece)).await?;
            if let Some(throttle) = &self.throttle {
                throttle.carry(piece.len()).await;
            }
            self.progress.add(piece.len());
        }
        Ok(())
    }
}

impl<S: AsyncWrite + Unpin> Framed<S> {
    /// Writes one message.
    pub async fn send<T: Serialize>(&mut self, message: &T) -> io::Result<()> {
        // One write, so that a small message is one frame of yamux and one of the cipher.
        let mut frame = Vec::with_capacity(USUAL_MESSAGE_BYTES);
        frame.extend([0; 4]);
        let mut frame = postcard::to_extend(message, frame).map_err(io::Error::other)?;
        let length = prefix(frame.len() - 4)?;
        frame[..4].copy_from_slice(&length);
        for piece in frame.chunks(PIECE) {
            within(self.patience, self.io.write_all(piece)).await?;
        }
        within(self.patience, self.io.flush()).await
    }

    /// Writes a session's message. A peer of protocol 1 is sent only those that it knows.
    pub async fn say(&mut self, message: &impl Message) -> io::Result<()> {
        match (self.protocol, message.as_v1()) {
            (Protocol::V2, _) => self.send(message).await,
            (Protocol::V1, Some(message)) => self.send(message).await,
            (Protocol::V1, None) => Ok(()),
        }
    }

    /// Writes one frame of raw bytes.
    pub async fn send_block(&mut self, block: &[u8]) -> io::Result<()> {
        within(self.patience, self.io.write_all(&prefix(block.len())?)).await?;
        self.send_paced(block).await
    }

    /// Writes a frame for each block, in as few packets as they fit in.
    pub async fn send_blocks(&mut self, blocks: &[Bytes]) -> io::Result<()> {
        if let [block] = blocks {
            return self.send_block(block).await;
        }
        let mut frames = Vec::with_capacity(blocks.iter().map(|block| 4 + block.len()).sum());
        for block in blocks {
            frames.extend(prefix(block.len())?);
            frames.extend_from_slice(block);
        }
        self.send_paced(&frames).await
    }

    async fn send_paced(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(self.piece()) {
            if let Some(throttle) = &self.throttle {
                throttle.carry(piece.len()).await;
            }
            within(self.patience, self.io.write_all(piece)).await?;
            self.progress.add(piece.len());
        }
        within(self.patience, self.io.flush()).await
    }

    /// Ends this direction in good order. Merely dropping a stream may reset it, losing its tail.
    pub async fn finish(&mut self) -> io::Result<()> {
        within(self.patience, self.io.close()).await
    }
}

fn prefix(length: usize) -> io::Result<[u8; 4]> {
    u32::try_from(length)
        .map(u32::to_le_bytes)
        .map_err(io::Error::other)
}

async fn within(patience: Duration, io: impl Future<Output = io::Result<()>>) -> io::Result<()> {
    // Most calls need no wait, and setting up a timer would cost more than they do.
    let mut io = pin!(io);
    if let Poll::Ready(result) = futures::poll!(&mut io) {
        return result;
    }
    tokio::time::timeout(patience, io)
        .await
        .unwrap_or_else(|_| {
            let message = format!("the peer was silent for {patience:?}");
            Err(io::Error::new(ErrorKind::TimedOut, message))
        })
}

#[cfg(test)]
mod tests {
    use futures::io::Cursor;

    use super::*;

    #[tokio::test]
    async fn a_length_over_the_limit_is_refused_before_any_allocation() {
        let mut stream = Framed::new(Cursor::new(u32::MAX.to_le_bytes()));
        let error = stream.receive_block(1024).await.unwrap_err();
        assert!(error.to_string().contains("over the limit of 1024"));
    }

    #[tokio::test]
    async fn frames_come_back_as_sent_and_only_their_bodies_count() {
        let blocks = [0, 1, PIECE - 1, PIECE, PIECE + 1].map(|length| vec![7; length].into());
        let mut sender = Framed::new(Vec::new());
        for batch in blocks.chunks(4) {
            sender.send_blocks(batch).await.unwrap();
        }
        let meter = Meter::default();
        let mut receiver = Framed::new(Cursor::new(sender.io)).count(meter.clone());
        for block in &blocks {
            assert_eq!(receiver.receive_block(PIECE + 1).await.unwrap(), block);
        }
        assert_eq!(meter.total(), 3 * PIECE as u64 + 1);
        let end = receiver.receive_block(1).await.unwrap_err();
        assert_eq!(end.kind(), ErrorKind::UnexpectedEof);
    }
}
