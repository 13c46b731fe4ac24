//! Deciding what an object needs: nothing, more time or a repair.

use planaria_coding::ObjectId;

use crate::Happening;
use crate::machine::state::Machine;
use crate::machine::state::jobs::JobKind;
use crate::machine::state::object::{Object, Repair, Salvaging, Standing};
use crate::machine::state::timers::Timer;

/// A put that has had to move fragments elsewhere gives up after this many failed jobs.
const STAGED_FAILURES: u32 = 4;

impl Machine {
    /// Looks at an object afresh. Whatever changes an object asks for this, so no decision depends
    /// on which event came first.
    pub(crate) fn review(&mut self, id: ObjectId) {
        self.judge_spares(id);
        self.mark_files(id);
        self.unschedule(id);
        match self.placements.get(id).map(|object| object.standing) {
            Some(Standing::Listed) => self.review_listed(id),
            Some(Standing::Staged) => self.review_staged(id),
            Some(Standing::Found) => self.review_found(id),
            Some(Standing::Retired) | None => {}
        }
        self.tally(id);
    }

    /// An object with fewer than k fragments that count is not lost while its spares may make up
    /// for that. Only a salvage can tell whether they do, so only that ends a loss.
    fn is_lost(&self, object: &Object) -> bool {
        let k = object.params().k();
        let job = object.job.and_then(|job| self.jobs.get(job));
        if object.present() >= k || object.lost {
            return object.present() < k;
        }
        if job.is_some_and(|job| job.kind == JobKind::Salvage) {
            return false;
        }
        let headless = self.headless(object.id());
        let suspect = object.present() - object.live();
        object.salvaging == Salvaging::Undecodable
            || self.placements.readable(object) + suspect + headless < k
    }

    /// The threshold of the object's present cycle. Where thresholds are mixed it is drawn once for
    /// each cycle, so that looking at an object again gives it no second chance.
    fn threshold(&self, object: &Object) -> usize {
        let class = self.thresholds.class(&object.class);
        if class.start_chances.is_empty() {
            return class.design.tau();
        }
        let subject = [b"threshold", &object.id().as_bytes()[..]].concat();
        let bits = u64::from_le_bytes(self.derive(&subject, object.cycles.into())) >> 11;
        let draw = bits as f64 / (1u64 << 53) as f64;
        class.start_chances.threshold(class.design.tau(), draw)
    }

    fn review_listed(&mut self, id: ObjectId) {
        let look = |object| (self.is_lost(object), self.placements.readable(object));
        let threshold = self.placements.get(id).map_or(0, |o| self.threshold(o));
        let (lost, readable) = self.placements.get(id).map(look).unwrap_or_default();
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        let (n, k) = (object.params().n(), object.params().k());
        let (live, present) = (object.live(), object.present());
        let moving = object.job.filter(|&job| self.jobs.is_move(job));
        let in_repair = object.job.is_some() && moving.is_none();
        if object.lost != lost {
            object.lost = lost;
            let event = match object.lost {
                true => Happening::Lost,
                false => Happening::Recovered,
            };
            self.end_repair(id);
            self.queue.review(id);
            return self.note(id, event);
        }
        if live == n && !in_repair {
            object.returning = None;
            return self.conclude(id);
        }
        if let Some(wait) = object.returning.filter(|wait| self.now < wait.until) {
            return self.timers.set(Timer::Review(id), wait.until);
        }
        if live == k && live < present {
            // One more departure would lose it, so suspect nodes get little grace. Below k, giving
            // up on them could start no repair, and would only report a loss that may not be one.
            let deadline = object.last_loss + self.settings.grace_at_risk();
            let deadline = deadline.max(self.members.held_until);
            if self.now >= deadline {
                return self.vacate_if(id, |slot| !slot.is_live());
            }
            self.timers.set(Timer::Review(id), deadline);
        }
        let salvageable =
            present < k && readable >= k && object.salvaging != Salvaging::Undecodable;
        if lost && !salvageable {
            self.end_repair(id);
            return;
        }
        if (live < k && !salvageable) || in_repair {
            return;
        }
        if object.repair.is_none() {
            if present > threshold && !self.needs_protection(id) {
                return;
            }
            self.trigger(id);
        }
        match moving {
            Some(job) => self.cancel(job),
            None => self.schedule(id),
        }
    }

    fn trigger(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            // The grace is part of how long a repair takes: departures do not pause for it.
            let started = object.last_loss.max(self.now - self.settings.grace);
            object.repair = Some(Repair::new(started));
            self.clocks.start(object, None, self.now);
            self.placements.save(id);
            self.note(id, Happening::Triggered);
        }
    }

    /// A put has nobody to wait for. If it may do with fewer than n fragments, its repair goes on
    /// after it has its name.
    fn review_staged(&mut self, id: ObjectId) {
        self.vacate_if(id, |slot| !slot.is_live());
        let Some(object) = self.placements.get_mut(id).filter(|o| o.job.is_none()) else {
            return;
        };
        let (params, stored) = (object.params(), object.live());
        if stored == params.n() {
            self.end_repair(id);
            return self.commit_put(id);
        }
        let repair = object.repair.get_or_insert_with(|| Repair::new(self.now));
        repair.completes_put = true;
        if stored >= object.min_fragments.into() {
            return self.commit_put(id);
        }
        match stored < params.k() || repair.failures >= STAGED_FAILURES {
            true => self.fail_incomplete_put(id),
            false => self.schedule(id),
        }
    }

    /// Queues the object if a fragment is due, and otherwise sets a timer for the first that is.
    fn schedule(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        for index in object.vacancies().filter(|_| object.is_listed()) {
            self.clocks.start(object, Some(index), self.now);
        }
        let rings = object.vacancies().map(|index| self.clocks.rings(id, index));
        let not_before = object
            .repair
            .as_ref()
            .map_or(0.0, |repair| repair.not_before);
        match rings.reduce(f64::min).map(|rings| rings.max(not_before)) {
            Some(due) if due <= self.now => self
                .queue
                .push(id, object.live().saturating_sub(object.params().k())),
            Some(due) => self.timers.advance(Timer::Review(id), due),
            None => {}
        }
    }

    /// All n fragments are live.
    fn conclude(&mut self, id: ObjectId) {
        if let Some(repair) = self.end_repair(id) {
            self.note(id, Happening::Restored);
            let is_timed = repair.restored_any && !repair.completes_put;
            if let Some(object) = self.placements.get(id).filter(|_| is_timed) {
                self.thresholds
                    .add_repair(&object.class, self.now - repair.started);
                self.revise_thresholds();
            }
        }
    }
}
