//! The controller around the machine: its catalog, its batches of actions, and its crashes.

use planaria_controller::machine::internal::{Action, Event, Machine, Record};
use planaria_protocol::Instruction;
use rand::RngExt;

use super::truth::Knowledge;
use super::{Cluster, Faulty, Own, SILENCE, Step, number};
use crate::simulation::cluster::World;

/// Where in a batch of actions the controller dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Crash {
    /// The records never reach the disk.
    BeforeSync,
    /// They do, and some of the sends follow.
    AfterSync,
}

impl Cluster {
    pub(crate) fn is_down(&self) -> bool {
        self.machine.is_none()
    }

    /// Starts the controller from its catalog, if it is down.
    pub(crate) fn start_controller(&mut self) {
        if self.machine.is_some() {
            return;
        }
        self.log(format_args!("THE CONTROLLER STARTS"));
        let mut settings = (self.settings)();
        settings.seed = self.rng.random();
        let mut snapshot = self.world.catalog.clone();
        snapshot.note_last_version(self.world.versions_reserved);
        settings.past = snapshot.past(self.world.starts == 0);
        settings.commits_apart = true;
        self.machine = Some(Machine::new(settings, snapshot, self.now).unwrap());
        self.world.starts += 1;
        let named = self.machine().status(false).nodes.into_iter();
        self.world.last_start = (self.now, named.map(|it| it.id).collect());
        self.drive(|_, _| ());
        self.numbers().into_iter().for_each(|at| self.redial(at));
    }

    /// Kills the controller between two batches. Its puts and gets die with it.
    pub(crate) fn crash_controller(&mut self) {
        self.log(format_args!("THE CONTROLLER CRASHES"));
        self.end_controller(self.weather.latency * 10.0);
    }

    /// The active controller falls silent, and a standby with a clock of its own takes over from the
    /// catalog. Nodes stay with the old one until they miss it, and go on with what it had sent them.
    pub(crate) fn fail_over(&mut self, clock_error: f64) {
        self.log(format_args!("A STANDBY TAKES OVER"));
        self.end_controller(2.0 * SILENCE);
        // The file that keeps version numbers in order is on the other machine.
        (self.world.versions_reserved, self.world.clock_error) = (0, clock_error);
        self.world.truth.last_number = self.world.truth.recorded_number;
        self.world.failovers += 1;
        self.start_controller();
    }

    /// Nodes find out within so many seconds.
    fn end_controller(&mut self, unnoticed: f64) {
        if let Some(machine) = &self.machine {
            self.world.moves += machine.status(false).moves.finished as usize;
        }
        (self.machine, self.world.held, self.world.impending) = (None, None, None);
        self.sessions.clear();
        self.joined.clear();
        self.puts.clear();
        self.world.waiting.clear();
        self.world.truth.crash();
        for at in self.numbers() {
            let wait = self.up_to(unnoticed);
            self.break_session(at, [0.0, wait]);
        }
    }

    /// Kills the controller and destroys its catalog.
    pub(crate) fn lose_catalog(&mut self) {
        self.crash_controller();
        self.log(format_args!("THE CATALOG IS LOST"));
        self.world.catalog = Default::default();
        self.rewind(&Default::default());
    }

    /// How many states the catalog has been in, each of which can be restored.
    pub(crate) fn backups(&self) -> usize {
        self.world.backups.len()
    }

    /// Kills the controller and puts an earlier state of its catalog back.
    pub(crate) fn restore_catalog(&mut self, backup: usize) {
        self.crash_controller();
        self.log(format_args!("THE CATALOG IS RESTORED to state {backup}"));
        self.world.catalog = self.world.backups[backup].0.clone();
        self.rewind(&self.world.backups[backup].1.clone());
    }

    /// A standby that has taken over has no file of version numbers until it has given one out.
    fn rewind(&mut self, to: &Knowledge) {
        self.world.truth.rewind(to);
        if self.world.versions_reserved == 0 {
            self.world.truth.last_number = 0;
        }
    }

    /// Destroys the file that keeps version numbers in order. The controller must be down.
    pub(crate) fn lose_last_version(&mut self) {
        self.log(format_args!("THE LAST VERSION NUMBER IS LOST"));
        (self.world.versions_reserved, self.world.truth.last_number) = (0, 0);
    }

    /// Stops the controller for a while, as SIGSTOP does.
    pub(crate) fn pause_controller(&mut self, seconds: f64) {
        self.log(format_args!("THE CONTROLLER PAUSES for {seconds:.1} s"));
        self.world.held = Some(Vec::new());
        self.schedule(self.now + seconds, Step::Own(Own::Resume));
        if seconds > 2.0 * SILENCE {
            for at in self.numbers() {
                self.break_session(at, [2.0 * SILENCE; 2]);
            }
        }
    }

    pub(super) fn resume(&mut self) {
        if let Some(held) = self.world.held.take() {
            self.log(format_args!("THE CONTROLLER RESUMES"));
            self.handle(Event::Interrupted);
            held.into_iter().for_each(|step| Faulty::take(self, step));
        }
    }

    /// Writes a batch's records. False if a crash keeps them from the disk.
    pub(super) fn sync(&mut self, actions: &[Action]) -> bool {
        if self.world.impending == Some(Crash::BeforeSync) && !actions.is_empty() {
            self.crash_controller();
            return false;
        }
        for action in actions {
            if let Action::Record(record) = action {
                if let Record::VersionsReserved(last) = *record {
                    self.world.versions_reserved = last;
                }
                self.world.catalog.apply(record.clone());
            }
        }
        true
    }

    /// A put that is on disk is binding, even if a crash keeps its answer from the user. Records
    /// are only held against the truth here: what may be erased follows from what users did.
    fn follow_records(&mut self, actions: &[Action]) {
        let mut tombstones = Vec::new();
        for action in actions {
            match *action {
                Action::Record(Record::Published(ref manifest)) => match manifest.id() {
                    // A name has gone back to a version's own fragments, from a pack that is lost.
                    id if self.truth.is_listed(id)
                        && !self.truth.versions[&id].packs.is_empty() => {}
                    id if self.world.truth.versions[&id].published_at.is_some() => {
                        self.check_rediscovery(id)
                    }
                    id if self.truth.versions[&id].pack.is_some() => self.commit_pack(id),
                    id if self.puts.contains_key(&id) => {
                        self.follow_overwritten_member(id, actions);
                        self.check_commit(id);
                        let ended = Vec::from_iter(self.world.truth.name_of(id).listed);
                        self.world.truth.unanswered.insert(id, (self.now, ended));
                        self.world.truth.put(id, self.now);
                    }
                    id => panic!("{id:.4} is listed, and its put was never acknowledged"),
                },
                Action::Record(Record::Removed(id)) => tombstones.push(id),
                Action::Record(Record::PackDropped(id)) => {
                    let version = self.world.truth.versions.get_mut(&id);
                    let pack = version.and_then(|version| version.pack.as_mut());
                    pack.into_iter().for_each(|pack| pack.indexed_at = None);
                }
                Action::Record(Record::Indexed(id, _)) => {
                    let pack = &mut self.world.truth.version(id).pack;
                    pack.iter_mut()
                        .for_each(|pack| pack.indexed_at = Some(self.now));
                }
                Action::Record(Record::Quarantined(id, reason, _)) => {
                    self.check_set_aside(id, reason)
                }
                Action::Record(Record::Forgotten(id, _)) => {
                    _ = self.world.truth.forgotten.insert(id)
                }
                Action::Answer(id, ref answer)
                    if (self.truth.versions.get(&id))
                        .is_some_and(|it| it.published_at.is_none()) =>
                {
                    let is_published = |action: &Action| matches!(action, Action::Record(Record::Published(m)) if m.id() == id);
                    if !actions.iter().any(is_published) {
                        assert!(
                            answer.is_err() || self.world.truth.may_drop(id),
                            "{id:.4} is dropped"
                        );
                        match answer {
                            Ok(()) => self.world.truth.overtake(id),
                            Err(_) => self.world.truth.version(id).erasable = true,
                        }
                    }
                }
                _ => {}
            }
        }
        for id in tombstones {
            if !self.follow_packed_tombstone(id) {
                self.world.truth.unlist_hidden(id);
                self.check_tombstone(id);
                self.follow_erasure(id);
            }
        }
        self.follow_packed_names();
        if self.checked && has_records(actions) {
            let backup = (self.world.catalog.clone(), self.world.truth.knowledge());
            self.world.backups.push(backup);
        }
    }

    pub(super) fn act_after_sync(&mut self, actions: Vec<Action>) {
        let crashes = self.world.impending.is_some() && !actions.is_empty();
        let is_commit = has_records(&actions);
        self.follow_records(&actions);
        let is_send = |action: &Action| matches!(action, Action::Send(..));
        let (mut sends, others): (Vec<_>, Vec<_>) = actions.into_iter().partition(is_send);
        for action in others {
            match &action {
                Action::Probe(node) => self.start_probe(number(*node)),
                Action::Measure(_, source) => self.measure(number(source.contact.id)),
                Action::Salvage(salvage) => {
                    let salvage = Own::Salvage(self.world.starts, salvage.clone());
                    self.schedule_after(10.0, Step::Own(salvage));
                }
                Action::Plan(request) => {
                    self.tell_later(Event::Planned(request.clone(), request.plan()))
                }
                Action::ReadIndex(pack) => {
                    let read = Own::ReadIndex(self.world.starts, pack.clone());
                    self.schedule_after(10.0, Step::Own(read));
                }
                Action::Merge(merge) => self.start_merge(merge.clone()),
                Action::Answer(id, answer) => self.check_answer(*id, answer),
                Action::Note(entry) => {
                    let (name, event, live) = (&entry.object, entry.event, entry.live);
                    self.log(format_args!("    {name}: {event:?}, {live} live"));
                }
                _ => {}
            }
            self.act(action);
        }
        if self.checked {
            self.check_names();
            self.check_totals();
            for send in &sends {
                match send {
                    Action::Send(node, Instruction::Delete(holding)) => {
                        self.check_deletion(number(*node), *holding)
                    }
                    Action::Send(node, Instruction::Mark(holding, true)) => {
                        self.check_marking(number(*node), holding.object)
                    }
                    Action::Send(
                        node,
                        Instruction::Run(order) | Instruction::RunUnlisted(order),
                    ) => self.check_order(number(*node), order),
                    _ => {}
                }
            }
        }
        if crashes {
            sends.truncate(self.rng.random_range(0..=sends.len()));
        }
        sends.into_iter().for_each(|send| self.act(send));
        if crashes {
            self.crash_controller();
        }
        self.check_promise();
        if is_commit {
            self.drive(Machine::end_commit);
        } else if !self.is_down() {
            self.release_requests();
        }
    }
}

fn has_records(actions: &[Action]) -> bool {
    actions.iter().any(|it| matches!(it, Action::Record(_)))
}
