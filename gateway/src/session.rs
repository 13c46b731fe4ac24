//! A node's session as puts and gets see it, with the streams that they keep for each other.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use planaria_wire::message::v2::Request;
use planaria_wire::{Contact, Endpoint, Protocol, Stream};
use tokio_util::sync::CancellationToken;

const KEPT_STREAMS: usize = 32;
/// A node waits twice as long for a stream's next request.
const KEPT_TIME: Duration = Duration::from_secs(300);
/// A stream that has carried more may have a grown window, which others need.
const KEPT_BYTES: u64 = 64 << 10;

/// One session of one node. Clones share it.
#[derive(Clone)]
pub struct NodeSession(Arc<Shared>);

struct Shared {
    protocol: Protocol,
    ended: CancellationToken,
    /// Opening a stream costs more than the transfer of a small fragment. The newest is last.
    kept: Mutex<Vec<(Instant, Stream)>>,
}

impl NodeSession {
    /// A session in this protocol, which lasts until `ended` is cancelled.
    pub fn new(protocol: Protocol, ended: CancellationToken) -> Self {
        Self(Arc::new(Shared {
            protocol,
            ended,
            kept: Mutex::default(),
        }))
    }

    /// Stands in for a session of which nothing is known: only the first protocol is sure.
    pub(crate) fn unknown() -> Self {
        Self::new(Protocol::V1, CancellationToken::new())
    }

    pub(crate) fn protocol(&self) -> Protocol {
        self.0.protocol
    }

    /// Runs `work` with the node, unless the session ends first. Heartbeats notice a stalled node
    /// much sooner than the patience of a stream, which must allow for a slow one.
    pub(crate) async fn while_present<T>(
        &self,
        work: impl Future<Output = io::Result<T>>,
    ) -> io::Result<T> {
        let gone = || Err(io::Error::other("its session ended"));
        let done = self.0.ended.run_until_cancelled(work).await;
        done.unwrap_or_else(gone)
    }

    /// Sends a request of protocol 2, on a kept stream if there is one.
    pub(crate) async fn request(
        &self,
        endpoint: &Endpoint,
        node: Contact,
        request: &Request,
    ) -> io::Result<Stream> {
        let Some(mut stream) = self.take_kept() else {
            // The box keeps the state of a dial out of every request's future.
            let opened = Box::pin(endpoint.request(node, request)).await;
            return opened.map_err(io::Error::other);
        };
        stream.send(request).await.map(|()| stream)
    }

    /// Takes a stream whose request has been answered in full, with so many bytes of fragment data.
    pub(crate) fn keep(&self, stream: Stream, bytes: u64) {
        let mut kept = self.0.kept.lock();
        if stream.protocol() != Protocol::V1 && bytes <= KEPT_BYTES && kept.len() < KEPT_STREAMS {
            kept.push((Instant::now(), stream));
        }
    }

    fn take_kept(&self) -> Option<Stream> {
        let mut kept = self.0.kept.lock();
        while let Some((since, mut stream)) = kept.pop() {
            if since.elapsed() < KEPT_TIME && stream.is_idle() {
                return Some(stream);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use planaria_coding::{FragmentIndex, ObjectId, Portion};
    use planaria_wire::message::{Holding, MAX_OPENING_BYTES, Tag};
    use planaria_wire::{Identity, Transport};

    use super::*;

    /// Runs `spoil` on a stream that has been kept, and returns whether it can still be taken.
    async fn is_taken_again(
        bytes: u64,
        spoil: impl AsyncFnOnce(&NodeSession, &mut Stream),
    ) -> bool {
        let bind = async |seed| {
            let identity = Identity::from_seed([seed; 32]);
            let bound = Endpoint::bind_up_to(Protocol::V2, &identity, Transport::Memory.loopback());
            bound.await.unwrap()
        };
        let ((gateway, _), (node, mut inbound)) = (bind(1).await, bind(2).await);
        let request = Request::ReadPortion {
            holding: Holding {
                object: ObjectId::from_bytes([1; 16]),
                index: FragmentIndex::new(0),
                tag: Tag::UNKNOWN,
                copy: 0,
            },
            stripes: 0..1,
            portion: Portion::WHOLE,
        };
        let session = NodeSession::new(Protocol::V2, CancellationToken::new());
        let mut stream = (session.request(&gateway, node.contact(), &request).await).unwrap();
        let mut served = inbound.recv().await.unwrap().stream;
        served.receive::<Request>(MAX_OPENING_BYTES).await.unwrap();
        served.send_block(b"answer").await.unwrap();
        stream.receive_block(6).await.unwrap();
        session.keep(stream, bytes);
        spoil(&session, &mut served).await;
        session.take_kept().is_some()
    }

    /// Returns once what the node has sent has reached the kept stream.
    async fn arrival(session: &NodeSession) {
        let has_arrived = || !session.0.kept.lock()[0].1.is_idle();
        let wait = async {
            while !has_arrived() {
                tokio::task::yield_now().await;
            }
        };
        (tokio::time::timeout(Duration::from_secs(60), wait).await).unwrap();
    }

    #[tokio::test]
    async fn a_stream_is_used_again_only_while_it_is_small_fresh_open_and_quiet() {
        assert!(is_taken_again(KEPT_BYTES, async |_, _| {}).await);
        assert!(!is_taken_again(KEPT_BYTES + 1, async |_, _| {}).await);

        let age = async |session: &NodeSession, _: &mut Stream| {
            session.0.kept.lock()[0].0 -= KEPT_TIME;
        };
        assert!(!is_taken_again(6, age).await);
        let close = async |session: &NodeSession, served: &mut Stream| {
            served.finish().await.unwrap();
            arrival(session).await;
        };
        assert!(!is_taken_again(6, close).await);
        let chatter = async |session: &NodeSession, served: &mut Stream| {
            served.send_block(b"unasked").await.unwrap();
            arrival(session).await;
        };
        assert!(!is_taken_again(6, chatter).await);
    }
}
