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
use planaria_protocol::{Features, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::codec::{self, SessionMessage, decode};
use crate::opener::{Heard, Path};
use crate::{Meter, Protocol, Throttle};

/// Frames move in pieces, so that patience means "no progress for so long", whatever their size.
const PIECE: usize = 64 << 10;
/// A throttled link takes smaller turns, so that its streams share it evenly.
const THROTTLED_PIECE: usize = 8 << 10;
const DEFAULT_PATIENCE: Duration = Duration::from_secs(30);

/// Messages and blocks, framed, on a stream or on one half of it.
///
/// A call that fails or is cancelled may stop in mid-frame: drop the stream afterwards.
pub struct Framed<S> {
    io: S,
    patience: Duration,
    throttle: Option<Throttle>,
    progress: Meter,
    pub(crate) protocol: Protocol,
    pub(crate) connection: Option<ConnectionId>,
    pub(crate) path: Path,
    heard: Option<Heard>,
}

/// A stream to a peer.
pub type Stream = Framed<libp2p::Stream>;
/// The reading half of a [`Stream`].
pub type Receiver = Framed<ReadHalf<libp2p::Stream>>;
/// The writing half of a [`Stream`].
pub type Sender = Framed<WriteHalf<libp2p::Stream>>;

impl Stream {
    pub(crate) fn on(
        connection: ConnectionId,
        heard: &Heard,
        (io, agreed): (libp2p::Stream, &str),
    ) -> Self {
        let mut stream = Self::new(io, Protocol::named(agreed)).noting(Some(heard.clone()));
        stream.connection = Some(connection);
        stream
    }

    /// Waits until the peer has agreed to the stream's protocol, which it does as the stream arrives.
    pub(crate) async fn accepted(&mut self) -> io::Result<()> {
        self.io.read(&mut []).await.map(|_| self.note_heard())
    }

    /// How a stream that this end has opened reaches its peer.
    #[doc(hidden)]
    pub fn path(&self) -> Path {
        self.path
    }

    /// Separates the two directions.
    pub fn split(self) -> (Receiver, Sender) {
        let (reader, writer) = self.io.split();
        let (patience, protocol) = (self.patience, self.protocol);
        (
            (Framed::new(reader, protocol).noting(self.heard)).patience(patience),
            Framed::new(writer, protocol).patience(patience),
        )
    }

    /// Undoes a [split](Self::split). None if these are not the halves of one stream.
    pub fn join(receiver: Receiver, sender: Sender) -> Option<Self> {
        let io = receiver.io.reunite(sender.io).ok()?;
        Some(Self::new(io, sender.protocol).noting(receiver.heard))
    }

    /// Whether the stream is open, and the peer has sent nothing that is unread. If not, drop it.
    pub fn is_idle(&mut self) -> bool {
        self.io.read(&mut [0]).now_or_never().is_none()
    }
}

impl<S> Framed<S> {
    fn new(io: S, protocol: Protocol) -> Self {
        Self {
            io,
            patience: DEFAULT_PATIENCE,
            throttle: None,
            progress: Meter::default(),
            protocol,
            connection: None,
            path: Path::Dialled,
            heard: None,
        }
    }

    fn noting(self, heard: Option<Heard>) -> Self {
        Self { heard, ..self }
    }

    fn note_heard(&self) {
        self.heard.iter().for_each(Heard::note);
    }

    /// What the peer can do, if this is a session's stream.
    pub fn features(&self) -> Features {
        self.protocol.features()
    }

    /// Whether another opening may follow, once this stream's has been answered in full.
    pub fn is_reusable(&self) -> bool {
        self.protocol != Protocol::V1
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

    /// Reads what a stream to a node is for, or the next request on a stream that is used again.
    pub async fn receive_opening(&mut self) -> io::Result<Opening> {
        let frame = self.receive_block(MAX_OPENING_BYTES).await?;
        codec::decode_opening(self.protocol, frame.into())
    }

    /// Reads what a stream to a controller is for.
    #[doc(hidden)]
    pub async fn receive_opening_to_controller(&mut self) -> io::Result<Opening> {
        let frame = self.receive_block(MAX_OPENING_BYTES).await?;
        codec::decode_opening_to_controller(self.protocol, frame.into())
    }

    /// Reads a session's next message, and skips any that a later version has added.
    pub async fn receive_message<M: SessionMessage>(&mut self) -> io::Result<M> {
        loop {
            let mut frame = Vec::new();
            self.receive_into(MAX_MESSAGE_BYTES, &mut frame).await?;
            if let Some(message) = codec::decode_message(self.protocol, frame)? {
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
            within(self.patience, self.fill(piece)).await?;
            if let Some(throttle) = &self.throttle {
                throttle.carry(piece.len()).await;
            }
            self.progress.add(piece.len());
        }
        Ok(())
    }

    /// Any bytes show that the connection works, and on a full network a piece takes seconds.
    async fn fill(&mut self, mut piece: &mut [u8]) -> io::Result<()> {
        while !piece.is_empty() {
            match self.io.read(piece).await? {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                read => piece = &mut piece[read..],
            }
            self.note_heard();
        }
        Ok(())
    }
}

impl<S: AsyncWrite + Unpin> Framed<S> {
    /// Writes one message.
    pub async fn send<T: Serialize>(&mut self, message: &T) -> io::Result<()> {
        let body = postcard::to_stdvec(message).map_err(io::Error::other)?;
        self.send_encoded(body).await
    }

    /// Writes what a stream is for, or the next request on a stream that is used again.
    pub async fn send_opening(&mut self, opening: &Opening) -> io::Result<()> {
        self.send_encoded(codec::encode_opening(opening)).await
    }

    /// Writes a session's message, unless the peer's protocol has no such message.
    pub async fn send_message(&mut self, message: &impl SessionMessage) -> io::Result<()> {
        match codec::encode_message(self.protocol, message) {
            Some(body) => self.send_encoded(body).await,
            None => Ok(()),
        }
    }

    pub(crate) async fn send_encoded(&mut self, mut frame: Vec<u8>) -> io::Result<()> {
        // The length goes in the same write, so that a small message is one frame of yamux and one
        // of the cipher.
        frame.splice(..0, prefix(frame.len())?);
        for piece in frame.chunks(PIECE) {
            within(self.patience, self.io.write_all(piece)).await?;
        }
        within(self.patience, self.io.flush()).await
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
        let mut stream = Framed::new(Cursor::new(u32::MAX.to_le_bytes()), Protocol::V1);
        let error = stream.receive_block(1024).await.unwrap_err();
        assert!(error.to_string().contains("over the limit of 1024"));
    }

    #[tokio::test]
    async fn the_start_of_a_frame_counts_as_being_heard() {
        let (heard, start) = (Heard::now(), [&100_u32.to_le_bytes()[..], &[7]].concat());
        let mut stream = Framed::new(Cursor::new(start), Protocol::V1).noting(Some(heard.clone()));
        tokio::time::sleep(Duration::from_millis(1)).await;
        let end = stream.receive_block(100).await.unwrap_err();
        assert_eq!(end.kind(), ErrorKind::UnexpectedEof);
        assert!(heard.last() > heard.established);
    }

    #[tokio::test]
    async fn frames_come_back_as_sent_and_only_their_bodies_count() {
        let blocks = [0, 1, PIECE - 1, PIECE, PIECE + 1].map(|length| vec![7; length].into());
        let mut sender = Framed::new(Vec::new(), Protocol::V1);
        for batch in blocks.chunks(4) {
            sender.send_blocks(batch).await.unwrap();
        }
        let meter = Meter::default();
        let mut receiver = Framed::new(Cursor::new(sender.io), Protocol::V1).count(meter.clone());
        for block in &blocks {
            assert_eq!(receiver.receive_block(PIECE + 1).await.unwrap(), block);
        }
        assert_eq!(meter.total(), 3 * PIECE as u64 + 1);
        let end = receiver.receive_block(1).await.unwrap_err();
        assert_eq!(end.kind(), ErrorKind::UnexpectedEof);
    }
}
