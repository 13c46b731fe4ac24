//! Deciding what an object needs: nothing, more time or a repair.

use planaria_coding::ObjectId;

use super::Reviews;
use crate::Happening;
use crate::machine::state::consultation::Consultation;
use crate::machine::state::jobs::JobKind;
use crate::machine::state::object::{Object, Repair, Salvaging, Standing};
use crate::machine::state::timers::Timer;

/// A put that has had to move fragments elsewhere gives up after this many failed jobs.
const STAGED_FAILURES: u32 = 4;

impl Reviews<'_> {
    /// Looks at an object afresh. Whatever changes an object asks for this, so no decision depends
    /// on which event came first.
    pub(crate) fn review(&mut self, id: ObjectId) {
        self.fragments().judge_spares(id);
        self.fragments().mark_files(id);
        self.schedule().dequeue(id);
        match self.placements.get(id).map(|object| object.standing) {
            Some(Standing::Listed) => self.review_listed(id),
            Some(Standing::Staged) => self.review_staged(id),
            Some(Standing::Found) => self.versions().review_found(id),
            Some(Standing::Retired) | None => {}
        }
        self.packing().review(id);
        self.tally().update(id);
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
        let headless = self.placements.spares.headless(object.id());
        let suspect = object.present() - object.live();
        object.salvaging == Salvaging::Undecodable
            || self.placements.readable(object) + suspect + headless < k
    }

    fn review_listed(&mut self, id: ObjectId) {
        let look = |object| (self.is_lost(object), self.placements.readable(object));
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
            self.schedule().end_repair(id);
            self.queue.review(id);
            return self.actions.note(self.now, self.placements.get(id), event);
        }
        if live == n && !in_repair {
            object.returning = None;
            if self.settings.policy().is_some() {
                Consultation::reset(object, self.now);
            }
            return self.schedule().conclude(id);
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
                return self.slots().vacate_if(id, |slot| !slot.is_live());
            }
            self.timers.set(Timer::Review(id), deadline);
        }
        let salvageable =
            present < k && readable >= k && object.salvaging != Salvaging::Undecodable;
        if lost && !salvageable {
            self.schedule().end_repair(id);
            return;
        }
        if (live < k && !salvageable) || in_repair {
            return;
        }
        if object.repair.is_none() {
            if !self.is_repair_due(id) && !self.needs_protection(id) {
                return;
            }
            self.schedule().trigger(id);
        }
        match moving {
            Some(job) => self.orders().cancel(job),
            None => self.schedule().enqueue(id),
        }
    }

    /// A put has nobody to wait for. If it may do with fewer than n fragments, its repair goes on
    /// after it has its name.
    fn review_staged(&mut self, id: ObjectId) {
        self.slots().vacate_if(id, |slot| !slot.is_live());
        let Some(object) = self.placements.get_mut(id).filter(|o| o.job.is_none()) else {
            return;
        };
        let (params, stored) = (object.params(), object.live());
        if stored == params.n() {
            self.schedule().end_repair(id);
            return self.puts().commit(id);
        }
        let repair = object.repair.get_or_insert_with(|| Repair::new(self.now));
        repair.completes_put = true;
        if stored >= object.min_fragments.into() {
            return self.puts().commit(id);
        }
        match stored < params.k() || repair.failures >= STAGED_FAILURES {
            true => self.puts().fail_incomplete(id),
            false => self.schedule().enqueue(id),
        }
    }

    /// Whether the loss of one zone would end the object, and a repair now would prevent that.
    fn needs_protection(&mut self, id: ObjectId) -> bool {
        let is_auto = |object: &&Object| self.thresholds.is_auto(&object.class);
        let Some(object) = self.placements.get(id).filter(is_auto) else {
            return false;
        };
        let (n, k) = (object.params().n(), object.params().k());
        let mut spread = self.placements.spread(object);
        if object.present() == n || spread.clone().can_lose(k) > 0 {
            return false;
        }
        if n.div_ceil(self.members.zones().len().max(1)) <= n - k {
            let (repair, vacancies) = (Repair::default(), object.vacancies().collect());
            let newcomers = self.chooser().newcomers(object, &repair, vacancies);
            spread.extend(newcomers.iter().map(|(_, node)| self.members.zone(node.id)));
            if spread.can_lose(k) > 0 {
                return true;
            }
        }
        let bytes = Some(object.manifest.file_bytes);
        self.queue.exposed_bytes = self.queue.exposed_bytes.max(bytes);
        false
    }
}
