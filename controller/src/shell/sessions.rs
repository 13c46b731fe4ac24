//! Admitting nodes, and carrying each one's commands and reports.

use std::io;

use std::sync::Arc;
use std::time::Duration;

use planaria_wire::message::{
    Admission, Command, Holding, MAX_FRAGMENTS, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening,
    Report,
};
use planaria_wire::{
    Address, Contact, Heartbeat, Inbound, NodeId, Receiver, Secret, Sender, Stream,
};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{debug, warn};

use super::Handle;
use super::driver::Session;
use crate::machine::Event;

const MAX_NODES: usize = 4096;
/// Streams that have not shown a token yet.
const MAX_STRANGERS: usize = 1024;
const OPENING_TIMEOUT: Duration = Duration::from_secs(5);
/// A join can be answered with a command for every fragment. The queue takes memory only as it fills.
const COMMAND_QUEUE: usize = 2 * MAX_FRAGMENTS;

struct Gate {
    handle: Handle,
    secret: Secret,
    heartbeat: Heartbeat,
    nodes: Semaphore,
    stop: CancellationToken,
}

pub(super) async fn accept(
    mut inbound: mpsc::Receiver<Inbound>,
    handle: Handle,
    secret: Secret,
    heartbeat: Heartbeat,
    stop: CancellationToken,
) {
    let nodes = Semaphore::new(MAX_NODES);
    let gate = Arc::new(Gate {
        handle,
        secret,
        heartbeat,
        nodes,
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
            if let Some(Err(error)) = gate
                .stop
                .run_until_cancelled(gate.admit(from, stream, place))
                .await
            {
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
        let opening = tokio::time::timeout(OPENING_TIMEOUT, stream.receive(MAX_OPENING_BYTES));
        let Opening::Join { secret, address } = opening.await?? else {
            return Err(io::ErrorKind::PermissionDenied.into());
        };
        let seat = match secret == self.secret {
            true => self
                .nodes
                .try_acquire()
                .map_err(|_| format!("it has its limit of {MAX_NODES} nodes")),
            false => Err("the join token is wrong; use tokens/join from its data folder".into()),
        };
        let admission: Admission = seat.as_ref().map(|_| self.heartbeat).map_err(String::clone);
        stream.send(&admission).await?;
        if let Err(reason) = admission {
            warn!(peer = %from.id, address = %from.address, "refused a node: {reason}");
            return stream.finish().await;
        }
        drop(place);
        if is_loopback(address) && !is_loopback(from.address) {
            warn!(node = %from.id, "a node at {} listens on loopback, where nodes on other machines cannot reach it: give it --listen 0.0.0.0:PORT", from.address);
        }
        let address = reachable(address, from.address);
        self.serve(Contact { address, ..from }, stream).await
    }

    async fn serve(&self, contact: Contact, stream: Stream) -> io::Result<()> {
        let (mut receiver, sender) = stream.patience(self.heartbeat.silence).split();
        let (inventory, free) = inventory(&mut receiver).await?;
        let (commands, queue) = mpsc::channel(COMMAND_QUEUE);
        let ended = self.stop.child_token();
        let session = Session {
            commands: commands.clone(),
            ended: ended.clone(),
            heard: Instant::now(),
        };
        let open = self
            .handle
            .mailbox
            .tell(move |driver| driver.open_session(contact, inventory, free, session));
        open.await.map_err(io::Error::other)?;

        let node = contact.id;
        let error = tokio::select! {
            () = ended.cancelled() => io::Error::other("it does not keep up with its commands"),
            Err(error) = self.listen(node, receiver, &commands) => error,
            Err(error) = self.speak(sender, queue) => error,
        };
        let reason = match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::WriteZero => {
                "its connection closed".into()
            }
            _ => error.to_string(),
        };
        let close = self.handle.mailbox.tell(move |driver| {
            if driver.current(node, &commands).is_some() {
                driver.close_session(node, &reason);
            }
        });
        close.await.map_err(io::Error::other)
    }

    async fn listen(
        &self,
        node: NodeId,
        mut receiver: Receiver,
        commands: &mpsc::Sender<Command>,
    ) -> io::Result<()> {
        loop {
            let report = receiver.receive(MAX_MESSAGE_BYTES).await?;
            let commands = commands.clone();
            let hear = self.handle.mailbox.tell(move |driver| {
                if let Some(session) = driver.current(node, &commands) {
                    session.heard = Instant::now();
                    driver.handle(Event::Report(node, report));
                }
            });
            hear.await.map_err(io::Error::other)?;
        }
    }

    async fn speak(&self, sender: Sender, mut queue: mpsc::Receiver<Command>) -> io::Result<()> {
        // A node that is working through a long list of deletions reads slowly, and still speaks.
        let mut sender = sender.patience(self.heartbeat.silence.saturating_mul(12));
        loop {
            let next = tokio::time::timeout(self.heartbeat.interval(), queue.recv()).await;
            sender
                .send(&next.ok().flatten().unwrap_or(Command::Heartbeat))
                .await?;
        }
    }
}

async fn inventory(receiver: &mut Receiver) -> io::Result<(Vec<Holding>, u64)> {
    let mut inventory = Vec::new();
    loop {
        match receiver.receive(MAX_MESSAGE_BYTES).await? {
            Report::Inventory(page) if !page.is_empty() && inventory.len() <= MAX_FRAGMENTS => {
                inventory.extend(page);
            }
            Report::Heartbeat { free, .. } => return Ok((inventory, free)),
            _ => {
                return Err(io::Error::other(
                    "its inventory is too long or out of order",
                ));
            }
        }
    }
}

/// Where other nodes can dial a node that listens on `listening` and connected from `seen`.
///
/// A node on every interface is reachable at the address that it connected from. But if that is
/// loopback, the node is on the controller's machine, and only each peer knows what it calls that
/// machine: the host stays unspecified, and the peer fills it in.
fn reachable(listening: Address, seen: Address) -> Address {
    if is_loopback(seen) {
        listening
    } else {
        listening.or_host_of(seen)
    }
}

fn is_loopback(address: Address) -> bool {
    address
        .socket()
        .is_none_or(|socket| socket.ip().is_loopback())
}
