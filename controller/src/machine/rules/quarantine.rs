//! Setting a version aside, where the controller cannot be sure that a user wanted it gone.

use planaria_coding::ObjectId;
use tracing::warn;

use crate::QuarantineReason;
use crate::machine::messages::Action;
use crate::machine::record::Amendment;
use crate::machine::state::Machine;
use crate::machine::state::timers::Timer;

/// The time that is left is written to the catalog this often in a quarantine's length. A restart
/// can so make a quarantine a little longer, and no change of any clock can make it shorter.
const SAVES: f64 = 100.0;
/// A quarantine that is renewed when it ends must take some time, or the machine would never rest.
const SHORTEST: f64 = 0.01;

impl Machine {
    /// Starts a version's quarantine, or starts it again.
    pub(super) fn set_aside(&mut self, id: ObjectId, reason: QuarantineReason) {
        let seconds = self.settings.quarantine.max(SHORTEST);
        if let Some(object) = self.placements.get(id)
            && self.quarantine.reason(id) != Some(reason)
            && self.placements.readable(object) > 0
        {
            let name = object.outline.name().to_string();
            warn!(?name, %id, "a version is set aside, since {reason}: see `planaria quarantine ls`");
        }
        self.hold(id, reason, seconds);
        self.amend(Amendment::Quarantined(id, reason, seconds));
        self.queue.review(id);
    }

    pub(super) fn hold(&mut self, id: ObjectId, reason: QuarantineReason, seconds: f64) {
        self.quarantine.insert(id, reason, self.now + seconds);
        self.timers.set(Timer::Quarantine(id), self.now + seconds);
        self.timers.advance(Timer::SaveQuarantine, self.next_save());
    }

    pub(super) fn end_quarantine(&mut self, id: ObjectId) {
        if self.quarantine.remove(id) {
            self.timers.clear(Timer::Quarantine(id));
            self.amend(Amendment::Released(id));
        }
    }

    pub(crate) fn save_quarantine(&mut self) {
        for (id, reason, until) in self.quarantine.all() {
            let left = Amendment::Quarantined(id, reason, until - self.now);
            self.actions.push(Action::Amend(left));
        }
        if self.quarantine.all().next().is_some() {
            self.timers.set(Timer::SaveQuarantine, self.next_save());
        }
    }

    fn next_save(&self) -> f64 {
        self.now + (self.settings.quarantine / SAVES).max(1.0)
    }
}
