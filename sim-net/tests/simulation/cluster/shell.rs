//! The controller around the machine: its catalog, its batches of actions, and its crashes.

use planaria_controller::machine::{Action, Amendment, Change, Event, Machine};
use planaria_wire::message::Command;
use planaria_wire::message::v2::Instruction;
use rand::RngExt;

use super::{Cluster, SILENCE, Step, number};

/// Where in a batch of actions the controller dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crash {
    /// The records never reach the disk.
    BeforeSync,
    /// They do, and some of the sends follow.
    AfterSync,
}

impl Cluster {
    /// The running controller's machine.
    pub(crate) fn machine(&self) -> &Machine {
        self.machine.as_ref().expect("the controller is down")
    }

    pub(crate) fn is_down(&self) -> bool {
        self.machine.is_none()
    }

    /// Whether the controller runs and is not paused.
    pub(crate) fn is_responsive(&self) -> bool {
        self.machine.is_some() && self.held.is_none()
    }

    /// Starts the controller from its catalog, if it is down.
    pub(crate) fn start_controller(&mut self) {
        if self.machine.is_some() {
            return;
        }
        self.log(format_args!("THE CONTROLLER STARTS"));
        let mut settings = (self.settings)();
        settings.seed = self.rng.random();
        let mut snapshot = self.catalog.clone();
        snapshot.amend(Amendment::VersionsReserved(self.versions_reserved));
        self.machine = Some(Machine::new(settings, snapshot, self.now).unwrap());
        self.starts += 1;
        self.drive(|_, _| ());
        self.numbers().into_iter().for_each(|at| self.redial(at));
    }

    /// Kills the controller between two batches. Its puts and gets die with it.
    pub(crate) fn crash_controller(&mut self) {
        self.log(format_args!("THE CONTROLLER CRASHES"));
        (self.machine, self.held, self.impending) = (None, None, None);
        self.sessions.clear();
        self.puts.clear();
        self.truth.crash();
        for at in self.numbers() {
            let wait = self.up_to(self.weather.latency * 10.0);
            self.break_session(at, [0.0, wait]);
        }
    }

    /// Kills the controller and destroys its catalog.
    pub(crate) fn lose_catalog(&mut self) {
        self.crash_controller();
        self.log(format_args!("THE CATALOG IS LOST"));
        self.catalog = Default::default();
        self.truth.rewind(&Default::default());
    }

    /// How many states the catalog has been in, each of which can be restored.
    pub(crate) fn backups(&self) -> usize {
        self.backups.len()
    }

    /// Kills the controller and puts an earlier state of its catalog back.
    pub(crate) fn restore_catalog(&mut self, backup: usize) {
        self.crash_controller();
        self.log(format_args!("THE CATALOG IS RESTORED to state {backup}"));
        self.catalog = self.backups[backup].0.clone();
        self.truth.rewind(&self.backups[backup].1);
    }

    /// Destroys the file that keeps version numbers in order. The controller must be down.
    pub(crate) fn lose_last_version(&mut self) {
        self.log(format_args!("THE LAST VERSION NUMBER IS LOST"));
        (self.versions_reserved, self.truth.last_number) = (0, 0);
    }

    /// Stops the controller for a while, as SIGSTOP does.
    pub(crate) fn pause_controller(&mut self, seconds: f64) {
        self.log(format_args!("THE CONTROLLER PAUSES for {seconds:.1} s"));
        self.held = Some(Vec::new());
        self.schedule(self.now + seconds, Step::Resume);
        if seconds > 2.0 * SILENCE {
            for at in self.numbers() {
                self.break_session(at, [2.0 * SILENCE; 2]);
            }
        }
    }

    pub(super) fn resume(&mut self) {
        if let Some(held) = self.held.take() {
            self.log(format_args!("THE CONTROLLER RESUMES"));
            self.handle(Event::Interrupted);
            held.into_iter().for_each(|step| self.take(step));
        }
    }

    pub(super) fn handle(&mut self, event: Event) {
        self.drive(|machine, now| machine.handle(now, event));
    }

    /// Calls the machine and does what it decides. None if the controller is, or ends up, down.
    pub(super) fn drive<T>(&mut self, call: impl FnOnce(&mut Machine, f64) -> T) -> Option<T> {
        let (result, actions) = self.decide(call)?;
        self.perform(actions);
        self.machine.is_some().then_some(result)
    }

    /// Calls the machine and syncs its records. None if they did not reach the disk.
    pub(super) fn decide<T>(
        &mut self,
        call: impl FnOnce(&mut Machine, f64) -> T,
    ) -> Option<(T, Vec<Action>)> {
        let machine = self.machine.as_mut()?;
        let result = call(machine, self.now);
        let actions = machine.take_actions();
        if self.impending == Some(Crash::BeforeSync) && !actions.is_empty() {
            self.crash_controller();
            return None;
        }
        for action in &actions {
            match action.clone() {
                Action::Record(change) => self.catalog.apply(change),
                Action::Amend(Amendment::VersionsReserved(last)) => self.versions_reserved = last,
                Action::Amend(amendment) => self.catalog.amend(amendment),
                _ => {}
            }
        }
        Some((result, actions))
    }

    /// A put that is on disk is binding, even if a crash keeps its answer from the user. Records
    /// are only held against the truth here: what may be erased follows from what users did.
    fn follow_records(&mut self, actions: &[Action]) {
        let mut tombstones = Vec::new();
        for action in actions {
            match *action {
                Action::Record(Change::Published(ref manifest)) => match manifest.id() {
                    id if self.truth.versions[&id].published_at.is_some() => {
                        self.check_rediscovery(id)
                    }
                    id if self.puts.contains_key(&id) => self.truth.put(id, self.now),
                    id => panic!("{id:.4} is listed, and its put was never acknowledged"),
                },
                Action::Record(Change::Removed(id)) => tombstones.push(id),
                Action::Amend(Amendment::Quarantined(id, reason, _)) => {
                    self.check_set_aside(id, reason)
                }
                Action::Answer(id, ref answer)
                    if self.truth.versions[&id].published_at.is_none() =>
                {
                    let is_published = |action: &Action| matches!(action, Action::Record(Change::Published(m)) if m.id() == id);
                    if !actions.iter().any(is_published) {
                        assert!(
                            answer.is_err() || self.truth.may_drop(id),
                            "{id:.4} is dropped"
                        );
                        self.truth.version(id).erasable = true;
                    }
                }
                _ => {}
            }
        }
        tombstones
            .into_iter()
            .for_each(|id| self.check_tombstone(id));
        if self.checked
            && actions
                .iter()
                .any(|a| matches!(a, Action::Record(_) | Action::Amend(_)))
        {
            self.backups
                .push((self.catalog.clone(), self.truth.knowledge()));
        }
    }

    pub(super) fn perform(&mut self, actions: Vec<Action>) {
        let crashes = self.impending.is_some() && !actions.is_empty();
        let mut sends = Vec::new();
        self.follow_records(&actions);
        for action in actions {
            match action {
                Action::Send(node, command) => {
                    sends.push((number(node), Instruction::Command(command)))
                }
                Action::Instruct(node, instruction) => sends.push((number(node), instruction)),
                Action::Probe(node) => self.start_probe(number(node)),
                Action::Measure(_, source) => self.measure(number(source.contact.id)),
                Action::Salvage(salvage) => {
                    let time = self.now + self.up_to(self.weather.latency * 10.0);
                    self.schedule(time, Step::Salvage(self.starts, salvage));
                }
                Action::Answer(id, answer) => self.answer(id, answer),
                Action::Note(entry) => {
                    let (name, event, live) = (&entry.object, entry.event, entry.live);
                    self.log(format_args!("    {name}: {event:?}, {live} live"));
                    self.history.push(entry);
                }
                _ => {}
            }
        }
        if self.checked {
            self.check_names();
            for (node, command) in &sends {
                match command {
                    Instruction::Command(Command::Delete(holding)) => {
                        self.check_deletion(*node, *holding)
                    }
                    Instruction::Command(Command::Run(order)) | Instruction::RunUnlisted(order) => {
                        self.check_order(*node, order)
                    }
                    _ => {}
                }
            }
        }
        if crashes {
            sends.truncate(self.rng.random_range(0..=sends.len()));
        }
        for (node, command) in sends {
            self.instruct(node, command);
        }
        if crashes {
            self.crash_controller();
        }
        self.check_promise();
    }
}
