//! The one task that owns the state machine: it feeds it, and carries out what it decides.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use futures::future::OptionFuture;
use planaria_coding::ObjectId;
use planaria_protocol::internal::{LeaseId, Response};
use planaria_protocol::{Heartbeat, NodeId, Notice};
use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::sync::{mpsc, watch};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::Clock;
use super::commit::{Batch, Commit, PendingReply};
use super::event_log::EventLog;
use super::mailbox::{Mailbox, Task, When};
use super::requests::{Asker, Transfer};
use super::session_table::{Controls, SessionTable};
use crate::CatalogError;
use crate::catalog::Catalog;
use crate::machine::SalvageEnd;
use crate::machine::internal::{Action, Event, Greeting, Machine, MergeEnd};

const TASK_QUEUE: usize = 1024;
const BACKGROUND_QUEUE: usize = 4096;
/// Tasks that are taken from the queue together.
const TASKS_AT_ONCE: usize = 256;
/// With this many actions and replies behind a commit, no more tasks are taken until it ends.
const MAX_BACKLOG: usize = 1 << 18;
/// With this many fragments, one event can take long enough to hold up other tasks of the runtime.
const MANY_FRAGMENTS: usize = 100_000;

pub(crate) struct Driver {
    pub(crate) machine: Machine,
    /// The machine's time.
    pub(crate) now: f64,
    pub(super) event_log: EventLog,
    /// The puts and deletes that wait for the machine's answer, with what each is told if it succeeds.
    pub(super) unanswered: HashMap<ObjectId, (Asker, Response)>,
    /// The puts and gets that are open.
    pub(super) leases: HashMap<LeaseId, Transfer>,
    /// Replies that wait until what they report is on disk.
    replies: Vec<PendingReply>,
    /// Replies that only need this controller to be the active one still.
    reads: Vec<PendingReply>,
    /// The catalog takes one commit at a time. What is decided meanwhile shares the next.
    commit: Option<Commit>,
    knows_names: watch::Sender<bool>,
    pub(super) sessions: SessionTable,
    background: mpsc::Sender<Action>,
    pub(crate) catalog: Option<Catalog>,
    tasks: mpsc::Receiver<Task>,
    pulse: watch::Sender<Pulse>,
    clock: Clock,
    heartbeat: Heartbeat,
    started: Instant,
    awake: Instant,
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
    pub(super) repairs_ended: u64,
}

impl Pulse {
    fn of(machine: &Machine) -> Self {
        Self {
            connected: machine.connected(),
            repairs_in_flight: machine.repairs_in_flight(),
            next_deadline: machine.next_deadline(),
            repairs_ended: machine.repairs_ended(),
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
        Mailbox,
        watch::Receiver<Pulse>,
        mpsc::Receiver<Action>,
    ) {
        let (background, for_background) = mpsc::channel(BACKGROUND_QUEUE);
        let (sender, tasks) = mpsc::channel(TASK_QUEUE);
        let (pulse, watcher) = watch::channel(Pulse::of(&machine));
        let knows_names = watch::Sender::new(machine.knows_names());
        let mailbox = Mailbox {
            tasks: sender,
            knows_names: knows_names.subscribe(),
        };
        let driver = Self {
            machine,
            now: 0.0,
            event_log: EventLog::new(history),
            unanswered: HashMap::new(),
            leases: HashMap::new(),
            replies: Vec::new(),
            reads: Vec::new(),
            commit: None,
            knows_names,
            sessions: SessionTable::default(),
            background,
            catalog,
            tasks,
            pulse,
            clock,
            heartbeat,
            started: Instant::now(),
            awake: Instant::now(),
        };
        (driver, mailbox, watcher, for_background)
    }

    pub(super) async fn run(mut self, stop: CancellationToken) -> Result<(), CatalogError> {
        let _stop_on_exit = stop.clone().drop_guard();
        let mut next_tick = Instant::now();
        let mut tasks: Vec<Task> = Vec::new();
        let can_step_aside = Handle::current().runtime_flavor() == RuntimeFlavor::MultiThread;
        loop {
            let wake = self
                .next_deadline()
                .map_or(next_tick, |deadline| deadline.min(next_tick));
            let backlog = self.machine.backlog() + self.replies.len();
            let has_room = self.commit.is_none() || backlog < MAX_BACKLOG;
            let written = OptionFuture::from(self.commit.as_mut().map(Commit::written));
            let mut is_written = false;
            tokio::select! {
                biased;
                // Stopping comes first, so that sessions that end with it are not departures.
                () = stop.cancelled() => return self.wind_up().await,
                Some(written) = written => is_written = written.map(|()| true)?,
                _ = self.tasks.recv_many(&mut tasks, TASKS_AT_ONCE), if has_room => {}
                () = tokio::time::sleep_until(wake) => {}
            }
            let may_take_long = can_step_aside && self.machine.fragment_count() >= MANY_FRAGMENTS;
            let mut decide = || {
                self.read_clock();
                if let Some(commit) = self.commit.take_if(|_| is_written) {
                    self.carry_out(commit.batch);
                }
                for task in tasks.drain(..) {
                    match task {
                        Task::Request(request, asker) => self.answer(request, asker),
                        Task::Run(work) => work(&mut self),
                    }
                }
                if self.awake >= wake {
                    next_tick = self.awake + self.heartbeat.interval();
                    self.tick();
                }
            };
            match may_take_long {
                true => tokio::task::block_in_place(decide),
                false => decide(),
            }
            self.act().await?;
        }
    }

    /// Lets a commit that is under way end, so that the catalog is free and its users are answered.
    async fn wind_up(mut self) -> Result<(), CatalogError> {
        if let Some(mut commit) = self.commit.take() {
            commit.written().await?;
            self.carry_out(commit.batch);
        }
        Ok(())
    }

    fn tick(&mut self) {
        // No order goes out while a commit lasts, so nodes cannot be blamed for doing nothing.
        let is_late = |commit: &Commit| self.is_long_pause(commit.started.elapsed());
        match self.commit.as_ref().is_some_and(is_late) {
            true => self.handle(Event::Interrupted),
            false => self.handle(Event::Tick),
        }
        self.machine.expire_uploads(self.now, wall_clock_micros());
    }

    pub(super) fn reply(&mut self, when: When, reply: PendingReply) {
        match when {
            When::AfterCommit => self.replies.push(reply),
            When::AtOnce => self.reads.push(reply),
        }
    }

    pub(crate) fn handle(&mut self, event: Event) {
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

    pub(super) fn open_session(&mut self, greeting: Greeting, controls: Arc<Controls>) {
        let (node, address) = (greeting.contact.id, greeting.contact.address);
        info!(%node, %address, fragments = greeting.inventory.len(), "node joined");
        self.sessions.open(&greeting, controls);
        if let Some(commit) = &mut self.commit {
            commit.forget(node);
        }
        self.handle(Event::Joined(greeting));
    }

    pub(super) fn hear(&mut self, node: NodeId, notice: Notice) {
        self.sessions.note_heard(node, &notice);
        self.handle(Event::Notice(node, notice));
    }

    pub(super) fn close_session(&mut self, node: NodeId, reason: &str) {
        warn!(%node, "node is suspect: {reason}");
        // Nodes that die close their sockets or fall silent a few at a time. When most fall silent
        // together, it is the controller that is cut off.
        let since = self.awake - self.heartbeat.silence / 2;
        if self.clock == Clock::Real && self.sessions.are_most_silent(since) {
            self.handle(Event::Interrupted);
        }
        self.sessions.close(node);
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
            if self.is_long_pause(asleep) {
                warn!("the controller was paused for {asleep:.1?}; giving nodes time to return");
                self.handle(Event::Interrupted);
            }
        }
    }

    fn is_long_pause(&self, pause: Duration) -> bool {
        self.clock == Clock::Real && pause > self.heartbeat.silence.mul_f64(0.6)
    }

    /// Answers the reads, and starts on what has been decided unless a commit is under way.
    async fn act(&mut self) -> Result<(), CatalogError> {
        // With nothing to write, this only makes sure that no other controller has taken over.
        if let Some(catalog) = &self.catalog {
            catalog.record(Vec::new()).await?;
        }
        let knows = self.machine.knows_names();
        (self.knows_names).send_if_modified(|known| std::mem::replace(known, knows) != knows);
        self.reads.drain(..).for_each(|reply| reply());
        if self.commit.is_none() {
            let mut batch = Batch {
                actions: self.machine.take_actions(),
                replies: std::mem::take(&mut self.replies),
                pulse: Pulse::of(&self.machine),
            };
            let records = batch.take_records();
            match self.catalog.clone().filter(|_| !records.is_empty()) {
                Some(catalog) => self.commit = Some(Commit::start(catalog, records, batch)),
                None => self.carry_out(batch),
            }
        }
        Ok(())
    }

    /// Does what was waiting for a batch's records to be safe.
    fn carry_out(&mut self, batch: Batch) {
        self.machine.end_commit(self.now);
        for action in batch.actions {
            match action {
                Action::Send(node, instruction) => self.sessions.instruct(node, instruction),
                Action::Answer(id, outcome) => self.answer_late(id, outcome),
                Action::Note(entry) => self.event_log.push(entry),
                Action::Probe(node) => self.sessions.probe(node),
                Action::Measure(..)
                | Action::Salvage(_)
                | Action::Plan(_)
                | Action::ReadIndex(_)
                | Action::Merge(_) => self.start_in_background(action),
                Action::Record(_) => {}
            }
        }
        let pulse = batch.pulse;
        self.pulse
            .send_if_modified(|current| std::mem::replace(current, pulse) != pulse);
        batch.replies.into_iter().for_each(|reply| reply());
    }

    /// Work that cannot be queued is tried again later, but for a measurement, which can be done
    /// without.
    fn start_in_background(&mut self, action: Action) {
        let queued = self.background.try_send(action);
        let failure = match queued.map_err(|refused| refused.into_inner()) {
            Err(Action::Salvage(salvage)) => Event::Salvaged(salvage.job, SalvageEnd::Interrupted),
            Err(Action::Plan(plan)) => Event::Planned(plan, Err("the controller is busy".into())),
            Err(Action::ReadIndex(pack)) => Event::IndexRead(pack.id(), None),
            Err(Action::Merge(merge)) => Event::Merged(merge.upload.id, MergeEnd::default()),
            _ => return,
        };
        self.handle(failure);
    }
}

pub(super) fn wall_clock_micros() -> u64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_micros().try_into().unwrap_or(u64::MAX)
}
