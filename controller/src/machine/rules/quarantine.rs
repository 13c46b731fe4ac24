//! Setting a version aside, where the controller cannot be sure that a user wanted it gone.

use planaria_coding::ObjectId;
use tracing::warn;

use super::Quarantining;
use crate::QuarantineReason;
use crate::machine::record::Record;
use crate::machine::state::timers::Timer;

/// The time that is left is written to the catalog this often in a quarantine's length. A restart
/// can so make a quarantine a little longer, and no change of any clock can make it shorter.
const SAVES: f64 = 100.0;
/// A quarantine that is renewed when it ends must take some time, or the machine would never rest.
const SHORTEST: f64 = 0.01;

impl Quarantining<'_> {
    /// Starts a version's quarantine, or starts it again.
    pub(super) fn set_aside(&mut self, id: ObjectId, reason: QuarantineReason) {
        let seconds = self.settings.quarantine.max(SHORTEST);
        if let Some(version) = self.placements.unlisted_version(id)
            && self.quarantine.reason(id) != Some(reason)
            && self.placements.readable(version.carrier) > 0
        {
            let name = version.name().to_string();
            warn!(?name, %id, "a version is set aside, since {reason}: see `planaria quarantine ls`");
        }
        self.hold_for(id, reason, seconds);
        self.actions
            .record(Record::Quarantined(id, reason, seconds));
        self.queue.review(id);
    }

    pub(super) fn hold_for(&mut self, id: ObjectId, reason: QuarantineReason, seconds: f64) {
        self.quarantine.insert(id, reason, self.now + seconds);
        self.timers.set(Timer::Quarantine(id), self.now + seconds);
        self.timers
            .set_at_latest(Timer::SaveQuarantine, self.next_save());
    }

    pub(super) fn end(&mut self, id: ObjectId) {
        if self.quarantine.remove(id) {
            self.timers.clear(Timer::Quarantine(id));
            self.actions.record(Record::Released(id));
        }
    }

    pub(crate) fn save(&mut self) {
        for (id, reason, until) in self.quarantine.all() {
            let left = Record::Quarantined(id, reason, until - self.now);
            self.actions.record(left);
        }
        if self.quarantine.all().next().is_some() {
            self.timers.set(Timer::SaveQuarantine, self.next_save());
        }
    }

    fn next_save(&self) -> f64 {
        self.now + (self.settings.quarantine / SAVES).max(1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::messages::Action;

    #[test]
    fn a_quarantine_is_recorded_and_timed_until_it_ends() {
        let id = ObjectId::from_bytes([1; 16]);
        let mut rule = Quarantining {
            now: 5.0,
            settings: &Default::default(),
            placements: &Default::default(),
            actions: &mut Default::default(),
            timers: &mut Default::default(),
            queue: &mut Default::default(),
            quarantine: &mut Default::default(),
        };
        rule.set_aside(id, QuarantineReason::Superseded);
        assert!(rule.timers.is_set(Timer::Quarantine(id)));
        assert_eq!(rule.queue.next_to_review(), Some(id));
        rule.end(id);
        assert!(!rule.timers.is_set(Timer::Quarantine(id)));
        let [Action::Record(first), Action::Record(last)] = &rule.actions.decided[..] else {
            panic!("{:?}", rule.actions.decided);
        };
        assert!(matches!(
            (first, last),
            (Record::Quarantined(..), Record::Released(_))
        ));
    }
}
