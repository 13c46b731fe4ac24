//! One connection as the rest of an endpoint sees it: the way to open streams on it, how it reaches
//! its peer, and when that peer was last heard.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use libp2p::swarm::ConnectionId;
use planaria_protocol::Contact;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use crate::error::{closed, unreachable};
use crate::protocol::Offer;
use crate::{DialError, Protocol, Stream};

/// Where a newly opened stream is to be delivered.
pub(crate) type Opened = oneshot::Sender<io::Result<Stream>>;

/// How a connection reaches its peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// One end dialled the other.
    Dialled,
    /// The two met through a relay, and have punched a hole since.
    Punched,
    /// Every byte passes through a relay.
    Relayed,
}

#[derive(Clone, Debug)]
pub(crate) struct Opener {
    pub(crate) connection: ConnectionId,
    /// The peer, with the address at the connection's other end. That may be a relay's.
    pub(crate) peer: Contact,
    pub(crate) path: Path,
    pub(crate) heard: Heard,
    pub(crate) requests: mpsc::Sender<(Offer, Opened)>,
}

impl Opener {
    /// Opens a stream and sends its first frame. As a rule it does not wait for the peer.
    pub(crate) async fn open(&self, offer: Offer, opening: Vec<u8>) -> Result<Stream, DialError> {
        let mut stream = self.open_empty(offer).await?;
        let sent = stream.send_encoded(opening).await;
        sent.map(|()| stream).map_err(|e| unreachable(&e))
    }

    /// Waits for the peer to accept a stream that says nothing, which a peer of any version does.
    pub(crate) async fn ping(&self) -> Result<(), DialError> {
        let mut stream = self.open_empty(Offer::up_to(Protocol::V1)).await?;
        stream.accepted().await.map_err(|e| unreachable(&e))
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.requests.is_closed()
    }

    pub(crate) async fn open_empty(&self, offer: Offer) -> Result<Stream, DialError> {
        let (opened, stream) = oneshot::channel();
        self.requests.send((offer, opened)).await.map_err(closed)?;
        let mut stream = stream.await.map_err(closed)?.map_err(|e| unreachable(&e))?;
        stream.path = self.path;
        Ok(stream)
    }
}

/// When any stream of a connection last received something. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Heard {
    pub(crate) established: Instant,
    nanoseconds_later: Arc<AtomicU64>,
    is_doubted: Arc<AtomicBool>,
}

impl Heard {
    pub(crate) fn now() -> Self {
        Self {
            established: Instant::now(),
            nanoseconds_later: Arc::default(),
            is_doubted: Arc::default(),
        }
    }

    pub(crate) fn note(&self) {
        let later = self.established.elapsed().as_nanos() as u64;
        self.nanoseconds_later.fetch_max(later, Relaxed);
        self.is_doubted.store(false, Relaxed);
    }

    /// Keeps new streams off the connection until it is heard again.
    pub(crate) fn doubt(&self) {
        self.is_doubted.store(true, Relaxed);
    }

    pub(crate) fn is_doubted(&self) -> bool {
        self.is_doubted.load(Relaxed)
    }

    pub(crate) fn last(&self) -> Instant {
        self.established + Duration::from_nanos(self.nanoseconds_later.load(Relaxed))
    }
}
