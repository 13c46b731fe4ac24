//! The streams that the controller and other nodes open to this node, and who may open which.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use planaria_coding::Portion;
use planaria_wire::message::v2::Request;
use planaria_wire::message::{MAX_OPENING_BYTES, Opening};
use planaria_wire::{Connection, Contact, Inbound, Protocol, Stream, decode};
use tokio::sync::{Semaphore, mpsc};
use tracing::debug;

use crate::gateway;
use crate::session::Session;

/// Streams in hand at once, for the controller and for everyone else, so that strangers cannot
/// crowd out reads and writes.
const MAX_STREAMS: usize = 2048;
const OPENING_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves each stream that arrives, until the endpoint closes.
pub(crate) async fn accept(
    session: &Arc<Session>,
    connection: &Connection,
    inbound: &mut mpsc::Receiver<Inbound>,
) {
    let [for_peers, for_controller] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_STREAMS)));
    while let Some(Inbound { from, stream }) = inbound.recv().await {
        // On another connection, a controller with this key may be one that has been replaced.
        let trusted = from.id == session.controller.id
            && (connection.carries(&stream) || !session.is_fenced.load(Relaxed));
        let places = if trusted { &for_controller } else { &for_peers };
        let Ok(place) = places.clone().try_acquire_owned() else {
            debug!(peer = %from.id, "refused a stream: {MAX_STREAMS} are open");
            continue;
        };
        let shared = session.clone();
        session.spawn(async move {
            if let Err(error) = serve(&shared, from, trusted, stream).await {
                debug!(peer = %from.id, "a stream ended early: {error}");
            }
            drop(place);
        });
    }
}

async fn serve(
    session: &Session,
    from: Contact,
    trusted: bool,
    mut stream: Stream,
) -> io::Result<()> {
    let opening = tokio::time::timeout(OPENING_TIMEOUT, stream.receive_block(MAX_OPENING_BYTES));
    let opening = session.until_ended(async { opening.await? }).await?;
    if stream.protocol() == Protocol::V2 {
        return match decode(&opening)? {
            Request::ReadPortion {
                holding,
                stripes,
                portion,
            } if trusted => {
                let read = gateway::read(session, stream, holding, stripes, portion);
                session.until_ended(read).await
            }
            _ => Err(io::ErrorKind::PermissionDenied.into()),
        };
    }
    match decode(&opening)? {
        Opening::Pull(job, port) => {
            let pull = session.switchboard.connect(job, port, from.id, stream);
            session.until_ended(pull).await
        }
        Opening::Read { holding, stripes } if trusted => {
            let read = gateway::read(session, stream, holding, stripes, Portion::WHOLE);
            session.until_ended(read).await
        }
        Opening::Write {
            object,
            index,
            code,
        } if trusted => gateway::write(session, stream, object, index, code).await,
        _ => Err(io::ErrorKind::PermissionDenied.into()),
    }
}
