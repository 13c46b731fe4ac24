//! The streams that the controller, gateways and other nodes open to this node, and who may open which.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use planaria_coding::Portion;
use planaria_protocol::internal::Allowance;
use planaria_protocol::{NodeId, Opening};
use planaria_wire::{Connection, Inbound, Stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tracing::debug;

use crate::session::Session;
use crate::transfers;

/// Streams in hand at once, for the controller and for everyone else, so that strangers cannot
/// crowd out reads and writes.
const MAX_STREAMS: usize = 2048;
/// Streams that have shown a grant. Each gateway keeps a few open for its next requests.
const MAX_GRANTED_STREAMS: usize = 8192;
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

/// A stream's place among those that the node has in hand.
struct Place {
    held: OwnedSemaphorePermit,
    for_bearers: Arc<Semaphore>,
}

impl Place {
    /// The stream has shown a grant, and so is no stranger's.
    fn move_to_bearers(&mut self) -> io::Result<()> {
        if !Arc::ptr_eq(self.held.semaphore(), &self.for_bearers) {
            let place = self.for_bearers.clone().try_acquire_owned();
            self.held = place.map_err(|_| io::Error::other("too many streams have grants"))?;
        }
        Ok(())
    }
}

/// Serves each stream that arrives, until the endpoint closes.
pub(crate) async fn accept(
    session: &Arc<Session>,
    connection: &Connection,
    inbound: &mut mpsc::Receiver<Inbound>,
) {
    let [for_peers, for_controller] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_STREAMS)));
    let for_bearers = Arc::new(Semaphore::new(MAX_GRANTED_STREAMS));
    while let Some(Inbound { from, stream }) = inbound.recv().await {
        let opener = Opener {
            id: from.id,
            is_on_session_connection: connection.carries(&stream),
        };
        let places = match opener.is_trusted(session) {
            true => &for_controller,
            false => &for_peers,
        };
        let Ok(held) = places.clone().try_acquire_owned() else {
            debug!(peer = %from.id, "refused a stream: {MAX_STREAMS} are open");
            continue;
        };
        let (shared, for_bearers) = (session.clone(), for_bearers.clone());
        session.spawn(async move {
            let mut place = Place { held, for_bearers };
            if let Err(error) = serve(&shared, opener, stream, &mut place).await {
                debug!(peer = %from.id, "a stream ended early: {error}");
            }
        });
    }
}

/// Answers a stream's opening. On a reusable stream it also answers those that follow, until one
/// fails or the peer ends the stream.
async fn serve(
    session: &Session,
    opener: Opener,
    mut stream: Stream,
    place: &mut Place,
) -> io::Result<()> {
    let first = tokio::time::timeout(OPENING_TIMEOUT, stream.receive_opening());
    let mut opening = session.until_ended(async { first.await? }).await?;
    if let Opening::Pull(job, port) = opening {
        let pull = session.switchboard.connect(job, port, opener.id, stream);
        return session.until_ended(pull).await;
    }
    let mut stream = session.paced(stream);
    loop {
        let allowance = match opening {
            Opening::Granted(grant, inner) => {
                let peers = (opener.id, session.resources.endpoint.contact().id);
                let check = session.grants.check(&grant, &inner, peers);
                let allowance = session.until_ended(check).await?;
                place.move_to_bearers()?;
                opening = *inner;
                allowance
            }
            _ if opener.is_trusted(session) => Allowance::UNLIMITED,
            _ => break,
        };
        let is_small = matches!(opening, Opening::WriteSmall(..));
        match opening {
            Opening::Read(holding, stripes) => {
                let read = transfers::read(
                    session,
                    &mut stream,
                    holding,
                    stripes,
                    Portion::WHOLE,
                    allowance,
                );
                session.until_ended(read).await?;
            }
            Opening::ReadPortion(holding, stripes, portion) => {
                let read =
                    transfers::read(session, &mut stream, holding, stripes, portion, allowance);
                session.until_ended(read).await?;
            }
            Opening::ReadExcerpts(holding, excerpts) => {
                let read =
                    transfers::read_excerpts(session, &mut stream, holding, excerpts, allowance);
                session.until_ended(read).await?;
            }
            Opening::Write(object, index, code) | Opening::WriteSmall(object, index, code) => {
                transfers::write(
                    session,
                    &mut stream,
                    object,
                    index,
                    code,
                    is_small,
                    allowance,
                )
                .await?
            }
            _ => break,
        }
        if !stream.is_reusable() {
            return session.until_ended(stream.finish()).await;
        }
        match session.until_ended(stream.receive_opening()).await {
            Ok(next) => opening = next,
            Err(_) => return Ok(()),
        }
    }
    Err(io::ErrorKind::PermissionDenied.into())
}
