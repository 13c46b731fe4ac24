//! The controller around the machine: its catalog, its batches of actions, and its crashes.

use planaria_controller::machine::{Action, Event, Machine, Snapshot};
use planaria_wire::message::Command;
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
        self.machine = Some(Machine::new(settings, self.catalog.clone(), self.now).unwrap());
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
        self.catalog = Snapshot::default();
        self.truth.lose_catalog();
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
            if let Action::Record(change) = action {
                self.catalog.apply(change.clone());
            }
        }
        Some((result, actions))
    }

    /// An answer that is on disk is binding, even if a crash keeps it from the user.
    pub(super) fn perform(&mut self, actions: Vec<Action>) {
        let crashes = self.impending.is_some() && !actions.is_empty();
        let mut sends = Vec::new();
        for action in actions {
            match action {
                Action::Send(node, command) => sends.push((number(node), command)),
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
                if let Command::Delete(holding) = command {
                    self.check_deletion(*node, *holding);
                }
            }
        }
        if crashes {
            sends.truncate(self.rng.random_range(0..=sends.len()));
        }
        for (node, command) in sends {
            self.command(node, command);
        }
        if crashes {
            self.crash_controller();
        }
        self.check_promise();
    }
}
