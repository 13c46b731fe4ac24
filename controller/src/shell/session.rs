//! One node's session: its greeting, and what goes up and down.

use std::io;
use std::sync::Arc;

use planaria_protocol::{Contact, Instruction, MAX_FRAGMENTS, Notice, Reply};
use planaria_wire::{Receiver, Sender, Stream};
use tokio::sync::{Notify, OwnedSemaphorePermit, mpsc};
use tracing::warn;

use super::admission::Gate;
use super::driver::Driver;
use super::foreign;
use super::probes::Prober;
use super::session_table::Controls;
use crate::machine::internal::Greeting;

/// A join can be answered with two instructions for every fragment. The queue takes memory only as it
/// fills.
const INSTRUCTION_QUEUE: usize = 4 * MAX_FRAGMENTS;
/// How many things a node may say of itself as it joins, beside its inventory and its notes.
const MAX_GREETING_NOTICES: usize = 16;
/// The deletion notes of a node with this much would cover thousands of millions of objects.
const MAX_NOTE_BYTES: usize = 1 << 29;
/// An inventory above this size is given room for the longest. The allocator maps so large a buffer by
/// itself and returns it to the system, where it would keep a smaller one for each of its arenas.
const LARGE_INVENTORY: usize = 1 << 14;

pub(super) struct Session<'a> {
    gate: &'a Gate,
    contact: Contact,
    controls: Arc<Controls>,
}

impl Session<'_> {
    /// Serves a node that has been admitted, until its session ends. `turn` is its room in memory for
    /// its inventory.
    pub(super) async fn serve(
        gate: &Gate,
        contact: Contact,
        mut prober: Prober<'_>,
        mut stream: Stream,
        turn: OwnedSemaphorePermit,
    ) -> io::Result<()> {
        let (instructions, queue) = mpsc::channel(INSTRUCTION_QUEUE);
        let controls = Arc::new(Controls {
            instructions,
            ended: gate.stop.child_token(),
            probe_wanted: Notify::new(),
        });
        let session = Session {
            gate,
            contact,
            controls: controls.clone(),
        };
        let (node, handle, heartbeat) = (contact.id, &gate.handle, gate.terms.heartbeat);
        let mut greeting = Greeting::new(contact, stream.features());
        if turn.num_permits() > LARGE_INVENTORY {
            greeting.inventory.reserve(MAX_FRAGMENTS);
        }
        stream.send(&Reply::Admitted(heartbeat)).await?;
        if let Some(epoch) = gate.terms.epoch {
            stream.send_message(&Instruction::Epoch(epoch)).await?;
        }
        handle.endpoint.prefer(node, &mut stream).await;
        let (mut receiver, mut sender) = stream.patience(heartbeat.silence).split();
        hear_greeting(&mut receiver, &mut greeting).await?;
        let judge = |driver: &mut Driver| (driver.machine.is_foreign(&greeting), greeting);
        let judged = handle.mailbox.read(judge).await;
        let (is_foreign, mut greeting) = judged.map_err(io::Error::other)?;
        if is_foreign {
            return session.turn_away(&greeting, receiver, sender).await;
        }
        sender.send_message(&Instruction::Welcome).await?;

        let admission = prober.admit(&mut greeting);
        let gateways = handle.gateways.clone();
        let open = move |driver: &mut Driver| {
            (gateways.issuer()).open(&greeting, &controls.instructions, &controls.ended);
            driver.open_session(greeting, controls);
            drop(turn);
        };
        handle.mailbox.tell(open).await.map_err(io::Error::other)?;

        let (ended, wanted) = (&session.controls.ended, &session.controls.probe_wanted);
        let report = |event| session.tell(move |driver| driver.handle(event));
        let error = tokio::select! {
            () = ended.cancelled() => io::Error::other("it does not keep up with its commands"),
            Err(error) = session.listen(receiver) => error,
            Err(error) = session.speak(sender, queue) => error,
            Err(error) = prober.keep_probing(&admission, wanted, report) => error,
        };
        let reason = match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::WriteZero => {
                "its connection closed".into()
            }
            _ => error.to_string(),
        };
        let close = move |driver: &mut Driver| driver.close_session(node, &reason);
        session.tell(close).await
    }

    async fn turn_away(
        &self,
        greeting: &Greeting,
        mut receiver: Receiver,
        mut sender: Sender,
    ) -> io::Result<()> {
        let Contact { id, address } = self.contact;
        // A node that tells of its disk is new enough to understand the instruction.
        if !(greeting.notices.iter()).any(|notice| matches!(notice, Notice::Disk { .. })) {
            self.gate.refusals.add(id);
            return Ok(());
        }
        warn!(peer = %id, %address, "refused a node: {}", foreign::REASON);
        sender.send_message(&Instruction::Foreign).await?;
        // Closing first could lose the instruction on its way.
        let closed = async { while receiver.receive_message::<Notice>().await.is_ok() {} };
        Ok(tokio::time::timeout(self.gate.terms.heartbeat.silence, closed).await?)
    }

    /// Has the driver do something, unless a later session of the node has taken this one's place.
    async fn tell(&self, task: impl FnOnce(&mut Driver) + Send + 'static) -> io::Result<()> {
        let (node, controls) = (self.contact.id, self.controls.clone());
        let told = self.gate.handle.mailbox.tell(move |driver| {
            if driver.sessions.is_current(node, &controls) {
                task(driver);
            }
        });
        told.await.map_err(io::Error::other)
    }

    async fn listen(&self, mut receiver: Receiver) -> io::Result<()> {
        loop {
            let (node, notice) = (self.contact.id, receiver.receive_message().await?);
            self.tell(move |driver| driver.hear(node, notice)).await?;
        }
    }

    async fn speak(
        &self,
        sender: Sender,
        mut queue: mpsc::Receiver<Instruction>,
    ) -> io::Result<()> {
        // A node that is working through a long list of deletions reads slowly, and still speaks.
        let heartbeat = self.gate.terms.heartbeat;
        let mut sender = sender.patience(heartbeat.silence.saturating_mul(12));
        loop {
            let next = tokio::time::timeout(heartbeat.interval(), queue.recv()).await;
            let next = next.ok().flatten().unwrap_or(Instruction::Heartbeat);
            sender.send_message(&next).await?;
        }
    }
}

/// Reads all that a node says before its first heartbeat.
async fn hear_greeting(receiver: &mut Receiver, greeting: &mut Greeting) -> io::Result<()> {
    let (mut notes, mut note_bytes) = (Vec::new(), 0);
    while greeting.inventory.len() <= 2 * MAX_FRAGMENTS
        && (notes.len() <= 2 * MAX_FRAGMENTS && note_bytes <= MAX_NOTE_BYTES)
        && greeting.notices.len() <= MAX_GREETING_NOTICES
    {
        match receiver.receive_message().await? {
            Notice::Inventory(page) if !page.is_empty() => greeting.inventory.extend(page),
            Notice::Holdings(page) if !page.is_empty() => greeting.add_holdings(page),
            Notice::Notes(page) if !page.is_empty() => {
                note_bytes += page.iter().map(|it| it.1.as_bytes().len()).sum::<usize>();
                notes.extend(page);
            }
            Notice::Heartbeat { free, .. } => {
                greeting.free = free;
                greeting.notices.push(Notice::Notes(notes));
                return Ok(());
            }
            Notice::Holdings(_)
            | Notice::Progress { .. }
            | Notice::Finished { .. }
            | Notice::Stored(_)
            | Notice::Gone(_)
            | Notice::Header(..) => break,
            notice => greeting.notices.push(notice),
        }
    }
    Err(io::Error::other(
        "its inventory is too long or out of order",
    ))
}
