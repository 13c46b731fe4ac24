//! Deciding whether a peer that asks for a session gets one.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use planaria_protocol::{Address, Contact, Heartbeat, Opening, Reply, Secret};
use planaria_wire::{Inbound, Stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

use super::Handle;
use super::foreign::{self, OwedRefusals};
use super::probes::Prober;
use super::session::Session;
use crate::machine::internal::Event;

const MAX_NODES: usize = 4096;
/// How many streams may be open that have not shown a token yet.
const MAX_STRANGERS: usize = 1024;
const OPENING_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a node's session has to show that it is alive, when its key asks for another.
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// How many fragments the inventories in memory may be expected to have, and how long a node waits
/// for its turn. After a start all nodes come at once, with far more than the catalog itself takes.
const INVENTORY_BUDGET: usize = 1 << 19;
const TURN_TIMEOUT: Duration = Duration::from_secs(20);

/// What a node must show to join, and what it is told.
pub(super) struct JoinTerms {
    pub(super) secret: Secret,
    pub(super) heartbeat: Heartbeat,
    pub(super) epoch: Option<u64>,
}

/// What all of one term's sessions share.
pub(super) struct Gate {
    pub(super) handle: Handle,
    pub(super) terms: JoinTerms,
    nodes: Semaphore,
    inventories: Arc<Semaphore>,
    pub(super) refusals: OwedRefusals,
    pub(super) stop: CancellationToken,
}

pub(super) async fn accept(
    mut inbound: mpsc::Receiver<Inbound>,
    handle: Handle,
    terms: JoinTerms,
    stop: CancellationToken,
) {
    let nodes = Semaphore::new(MAX_NODES);
    let gate = Arc::new(Gate {
        handle,
        terms,
        nodes,
        inventories: Arc::new(Semaphore::new(INVENTORY_BUDGET)),
        refusals: OwedRefusals::default(),
        stop,
    });
    let (strangers, tasks) = (Arc::new(Semaphore::new(MAX_STRANGERS)), TaskTracker::new());
    while let Some(Some(Inbound { from, stream })) =
        gate.stop.run_until_cancelled(inbound.recv()).await
    {
        let Ok(place) = strangers.clone().try_acquire_owned() else {
            continue;
        };
        let gate = gate.clone();
        tasks.spawn(async move {
            let admit = gate.admit(from, stream, place);
            if let Some(Err(error)) = gate.stop.run_until_cancelled(admit).await {
                debug!(peer = %from.id, "no session: {error}");
            }
        });
    }
    tasks.close();
    tasks.wait().await;
}

impl Gate {
    async fn admit(
        &self,
        from: Contact,
        mut stream: Stream,
        place: OwnedSemaphorePermit,
    ) -> io::Result<()> {
        let opening = tokio::time::timeout(OPENING_TIMEOUT, stream.receive_opening_to_controller());
        let (secret, address) = match opening.await?? {
            Opening::Join { secret, address } => (secret, address),
            other => {
                let gateways = &self.handle.gateways;
                return Box::pin(gateways.serve(&self.handle, from, other, stream, place)).await;
            }
        };
        let seat = match secret == self.terms.secret {
            true if self.refusals.take(from.id) => Err(foreign::REASON.into()),
            true => (self.nodes.try_acquire())
                .map_err(|_| format!("it has its limit of {MAX_NODES} nodes")),
            false => Err("the join token is wrong; use tokens/join from its data folder".into()),
        };
        if let Err(reason) = seat {
            warn!(peer = %from.id, address = %from.address, "refused a node: {reason}");
            stream.send(&Reply::Refused(reason)).await?;
            return stream.finish().await;
        }
        drop(place);
        if is_loopback(address) && !is_loopback(from.address) {
            warn!(node = %from.id, "a node at {} listens on loopback, so nodes on other machines can neither dial it nor punch a hole to it: leave out --listen, or give it 0.0.0.0:PORT", from.address);
        }
        let address = dialable(address, from.address);
        let contact = Contact { address, ..from };
        // A node that has moved waits for both, and its old session may end meanwhile.
        let mut prober = Prober::new(&self.handle.endpoint, contact, from.address);
        let (is_copy, ()) = tokio::join!(self.is_copy(contact), prober.probe_at_join());
        if is_copy {
            // A node that cannot be deferred would stop at any reply but an admission, and this may pass.
            if stream.features().retries_joins {
                let reason = "a running node has the same key. If this node runs on a copy of \
                              its folder, stop this one, or give it an empty --data";
                stream.send(&Reply::Deferred(reason.into())).await?;
            }
            return stream.finish().await;
        }
        let turn = self.turn(contact).await?;
        Session::serve(self, contact, prober, stream, turn).await
    }

    /// Waits for room in memory for the node's inventory, going by what the catalog has on it.
    async fn turn(&self, Contact { id, .. }: Contact) -> io::Result<OwnedSemaphorePermit> {
        let expected = (self.handle.mailbox).read(move |driver| driver.machine.fragments_on(id));
        let expected = expected.await.map_err(io::Error::other)?;
        let turn =
            (self.inventories.clone()).acquire_many_owned(expected.min(INVENTORY_BUDGET) as u32);
        (tokio::time::timeout(TURN_TIMEOUT, turn).await?).map_err(io::Error::other)
    }

    /// Whether another process has a session under this key. A process keeps one session at a time,
    /// so any answer on the old one is from another. With no answer, the node has restarted.
    async fn is_copy(&self, Contact { id, address }: Contact) -> bool {
        let mailbox = &self.handle.mailbox;
        let Ok(Some(answer)) = mailbox.read(move |driver| driver.sessions.ping(id)).await else {
            return false;
        };
        let is_copy = matches!(tokio::time::timeout(PING_TIMEOUT, answer).await, Ok(Ok(())));
        if is_copy {
            mailbox.report(Event::Copied(id, address)).await;
        }
        is_copy
    }
}

/// Where other nodes can dial a node that listens on `listening` and connected from `seen`.
///
/// A node on every interface is reachable at the address that it connected from. But if that is
/// loopback, the node is on the controller's machine, and only each peer knows what it calls that
/// machine: the host stays unspecified, and the peer fills it in.
fn dialable(listening: Address, seen: Address) -> Address {
    if is_loopback(seen) {
        listening
    } else {
        listening.or_host_of(seen)
    }
}

pub(super) fn is_loopback(address: Address) -> bool {
    address
        .socket()
        .is_none_or(|socket| socket.ip().is_loopback())
}
