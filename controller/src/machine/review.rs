//! Deciding what an object needs: nothing, patience or a repair.

use planaria_coding::ObjectId;

use super::object::{Repair, Standing};
use super::timers::Timer;
use super::{Machine, PutError};
use crate::Happening;

/// A put that has had to move fragments elsewhere gives up after this many failed attempts.
const STAGED_FAILURES: u32 = 4;

impl Machine {
    /// Looks at an object afresh. Whatever changes an object asks for this, so no decision depends
    /// on which event came first.
    pub(super) fn review(&mut self, id: ObjectId) {
        self.judge_spares(id);
        self.unschedule(id);
        let Some(object) = self.objects.get(&id) else {
            return;
        };
        match object.standing {
            Standing::Listed => self.review_listed(id),
            Standing::Staged => self.review_staged(id),
            Standing::Found if self.is_superseded(&object.manifest) => self.retire(id),
            Standing::Found if self.may_publish_found(object) => self.publish(id),
            Standing::Found if object.present() == 0 => self.drop_object(id),
            Standing::Found | Standing::Retired => {}
        }
    }

    /// Takes an object out of every queue.
    pub(super) fn unschedule(&mut self, id: ObjectId) {
        if let Some(margin) = self
            .objects
            .get_mut(&id)
            .and_then(|object| object.queued.take())
        {
            self.ready.remove(&(margin, id));
        }
        self.timers.clear(Timer::Review(id));
        self.waiting.remove(&id);
        self.degraded.remove(&id);
    }

    fn review_listed(&mut self, id: ObjectId) {
        let Some(object) = self.objects.get_mut(&id) else {
            return;
        };
        let (n, k) = (object.params().n(), object.params().k());
        let (live, present) = (object.live(), object.present());
        if live < n {
            self.degraded.insert(id);
        }
        if object.lost != (present < k) {
            object.lost = present < k;
            let event = if object.lost {
                Happening::Lost
            } else {
                Happening::Recovered
            };
            if object.repair.take().is_some() {
                self.unsaved.insert(id);
            }
            self.to_review.insert(id);
            return self.note(id, event);
        }
        if live == n && object.job.is_none() {
            object.returning = None;
            return self.conclude(id);
        }
        if let Some(returning) = object
            .returning
            .filter(|returning| self.now < returning.until)
        {
            return self.timers.set(Timer::Review(id), returning.until);
        }
        if live == k && live < present {
            // One more departure would lose it, so suspect nodes get little grace. Below k, giving
            // up on them could start no repair, and would only report a loss that may not be one.
            let deadline = self
                .amnesty_until
                .max(object.last_loss + self.settings.grace_at_risk());
            if self.now < deadline {
                self.timers.set(Timer::Review(id), deadline);
            } else {
                return self.vacate_if(id, |slot| slot.copy.is_none());
            }
        }
        if live < k || object.job.is_some() {
            return;
        }
        if object.repair.is_none() {
            if present > self.classes.threshold(&object.class) {
                return;
            }
            self.trigger(id);
        }
        self.schedule(id);
    }

    /// A put has nobody to wait for, and needs all n fragments at once.
    fn review_staged(&mut self, id: ObjectId) {
        self.vacate_if(id, |slot| slot.copy.is_none());
        let Some(object) = self
            .objects
            .get_mut(&id)
            .filter(|object| object.job.is_none())
        else {
            return;
        };
        let (params, stored) = (object.params(), object.live());
        if stored == params.n() {
            object.repair = None;
            return self.publish(id);
        }
        let repair = object.repair.get_or_insert_with(|| Repair::new(self.now));
        if stored < params.k() || repair.failures >= STAGED_FAILURES {
            return self.fail_put(
                id,
                PutError::Incomplete {
                    stored,
                    n: params.n(),
                },
            );
        }
        self.schedule(id);
    }

    fn trigger(&mut self, id: ObjectId) {
        let Some(object) = self.objects.get_mut(&id) else {
            return;
        };
        // The grace is part of how long a repair takes: departures do not pause for it.
        let mut repair = Repair::new(object.last_loss.max(self.now - self.settings.grace));
        if let Some(delay) = self
            .settings
            .delay
            .as_mut()
            .filter(|delay| !delay.per_fragment())
        {
            repair.rings = Some(self.now + delay.draw(object.manifest.name()));
        }
        object.repair = Some(repair);
        self.unsaved.insert(id);
        self.note(id, Happening::Triggered);
    }

    /// Queues the object if a fragment is due, and otherwise sets a timer for the first that is.
    fn schedule(&mut self, id: ObjectId) {
        let Some(object) = self.objects.get_mut(&id) else {
            return;
        };
        let vacancies: Vec<_> = object.vacancies().collect();
        let margin = object.live() - object.params().k();
        let listed = object.is_listed();
        let Some(repair) = &mut object.repair else {
            return;
        };
        if let Some(delay) = self
            .settings
            .delay
            .as_mut()
            .filter(|d| listed && d.per_fragment())
        {
            for &index in &vacancies {
                let draw = || self.now + delay.draw(object.manifest.name());
                repair.fragment_rings.entry(index).or_insert_with(draw);
            }
        }
        match vacancies
            .iter()
            .map(|&index| repair.due(index))
            .reduce(f64::min)
        {
            Some(due) if due <= self.now => {
                object.queued = Some(margin);
                self.ready.insert((margin, id));
                self.may_launch = true;
            }
            Some(due) => self.timers.advance(Timer::Review(id), due),
            None => {}
        }
    }

    /// All n fragments are live.
    fn conclude(&mut self, id: ObjectId) {
        let Some(repair) = self
            .objects
            .get_mut(&id)
            .and_then(|object| object.repair.take())
        else {
            return;
        };
        self.unsaved.insert(id);
        self.note(id, Happening::Restored);
        if repair.restored_any {
            self.evidence.add_repair(self.now - repair.started);
            self.weigh_evidence();
        }
    }
}
