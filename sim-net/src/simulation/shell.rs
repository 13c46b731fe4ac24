//! What stands in for the controller's shell: it moves time, feeds the machine and acts for it.

use planaria_controller::machine::internal::{Action, Event, Machine};

use super::cluster::{Cluster, Step, World};

impl<W: World> Cluster<W> {
    /// The running controller's machine.
    pub(crate) fn machine(&self) -> &Machine {
        self.machine.as_ref().expect("the controller is down")
    }

    /// Whether the controller runs and is not paused.
    pub(super) fn is_responsive(&self) -> bool {
        self.machine.is_some() && !self.world.is_paused()
    }

    /// Lets time pass, and ends with a tick, as the shell gives one at every heartbeat.
    pub(crate) fn run_until(&mut self, time: f64) {
        while self.step(time) {}
        self.now = self.now.max(time);
        if self.is_responsive() {
            self.handle(Event::Tick);
        }
    }

    /// Takes the next step, or meets the machine's next deadline. False if neither is due by `limit`.
    pub(crate) fn step(&mut self, limit: f64) -> bool {
        let Some(time) = self.next_time().filter(|&time| time <= limit) else {
            return false;
        };
        self.now = self.now.max(time);
        match self.agenda.take_due(time) {
            Some(step) => W::take(self, step),
            None => self.handle(Event::Tick),
        }
        true
    }

    /// When something next happens by itself.
    pub(crate) fn next_time(&self) -> Option<f64> {
        let step = self.agenda.next_time();
        let awake = self.machine.as_ref().filter(|_| !self.world.is_paused());
        let deadline = awake.and_then(Machine::next_deadline);
        step.into_iter().chain(deadline).reduce(f64::min)
    }

    pub(super) fn take(&mut self, step: Step<W>) {
        match step {
            Step::Dial(at) => self.dial(at),
            Step::Notice(at, session, notice) => self.deliver_notice(at, session, notice),
            Step::Instruction(at, session, told) => self.deliver_instruction(at, session, told),
            Step::ControllerHangsUp(at, session) => self.controller_hangs_up(at, session),
            Step::NodeHangsUp(at, session) => self.node_hangs_up(at, session),
            Step::Write(at, id, session, header, body) => {
                self.write((at, id, session), header, body)
            }
            Step::EndPut(id) => self.end_put(id),
            Step::Own(step) => W::take_own(self, step),
        }
    }

    pub(super) fn handle(&mut self, event: Event) {
        self.drive(|machine, now| machine.handle(now, event));
    }

    /// Calls the machine and does what it decides. None if the controller is, or ends up, down.
    pub(crate) fn drive<T>(&mut self, call: impl FnOnce(&mut Machine, f64) -> T) -> Option<T> {
        let machine = self.machine.as_mut()?;
        let result = call(machine, self.now);
        let actions = machine.take_actions();
        W::perform(self, actions);
        self.machine.is_some().then_some(result)
    }

    /// Records, probes and salvages are left out, since only faults call for them.
    pub(super) fn act(&mut self, action: Action) {
        match action {
            Action::Send(node, instruction) => self.instruct(node, instruction),
            Action::Answer(id, _) => drop(self.puts.remove(&id)),
            Action::Note(entry) => self.history.push(entry),
            _ => {}
        }
    }
}
