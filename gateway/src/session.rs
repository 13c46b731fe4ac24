//! A node's session as puts and gets see it, with the streams that they keep for each other.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use planaria_protocol::internal::Grant;
use planaria_protocol::{Contact, Features, Opening};
use planaria_wire::{Endpoint, Stream};
use tokio_util::sync::CancellationToken;

use crate::forwarder::Forwarder;

const KEPT_STREAMS: usize = 32;
/// A node waits twice as long for a stream's next request.
const KEPT_TIME: Duration = Duration::from_secs(300);
/// A stream that has carried more may have a grown window, which others need.
const KEPT_BYTES: u64 = 128 << 10;

/// One session of one node. Clones share it.
#[derive(Clone)]
pub struct NodeSession(Arc<Shared>, Option<Box<Grant>>);

struct Shared {
    features: Features,
    serves_excerpts: bool,
    ended: CancellationToken,
    forwarder: Option<Forwarder>,
    /// Opening a stream costs more than the transfer of a small fragment. The newest is last.
    kept: Mutex<Vec<(Instant, Stream)>>,
}

impl NodeSession {
    /// A session with these features, which lasts until `ended` is cancelled.
    #[doc(hidden)]
    pub fn with_features(features: Features, ended: CancellationToken) -> Self {
        Self::of(features, false, ended, None)
    }

    /// The session of a node that is newer than 0.2, and so also serves excerpts.
    #[doc(hidden)]
    pub fn with_excerpts(ended: CancellationToken) -> Self {
        Self::of(Features::ALL, true, ended, None)
    }

    /// A session as a gateway in another process sees it. `forwarder` is the controller, for a node
    /// that knows no grants. It takes one opening on each stream, as a node of 0.1 does.
    pub(crate) fn for_grants(forwarder: Option<Contact>, ended: CancellationToken) -> Self {
        match forwarder.map(Forwarder::new) {
            None => Self::with_excerpts(ended),
            forwarder => Self::of(Features::NONE, false, ended, forwarder),
        }
    }

    fn of(
        features: Features,
        serves_excerpts: bool,
        ended: CancellationToken,
        forwarder: Option<Forwarder>,
    ) -> Self {
        let shared = Shared {
            features,
            serves_excerpts,
            ended,
            forwarder,
            kept: Mutex::default(),
        };
        Self(Arc::new(shared), None)
    }

    /// The same session, with the grant that each opening is to show.
    pub(crate) fn with_grant(&self, grant: Grant) -> Self {
        Self(self.0.clone(), Some(Box::new(grant)))
    }

    /// Stands in for the session of a node that has none.
    #[doc(hidden)]
    pub fn ended() -> Self {
        let session = Self::unknown();
        session.0.ended.cancel();
        session
    }

    /// Stands in for a session of which nothing is known.
    pub(crate) fn unknown() -> Self {
        Self::with_features(Features::NONE, CancellationToken::new())
    }

    /// Whether this gateway is in another process than the controller.
    pub(crate) fn is_granted(&self) -> bool {
        self.1.is_some()
    }

    pub(crate) fn reuses_streams(&self) -> bool {
        self.0.features.reuses_streams
    }

    pub(crate) fn serves_excerpts(&self) -> bool {
        self.0.serves_excerpts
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

    /// Sends an opening to the node, on a kept stream if it can go on one.
    pub(crate) async fn open(
        &self,
        endpoint: &Endpoint,
        node: Contact,
        opening: &Opening,
    ) -> io::Result<Stream> {
        let show = |grant| Opening::Granted(grant, Box::new(opening.clone()));
        let granted = self.1.clone().map(show);
        let opening = granted.as_ref().unwrap_or(opening);
        let kept = opening.reuses_stream().then(|| self.take_kept());
        let Some(mut stream) = kept.flatten() else {
            // The box keeps the state of a dial out of every request's future.
            let opened = match &self.0.forwarder {
                Some(forwarder) => Box::pin(forwarder.open(endpoint, opening)).await,
                None => Box::pin(endpoint.open_stream(node, opening, None)).await,
            };
            return opened.map_err(io::Error::other);
        };
        stream.send_opening(opening).await.map(|()| stream)
    }

    /// Takes a stream whose request has been answered in full, with so many bytes of fragment data.
    pub(crate) fn keep(&self, stream: Stream, bytes: u64) {
        let mut kept = self.0.kept.lock();
        let is_reusable = stream.is_reusable() && self.reuses_streams();
        if is_reusable && bytes <= KEPT_BYTES && kept.len() < KEPT_STREAMS {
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
    use planaria_protocol::{Holding, Tag, Transport};
    use planaria_wire::Identity;

    use super::*;

    /// Runs `spoil` on a stream that has been kept, and returns whether it can still be taken.
    async fn is_taken_again(
        bytes: u64,
        spoil: impl AsyncFnOnce(&NodeSession, &mut Stream),
    ) -> bool {
        let bind = async |seed| {
            let identity = Identity::from_seed([seed; 32]);
            let bound = Endpoint::listen(&identity, Transport::Memory.loopback());
            bound.await.unwrap()
        };
        let ((gateway, _), (node, mut inbound)) = (bind(1).await, bind(2).await);
        let request = Opening::ReadPortion(
            Holding {
                object: ObjectId::from_bytes([1; 16]),
                index: FragmentIndex::new(0),
                tag: Tag::UNKNOWN,
                copy: 0,
            },
            0..1,
            Portion::WHOLE,
        );
        let session = NodeSession::with_features(Features::ALL, CancellationToken::new());
        let mut stream = (session.open(&gateway, node.contact(), &request).await).unwrap();
        let mut served = inbound.recv().await.unwrap().stream;
        served.receive_opening().await.unwrap();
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
