//! The streams that the controller and other nodes open to this node, and who may open which.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use planaria_coding::Portion;
use planaria_wire::message::v2::Request;
use planaria_wire::message::{MAX_OPENING_BYTES, Opening};
use planaria_wire::{Connection, Inbound, NodeId, Protocol, Stream, decode};
use tokio::sync::{Semaphore, mpsc};
use tracing::debug;

use crate::gateway;
use crate::session::Session;

/// Streams in hand at once, for the controller and for everyone else, so that strangers cannot
/// crowd out reads and writes.
const MAX_STREAMS: usize = 2048;
const OPENING_TIMEOUT: Duration = Duration::from_secs(10);

/// Who has opened a stream.
#[derive(Clone, Copy)]
struct Opener {
    id: NodeId,
    is_on_session_connection: bool,
}

impl Opener {
    /// On another connection, a controller with this key may be one that has been replaced.
    fn is_trusted(self, session: &Session) -> bool {
        self.id == session.controller.id
            && (self.is_on_session_connection || !session.is_fenced.load(Relaxed))
    }
}

/// Serves each stream that arrives, until the endpoint closes.
pub(crate) async fn accept(
    session: &Arc<Session>,
    connection: &Connection,
    inbound: &mut mpsc::Receiver<Inbound>,
) {
    let [for_peers, for_controller] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_STREAMS)));
    while let Some(Inbound { from, stream }) = inbound.recv().await {
        let opener = Opener {
            id: from.id,
            is_on_session_connection: connection.carries(&stream),
        };
        let places = match opener.is_trusted(session) {
            true => &for_controller,
            false => &for_peers,
        };
        let Ok(place) = places.clone().try_acquire_owned() else {
            debug!(peer = %from.id, "refused a stream: {MAX_STREAMS} are open");
            continue;
        };
        let shared = session.clone();
        session.spawn(async move {
            if let Err(error) = serve(&shared, opener, stream).await {
                debug!(peer = %from.id, "a stream ended early: {error}");
            }
            drop(place);
        });
    }
}

async fn serve(session: &Session, opener: Opener, mut stream: Stream) -> io::Result<()> {
    let opening = tokio::time::timeout(OPENING_TIMEOUT, stream.receive_block(MAX_OPENING_BYTES));
    let opening = session.until_ended(async { opening.await? }).await?;
    if stream.protocol() == Protocol::V2 {
        return serve_requests(session, opener, session.paced(stream), opening).await;
    }
    let opening = decode(&opening)?;
    if let Opening::Pull(job, port) = opening {
        let pull = session.switchboard.connect(job, port, opener.id, stream);
        return session.until_ended(pull).await;
    }
    let (mut stream, is_trusted) = (session.paced(stream), opener.is_trusted(session));
    match opening {
        Opening::Read { holding, stripes } if is_trusted => {
            let read = gateway::read(session, &mut stream, holding, stripes, Portion::WHOLE);
            session.until_ended(read).await?;
        }
        Opening::Write {
            object,
            index,
            code,
        } if is_trusted => gateway::write(session, &mut stream, object, index, code).await?,
        _ => return Err(io::ErrorKind::PermissionDenied.into()),
    }
    session.until_ended(stream.finish()).await
}

/// Answers `request` and those that follow it, until one fails or the controller ends the stream.
async fn serve_requests(
    session: &Session,
    opener: Opener,
    mut stream: Stream,
    mut request: Bytes,
) -> io::Result<()> {
    while opener.is_trusted(session) {
        match decode(&request)? {
            Request::ReadPortion {
                holding,
                stripes,
                portion,
            } => {
                let read = gateway::read(session, &mut stream, holding, stripes, portion);
                session.until_ended(read).await?;
            }
            Request::WriteSmall {
                object,
                index,
                code,
            } => gateway::write(session, &mut stream, object, index, code).await?,
            _ => break,
        }
        let next = session.until_ended(stream.receive_block(MAX_OPENING_BYTES));
        let Ok(next) = next.await else {
            return Ok(());
        };
        request = next;
    }
    Err(io::ErrorKind::PermissionDenied.into())
}
