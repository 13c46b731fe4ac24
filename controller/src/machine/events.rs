//! How the machine runs: an event or a timer goes to its rule, the work that this asks for is done,
//! and the shell takes the actions.

use planaria_protocol::{NodeId, Notice};

use super::messages::{Action, Event};
use super::rules::LOOKAHEAD;
use super::state::Machine;
use super::state::timers::Timer;

impl Machine {
    /// Takes in one event.
    pub fn handle(&mut self, now: f64, event: Event) {
        self.at(now, |machine| match event {
            Event::Joined(greeting) => machine.sessions().join(greeting),
            Event::Disconnected(node) => machine.sessions().disconnect(node),
            Event::Notice(node, notice) => machine.hear(node, notice),
            Event::Probed(node, probed) => machine.fitness().set_reachable(node, probed),
            Event::Readdressed(node, address) => machine.members.set_address(node, address),
            Event::Copied(node, address) => machine.fitness().note_copy(node, address),
            Event::Measured(node, speed) => machine.speeds().note_measured(node, speed),
            Event::Salvaged(job, end) => machine.job_tracker().end_salvage(job, end),
            Event::Planned(request, plan) => machine.launcher().take_plan(request, plan),
            Event::IndexRead(pack, index) => machine.versions().take_read_index(pack, index),
            Event::Merged(pack, end) => machine.packing().end_writing(pack, end),
            Event::Interrupted => {
                machine.catch_up.wait_anew(machine.now);
                machine.sessions().hold_departures();
            }
            Event::GraceWaived(seconds) => machine.members.waived_until = machine.now + seconds,
            Event::Tick => {
                (machine.thresholds).revise(machine.now, machine.members.all().len());
                machine.speeds().revise();
                if machine.connected() > 0 {
                    let period = machine.settings.fault_memory();
                    machine.thresholds.save_calm_time(machine.now, period);
                }
            }
        });
    }

    /// All that has been decided since the last call.
    pub fn take_actions(&mut self) -> Vec<Action> {
        self.uncommitted.start_writing();
        self.hold_back();
        let mut actions = std::mem::take(&mut self.actions.decided);
        let notes = self.placements.take_unsaved_notes();
        let placed = self.placements.take_unsaved();
        let records = placed.chain(notes).chain(self.thresholds.take_unsaved());
        actions.extend(records.map(Action::Record));
        actions
    }

    /// How many actions wait to be taken.
    pub(crate) fn backlog(&self) -> usize {
        self.actions.decided.len()
    }

    /// The records of the last batch of actions are safe, so reads may see what they changed. See
    /// `Settings::commits_apart`.
    pub fn end_commit(&mut self, now: f64) {
        let changes = self.uncommitted.end_writing();
        if changes.before.is_empty() {
            return;
        }
        self.at(now, |machine| {
            for answer in changes.answers {
                machine.marks().start_timeout(answer);
            }
            for replaced in changes.before.into_values().flatten() {
                machine.versions().end_read(replaced.carrier);
            }
        });
    }

    /// When the machine next wants an [`Event::Tick`].
    pub fn next_deadline(&self) -> Option<f64> {
        self.timers.next()
    }

    /// Sets aside the multipart uploads that have been left for `Settings::upload_expiry`. Their
    /// age is by the wall clock, so that restarts do not keep them young.
    pub fn expire_uploads(&mut self, now: f64, wall_clock_micros: u64) {
        let cutoff = wall_clock_micros.saturating_sub((self.settings.upload_expiry * 1e6) as u64);
        self.at(now, |machine| machine.versions().expire_abandoned(cutoff));
    }

    /// Whatever may have consequences goes through here: time moves on, something changes, and all
    /// that follows from either is decided, in this order.
    pub(super) fn at<T>(&mut self, now: f64, change: impl FnOnce(&mut Self) -> T) -> T {
        let elapsed = (now - self.now).max(0.0);
        self.now = self.now.max(now);
        self.thresholds
            .watch(self.connected(), self.placements.fragments(), elapsed);
        if !self.namespace.is_empty() {
            self.jobs.seconds_with_objects += elapsed;
        }
        self.members
            .forget_dropouts(self.now - self.settings.fault_memory());
        let result = change(self);
        let mut launches = self.settings.slices.objects.div_ceil(LOOKAHEAD);
        loop {
            if let Some(timer) = self.timers.pop_due(self.now) {
                self.fire(timer);
            } else if self.thresholds.take_raised() {
                self.review_degraded();
            } else if self.refresh().next_slice() {
                continue;
            } else if let Some(object) = self.queue.next_to_review() {
                self.refresh().object(object);
                self.queue.start_review(object);
                self.reviews().review(object);
            } else if self.queue.take_wake_up() {
                match launches {
                    0 => self.timers.set_at_latest(Timer::Launch, self.after_pause()),
                    _ => self.launcher().launch_ready(),
                }
                launches = launches.saturating_sub(1);
            } else if std::mem::take(&mut self.sweeps.due) {
                self.moves().start();
            } else if std::mem::take(&mut self.merges.due) {
                self.packing().start_merges();
            } else if let Some(upload) = self.multiparts.to_tally.pop_first() {
                self.tally().update_indexes(upload);
            } else if !self.end_catch_up_if_due() {
                return result;
            }
        }
    }

    /// Has every degraded object reviewed, which also shows afresh which of them are exposed.
    fn review_degraded(&mut self) {
        self.queue.exposed_bytes = None;
        self.stale.add_degraded(&self.placements);
    }

    fn after_pause(&self) -> f64 {
        self.now + self.settings.slices.pause
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Grace(node) => self.sessions().depart(node),
            Timer::Cooldown(node) => self.fitness().offer_to_waiting(node, 0),
            Timer::Review(object) | Timer::Retry(object) => self.queue.review(object),
            Timer::Stall(job) => self.job_tracker().time_out(job),
            Timer::Lag(job) => self.speeds().measure_helpers(job),
            Timer::Marking(object) => self.marks().acknowledge(object),
            // A version that looks readable may be stale, and the one that is set aside the last.
            Timer::Quarantine(_) if !self.stale.is_empty() => {
                self.timers.set(timer, self.now + self.settings.silence())
            }
            Timer::Quarantine(object) => self.versions().expire_quarantine(object),
            Timer::SaveQuarantine => self.quarantining().save(),
            Timer::Start | Timer::Exposed => self.review_degraded(),
            Timer::Settling(_) | Timer::Shunned(_) => self.sweeps.reconsider_now(),
            Timer::CatchUp | Timer::Slice => {}
            Timer::Launch => self.queue.wake_up(),
            Timer::Merges => self.merges.due = true,
            Timer::Moves => self.sweeps.due = true,
        }
    }

    fn hear(&mut self, node: NodeId, notice: Notice) {
        match notice {
            _ if self.members.session(node).is_none() => {}
            Notice::Progress { job, received } => self.job_tracker().progress(job, node, received),
            Notice::Finished {
                job,
                received,
                result,
            } => self.job_tracker().finish(job, node, received, result),
            Notice::Traversed { job, peer, relayed } => {
                self.job_tracker().note_meeting(job, [node, peer], relayed)
            }
            Notice::Stored(holding) => self.fragments().reconcile_stored(node, holding),
            Notice::Changed { before, after } => self.fragments().note_change(node, before, after),
            Notice::Gone(holding) => self.fragments().note_loss(node, holding),
            Notice::Marked(holding, true) => self.fragments().note_mark(node, holding),
            Notice::Verified(holding) => self.fragments().note_verified(node, holding),
            Notice::Header(holding, header) => self.versions().adopt(node, holding, header),
            Notice::Noted { pack, serial, kept } => {
                self.notes().note_answer(node, pack, serial, kept)
            }
            Notice::Heartbeat { free, wire_bytes } => {
                self.sessions().heartbeat(node, free, wire_bytes)
            }
            other => self.sessions().note_state(node, other),
        }
    }
}
