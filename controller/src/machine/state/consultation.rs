//! What a policy last said of an object. Only a controller that was given a policy keeps this.

use super::object::Object;
use crate::machine::policy::Decision;

#[derive(Clone, Copy)]
pub(crate) struct Consultation {
    /// When the object's last repair ended, or else when it was first seen.
    pub(crate) restored: f64,
    pub(crate) decision: Decision,
    /// How often the policy has been woken since the object changed.
    pub(crate) wake_ups: u32,
    /// The object as the policy saw it, unless it has been whole since.
    seen: Option<Sighting>,
}

/// An object's present fragments, its live ones, and the time of its last loss.
type Sighting = (usize, usize, f64);

fn sighting(object: &Object) -> Sighting {
    (object.present(), object.live(), object.last_loss)
}

impl Consultation {
    fn none_since(restored: f64) -> Self {
        Self {
            restored,
            decision: Decision::Default,
            wake_ups: 0,
            seen: None,
        }
    }

    pub(crate) fn of(object: &Object, now: f64) -> Self {
        let kept = object.consultation.as_deref().copied();
        kept.unwrap_or(Self::none_since(now))
    }

    /// An object's box is made once, and used again in every cycle.
    pub(crate) fn keep_in(self, object: &mut Object) {
        **object.consultation.get_or_insert_with(|| Box::new(self)) = self;
    }

    /// Forgets what the policy said of an object that is now whole, by a repair or by returns.
    pub(crate) fn reset(object: &mut Object, now: f64) {
        let restored = match object.repair {
            Some(_) => now,
            None => Self::of(object, now).restored,
        };
        Self::none_since(restored).keep_in(object);
    }

    pub(crate) fn is_wait_over(&self, now: f64) -> bool {
        matches!(self.decision, Decision::WaitUntil(time) if time <= now)
    }

    /// Whether the policy is to be asked again.
    pub(crate) fn is_due(&self, object: &Object, now: f64) -> bool {
        self.seen != Some(sighting(object)) || self.is_wait_over(now)
    }

    /// Notes that the policy is being asked.
    pub(crate) fn begin(&mut self, object: &Object) {
        let is_unchanged = self.seen.replace(sighting(object)) == Some(sighting(object));
        self.wake_ups = if is_unchanged { self.wake_ups + 1 } else { 0 };
    }
}
