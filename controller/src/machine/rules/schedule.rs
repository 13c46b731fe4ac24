//! The start and the end of a repair, and its place in the queue between them.

use planaria_coding::ObjectId;

use super::Schedule;
use crate::Happening;
use crate::machine::state::object::{Repair, Standing};
use crate::machine::state::queue::Urgency;
use crate::machine::state::timers::Timer;

impl Schedule<'_> {
    /// Begins a repair, which lasts until the object is whole, over as many jobs as that takes.
    pub(super) fn trigger(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            // The grace is part of how long a repair takes: departures do not pause for it.
            let started = object.last_loss.max(self.now - self.settings.grace);
            object.repair = Some(Repair::new(started));
            self.clocks.start(object, None, self.now);
            (self.actions).note(self.now, Some(object), Happening::Triggered);
            self.placements.save(id);
        }
    }

    /// Queues the object if a fragment is due, and otherwise sets a timer for the first that is.
    pub(super) fn enqueue(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        for index in object.vacancies().filter(|_| object.is_listed()) {
            self.clocks.start(object, Some(index), self.now);
        }
        let due_at = |index| self.clocks.due_at(id, index);
        let first = object.vacancies().map(due_at).reduce(f64::min);
        let not_before = object.repair.as_ref().map_or(0.0, |it| it.not_before);
        match first.map(|first| first.max(not_before)) {
            Some(due) if due <= self.now => {
                let margin = object.live().saturating_sub(object.params().k());
                let urgency = match object.standing {
                    Standing::Staged => Urgency::Put,
                    _ => Urgency::Margin(margin),
                };
                self.queue.push(id, urgency);
            }
            Some(due) => self.timers.set_at_latest(Timer::Review(id), due),
            None => {}
        }
    }

    /// Takes an object out of every queue.
    pub(super) fn dequeue(&mut self, id: ObjectId) {
        self.queue.dequeue(id);
        self.timers.clear(Timer::Review(id));
    }

    /// All n fragments are live.
    pub(super) fn conclude(&mut self, id: ObjectId) {
        if let Some(repair) = self.end_repair(id) {
            let object = self.placements.get(id);
            self.actions.note(self.now, object, Happening::Restored);
            let is_timed = repair.restored_any && !repair.completes_put;
            if let Some(object) = object.filter(|_| is_timed) {
                self.thresholds
                    .add_repair(&object.class, self.now - repair.started);
                self.thresholds.revise(self.now, self.members.all().len());
            }
        }
    }

    pub(super) fn end_repair(&mut self, id: ObjectId) -> Option<Box<Repair>> {
        let repair = self.placements.get_mut(id)?.repair.take()?;
        self.clocks.stop_all(id);
        self.plans.discard(id);
        self.placements.save(id);
        Some(repair)
    }
}
