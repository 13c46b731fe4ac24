//! The one task that owns the state machine: it feeds it, and carries out what it decides.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use planaria_coding::ObjectId;
use planaria_gateway::NodeSession;
use planaria_wire::message::Command;
use planaria_wire::message::v2::{Instruction, Notice};
use planaria_wire::{Heartbeat, NodeId, Protocol};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{Notify, mpsc, oneshot, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::Clock;
use super::journal::Journal;
use crate::CatalogError;
use crate::catalog::Catalog;
use crate::machine::{Action, Amendment, Event, Greeting, Machine, PutError, SalvageEnd};

const TASK_QUEUE: usize = 1024;
const ERRAND_QUEUE: usize = 4096;
/// Tasks that share one sync of the catalog.
const BATCH: usize = 256;
/// With this many fragments, one event can take long enough to hold up other tasks of the runtime.
const MANY_FRAGMENTS: usize = 100_000;

/// Something to do with the driver's state.
pub(super) type Task = Box<dyn FnOnce(&mut Driver) + Send>;

pub(crate) struct Driver {
    pub(crate) machine: Machine,
    /// The machine's time.
    pub(crate) now: f64,
    pub(super) journal: Journal,
    /// Puts that wait for the machine's answer.
    pub(crate) puts: HashMap<ObjectId, oneshot::Sender<Result<(), PutError>>>,
    /// Replies that wait until what they report is on disk.
    pub(super) replies: Vec<Box<dyn FnOnce() + Send>>,
    sessions: HashMap<NodeId, SessionHandle>,
    errands: mpsc::Sender<Action>,
    pub(crate) catalog: Option<Catalog>,
    tasks: mpsc::Receiver<Task>,
    pulse: watch::Sender<Pulse>,
    clock: Clock,
    heartbeat: Heartbeat,
    started: Instant,
    awake: Instant,
}

/// The driver's end of a node's session.
pub(super) struct SessionHandle {
    commands: mpsc::Sender<Instruction>,
    ended: CancellationToken,
    /// This has the session dial its node.
    doubt: Arc<Notify>,
    protocol: Protocol,
    for_gateway: NodeSession,
    heard: Instant,
    /// Those who wait for a sign of life from the node.
    pings: Vec<oneshot::Sender<()>>,
}

impl SessionHandle {
    pub(super) fn new(
        commands: mpsc::Sender<Instruction>,
        ended: CancellationToken,
        doubt: Arc<Notify>,
        protocol: Protocol,
    ) -> Self {
        Self {
            commands,
            for_gateway: NodeSession::new(protocol, ended.clone()),
            ended,
            doubt,
            protocol,
            heard: Instant::now(),
            pings: Vec::new(),
        }
    }
}

/// Just enough of a controller's state to tell when it has reacted to something.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pulse {
    /// How many nodes have a session.
    pub connected: usize,
    /// How many repairs are moving data.
    pub repairs_in_flight: usize,
    /// When it next means to act of its own accord.
    pub next_deadline: Option<f64>,
}

impl Pulse {
    fn of(machine: &Machine) -> Self {
        Self {
            connected: machine.connected(),
            repairs_in_flight: machine.repairs_in_flight(),
            next_deadline: machine.next_deadline(),
        }
    }
}

impl Driver {
    pub(super) fn new(
        machine: Machine,
        catalog: Option<Catalog>,
        clock: Clock,
        heartbeat: Heartbeat,
        history: usize,
    ) -> (
        Self,
        mpsc::Sender<Task>,
        watch::Receiver<Pulse>,
        mpsc::Receiver<Action>,
    ) {
        let (errands, for_gateway) = mpsc::channel(ERRAND_QUEUE);
        let (sender, tasks) = mpsc::channel(TASK_QUEUE);
        let (pulse, watcher) = watch::channel(Pulse::of(&machine));
        let driver = Self {
            machine,
            now: 0.0,
            journal: Journal::new(history),
            puts: HashMap::new(),
            replies: Vec::new(),
            sessions: HashMap::new(),
            errands,
            catalog,
            tasks,
            pulse,
            clock,
            heartbeat,
            started: Instant::now(),
            awake: Instant::now(),
        };
        (driver, sender, watcher, for_gateway)
    }

    pub(super) async fn run(mut self, stop: CancellationToken) -> Result<(), CatalogError> {
        let _stop_on_exit = stop.clone().drop_guard();
        let mut next_tick = Instant::now();
        let mut batch: Vec<Task> = Vec::new();
        let can_step_aside = Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
        loop {
            let wake = self
                .next_deadline()
                .map_or(next_tick, |deadline| deadline.min(next_tick));
            tokio::select! {
                biased;
                // Stopping comes first, so that sessions that end with it are not departures.
                () = stop.cancelled() => return Ok(()),
                _ = self.tasks.recv_many(&mut batch, BATCH) => {}
                () = tokio::time::sleep_until(wake) => {}
            }
            let may_take_long = can_step_aside && self.machine.fragments() >= MANY_FRAGMENTS;
            let mut decide = || {
                self.read_clock();
                batch.drain(..).for_each(|task| task(&mut self));
                if self.awake >= wake {
                    next_tick = self.awake + self.heartbeat.interval();
                    self.handle(Event::Tick);
                    self.machine.expire_uploads(self.now, wall_clock_micros());
                }
            };
            match may_take_long {
                true => tokio::task::block_in_place(decide),
                false => decide(),
            }
            self.act().await?;
        }
    }

    pub(super) fn handle(&mut self, event: Event) {
        // A speed is measured in real time, and an experiment's decisions must follow its seed.
        if self.clock == Clock::Real || !matches!(event, Event::Measured(..)) {
            self.machine.handle(self.now, event);
        }
    }

    pub(super) fn warp_to(&mut self, time: f64) {
        if self.clock == Clock::Warp {
            self.now = self.now.max(time);
            self.handle(Event::Tick);
        }
    }

    /// The node's present session, or one that has ended.
    pub(super) fn session(&self, node: NodeId) -> NodeSession {
        let Some(session) = self.sessions.get(&node) else {
            let ended = CancellationToken::new();
            ended.cancel();
            return NodeSession::new(Protocol::V1, ended);
        };
        session.for_gateway.clone()
    }

    pub(super) fn open_session(&mut self, greeting: Greeting, session: SessionHandle) {
        let (node, address) = (greeting.contact.id, greeting.contact.address);
        info!(%node, %address, fragments = greeting.inventory.len(), "node joined");
        if let Some(earlier) = self.sessions.insert(node, session) {
            earlier.ended.cancel();
        }
        self.handle(Event::Greeted(greeting));
    }

    /// Whether the node's session is still the one that these commands go to. What an earlier
    /// session says is out of date.
    pub(super) fn is_current(&self, node: NodeId, commands: &mpsc::Sender<Instruction>) -> bool {
        let session = self.sessions.get(&node);
        session.is_some_and(|session| session.commands.same_channel(commands))
    }

    pub(super) fn hear(&mut self, node: NodeId, notice: Notice) {
        if let Some(session) = self.sessions.get_mut(&node) {
            session.heard = Instant::now();
            // A node of protocol 1 answers no ping, so its next heartbeat has to do.
            if matches!(notice, Notice::Pong) || session.protocol == Protocol::V1 {
                session.pings.drain(..).for_each(|ping| _ = ping.send(()));
            }
        }
        self.handle(Event::Notice(node, notice));
    }

    /// Asks for a sign of life on the node's session, if it has one.
    pub(super) fn ping(&mut self, node: NodeId) -> Option<oneshot::Receiver<()>> {
        let (ping, answer) = oneshot::channel();
        let pings = &mut self.sessions.get_mut(&node)?.pings;
        pings.retain(|ping| !ping.is_closed());
        pings.push(ping);
        self.instruct(node, Instruction::Ping);
        Some(answer)
    }

    pub(super) fn close_session(&mut self, node: NodeId, reason: &str) {
        warn!(%node, "node is suspect: {reason}");
        // Nodes that die close their sockets or fall silent a few at a time. When most fall silent
        // together, it is the controller that is cut off.
        let quiet = self.awake - self.heartbeat.silence / 2;
        let silent = self
            .sessions
            .values()
            .filter(|session| session.heard < quiet)
            .count();
        if self.clock == Clock::Real && silent * 2 > self.sessions.len() {
            self.handle(Event::Interrupted);
        }
        self.sessions
            .remove(&node)
            .into_iter()
            .for_each(|session| session.ended.cancel());
        self.handle(Event::Disconnected(node));
    }

    fn next_deadline(&self) -> Option<Instant> {
        let deadline = self
            .machine
            .next_deadline()
            .filter(|_| self.clock == Clock::Real)?;
        self.started
            .checked_add(Duration::try_from_secs_f64(deadline).ok()?)
    }

    fn read_clock(&mut self) {
        let asleep = std::mem::replace(&mut self.awake, Instant::now()).elapsed();
        if self.clock == Clock::Real {
            self.now = (self.awake - self.started).as_secs_f64();
            // The loop turns at every heartbeat, so a longer gap means that it was stopped.
            if asleep > self.heartbeat.silence.mul_f64(0.6) {
                warn!("the controller was paused for {asleep:.1?}; giving nodes time to return");
                self.handle(Event::Interrupted);
            }
        }
    }

    async fn act(&mut self) -> Result<(), CatalogError> {
        let (mut changes, mut rest) = (Vec::new(), Vec::new());
        for action in self.machine.take_actions() {
            match action {
                Action::Record(change) => changes.push(Amendment::Change(change)),
                Action::Amend(amendment) => changes.push(amendment),
                other => rest.push(other),
            }
        }
        if let Some(catalog) = &self.catalog {
            catalog.record(changes).await?;
        }
        for action in rest {
            match action {
                Action::Send(node, command) => self.send(node, command),
                Action::Answer(id, answer) => {
                    drop(self.puts.remove(&id).map(|put| put.send(answer)))
                }
                Action::Note(entry) => self.journal.push(entry),
                Action::Instruct(node, instruction) => self.instruct(node, instruction),
                Action::Probe(node) => self
                    .sessions
                    .get(&node)
                    .iter()
                    .for_each(|session| session.doubt.notify_one()),
                Action::Measure(..) | Action::Salvage(_) | Action::Plan(_) => {
                    self.start_errand(action)
                }
                Action::Record(_) | Action::Amend(_) => {}
            }
        }
        let pulse = Pulse::of(&self.machine);
        self.pulse
            .send_if_modified(|current| std::mem::replace(current, pulse) != pulse);
        self.replies.drain(..).for_each(|reply| reply());
        Ok(())
    }

    pub(crate) fn send(&mut self, node: NodeId, command: Command) {
        self.instruct(node, Instruction::Command(command));
    }

    /// A command that cannot be queued ends the session, and the next one starts from the truth.
    fn instruct(&mut self, node: NodeId, instruction: Instruction) {
        if let Some(session) = self.sessions.get(&node)
            && session.commands.try_send(instruction).is_err()
        {
            session.ended.cancel();
        }
    }

    /// A salvage or a plan that cannot be queued is tried again later. A measurement can be done
    /// without.
    fn start_errand(&mut self, errand: Action) {
        match self.errands.try_send(errand).map_err(|it| it.into_inner()) {
            Err(Action::Salvage(salvage)) => {
                self.handle(Event::Salvaged(salvage.job, SalvageEnd::Interrupted));
            }
            Err(Action::Plan(request)) => {
                self.handle(Event::Planned(
                    request,
                    Err("the controller is busy".into()),
                ));
            }
            _ => {}
        }
    }
}

pub(super) fn wall_clock_micros() -> u64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_micros().try_into().unwrap_or(u64::MAX)
}
