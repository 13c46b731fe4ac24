//! One node's session: its greeting, what goes up and down, and whether it can be dialled.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use planaria_wire::message::v2::{Instruction, Notice, Reply};
use planaria_wire::message::{Command, MAX_FRAGMENTS, Report};
use planaria_wire::{Address, Contact, Heartbeat, Receiver, Sender, Stream};
use tokio::sync::{Notify, OwnedSemaphorePermit, mpsc};
use tokio_util::sync::CancellationToken;

use super::Handle;
use super::driver::{Driver, SessionHandle};
use crate::machine::{Event, Greeting};

/// A join can be answered with two commands for every fragment. The queue takes memory only as it
/// fills.
const COMMAND_QUEUE: usize = 4 * MAX_FRAGMENTS;
/// How many things a node may say of itself as it joins, beside its inventory.
const MAX_GREETING_NOTICES: usize = 16;
/// An inventory above this size is given room for the longest. The allocator maps so large a buffer by
/// itself and returns it to the system, where it would keep a smaller one for each of its arenas.
const LARGE_INVENTORY: usize = 1 << 14;
const PROBE_INTERVAL: Duration = Duration::from_secs(2);

pub(super) struct Session<'a> {
    pub(super) handle: &'a Handle,
    pub(super) heartbeat: Heartbeat,
    pub(super) epoch: Option<u64>,
    pub(super) contact: Contact,
    /// The address that the node connected from.
    pub(super) seen_at: Address,
}

impl Session<'_> {
    pub(super) async fn serve(
        &self,
        mut stream: Stream,
        turn: OwnedSemaphorePermit,
        ended: CancellationToken,
    ) -> io::Result<()> {
        let node = self.contact.id;
        let mut greeting = Greeting::new(self.contact, stream.protocol());
        if turn.num_permits() > LARGE_INVENTORY {
            greeting.inventory.reserve(MAX_FRAGMENTS);
        }
        greeting.probed = self.probe().await;
        stream.send(&Reply::Admitted(self.heartbeat)).await?;
        if let Some(epoch) = self.epoch {
            stream.say(&Instruction::Epoch(epoch)).await?;
        }
        self.handle.endpoint.prefer(node, &mut stream).await;
        let (mut receiver, sender) = stream.patience(self.heartbeat.silence).split();
        hear_greeting(&mut receiver, &mut greeting).await?;

        let reachable = greeting.probed.is_ok();
        let (commands, queue) = mpsc::channel(COMMAND_QUEUE);
        let doubt = Arc::new(Notify::new());
        let session = SessionHandle::new(
            commands.clone(),
            ended.clone(),
            doubt.clone(),
            greeting.protocol,
        );
        let open = move |driver: &mut Driver| {
            driver.open_session(greeting, session);
            drop(turn);
        };
        self.handle
            .mailbox
            .tell(open)
            .await
            .map_err(io::Error::other)?;

        let error = tokio::select! {
            () = ended.cancelled() => io::Error::other("it does not keep up with its commands"),
            Err(error) = self.listen(receiver, &commands) => error,
            Err(error) = self.speak(sender, queue) => error,
            Err(error) = self.keep_probing(reachable, &doubt, &commands) => error,
        };
        let reason = match error.kind() {
            io::ErrorKind::UnexpectedEof | io::ErrorKind::WriteZero => {
                "its connection closed".into()
            }
            _ => error.to_string(),
        };
        self.tell(&commands, move |driver| driver.close_session(node, &reason))
            .await
    }

    /// Has the driver do something, unless a later session of the node has taken this one's place.
    async fn tell(
        &self,
        commands: &mpsc::Sender<Instruction>,
        task: impl FnOnce(&mut Driver) + Send + 'static,
    ) -> io::Result<()> {
        let (node, commands) = (self.contact.id, commands.clone());
        let told = self.handle.mailbox.tell(move |driver| {
            if driver.is_current(node, &commands) {
                task(driver);
            }
        });
        told.await.map_err(io::Error::other)
    }

    async fn listen(
        &self,
        mut receiver: Receiver,
        commands: &mpsc::Sender<Instruction>,
    ) -> io::Result<()> {
        loop {
            let (node, notice) = (self.contact.id, receiver.hear().await?);
            self.tell(commands, move |driver| driver.hear(node, notice))
                .await?;
        }
    }

    async fn speak(
        &self,
        sender: Sender,
        mut queue: mpsc::Receiver<Instruction>,
    ) -> io::Result<()> {
        // A node that is working through a long list of deletions reads slowly, and still speaks.
        let mut sender = sender.patience(self.heartbeat.silence.saturating_mul(12));
        loop {
            let next = tokio::time::timeout(self.heartbeat.interval(), queue.recv()).await;
            let heartbeat = Instruction::Command(Command::Heartbeat);
            sender
                .say(&next.ok().flatten().unwrap_or(heartbeat))
                .await?;
        }
    }

    /// Dials the node when the machine has a doubt, and for as long as it is unreachable. It takes
    /// two failures to turn unreachable, since the first is usually a node that has just died.
    async fn keep_probing(
        &self,
        mut reachable: bool,
        doubt: &Notify,
        commands: &mpsc::Sender<Instruction>,
    ) -> io::Result<()> {
        loop {
            if reachable {
                doubt.notified().await;
                reachable = self.probe().await.is_ok();
            }
            tokio::time::sleep(PROBE_INTERVAL).await;
            if !reachable {
                let (node, probed) = (self.contact.id, self.probe().await);
                reachable = probed.is_ok();
                self.tell(commands, move |driver| {
                    driver.handle(Event::Probed(node, probed))
                })
                .await?;
            }
        }
    }

    async fn probe(&self) -> Result<(), String> {
        let address = self.contact.address.or_host_of(self.seen_at);
        let probed = self.handle.endpoint.probe(Contact {
            address,
            ..self.contact
        });
        probed.await.map_err(|error| error.to_string())
    }
}

/// Reads all that a node says before its first heartbeat.
async fn hear_greeting(receiver: &mut Receiver, greeting: &mut Greeting) -> io::Result<()> {
    while greeting.inventory.len() <= 2 * MAX_FRAGMENTS
        && greeting.notices.len() <= MAX_GREETING_NOTICES
    {
        match receiver.hear().await? {
            Notice::Inventory(page) if !page.is_empty() => greeting.inventory.extend(page),
            Notice::Report(Report::Inventory(page)) if !page.is_empty() => {
                greeting.add_holdings(page)
            }
            Notice::Report(Report::Heartbeat { free, .. }) => {
                greeting.free = free;
                return Ok(());
            }
            Notice::Report(_) => break,
            notice => greeting.notices.push(notice),
        }
    }
    Err(io::Error::other(
        "its inventory is too long or out of order",
    ))
}
