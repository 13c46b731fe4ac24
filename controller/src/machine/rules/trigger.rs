//! Asking the policies whether an object's repair starts.

use planaria_coding::ObjectId;

use super::Reviews;
use crate::machine::policy::{AtThreshold, Decision, ObjectView, Policy};
use crate::machine::state::consultation::Consultation;
use crate::machine::state::object::Object;
use crate::machine::state::timers::Timer;

impl Reviews<'_> {
    /// Whether the object's repair starts now. If it is to wait until some time, a timer is set.
    pub(super) fn is_repair_due(&mut self, id: ObjectId) -> bool {
        let Some(object) = self.placements.get(id) else {
            return false;
        };
        let (present, params) = (object.present(), object.params());
        // Below k only a salvage is left, and no policy may put that off.
        if present == params.n() || present < params.k() {
            return present < params.k();
        }
        let decision = match self.consult(id) {
            Decision::Default => self.placements.get(id).map_or(Decision::Wait, |object| {
                let decision = self.show(object, |view| AtThreshold.should_repair(view));
                decision.unwrap_or(Decision::Repair)
            }),
            decision => decision,
        };
        if let Decision::WaitUntil(time) = decision {
            self.timers.set_at_latest(Timer::Review(id), time);
        }
        decision == Decision::Repair
    }

    /// The decision of the policy that the controller was given, if there is one. An object is
    /// reviewed for many reasons, and its policy's answer stands until it changes or the wait is over.
    /// So a policy that draws lots gets no second chance, and every back end asks it as often.
    fn consult(&mut self, id: ObjectId) -> Decision {
        let (Some(policy), Some(object)) = (self.settings.policy(), self.placements.get(id)) else {
            return Decision::Default;
        };
        let mut latest = Consultation::of(object, self.now);
        if latest.is_due(object, self.now) {
            latest.begin(object);
            let decision = self.show(object, |view| policy.should_repair(view, latest.wake_ups));
            latest.decision = decision;
        }
        if let Some(object) = self.placements.get_mut(id) {
            latest.keep_in(object);
        }
        latest.decision
    }

    fn show<T>(&self, object: &Object, ask: impl FnOnce(&ObjectView) -> T) -> T {
        let (params, chooser) = (object.params(), self.chooser());
        let holder = |place| chooser.view(self.placements.slots(object).nth(place)?.node, place);
        let (present, latest) = (object.present(), Consultation::of(object, self.now));
        ask(&ObjectView {
            name: object.outline.text(),
            now: self.now,
            live: present,
            suspect: present - object.live(),
            n: params.n(),
            k: params.k(),
            d: params.d(),
            tau: self.threshold(object),
            size: object.outline.size,
            since_loss: self.now - object.last_loss,
            since_repair: self.now - latest.restored,
            woken: latest.is_wait_over(self.now),
            holder: &holder,
        })
    }

    /// The threshold of the object's present cycle. Where thresholds are mixed it is drawn once for
    /// each cycle, so that looking at an object again gives it no second chance.
    fn threshold(&self, object: &Object) -> usize {
        let class = self.thresholds.class(&object.class);
        if class.start_chances.is_empty() {
            return class.design.tau();
        }
        let subject = [b"threshold", &object.id().as_bytes()[..]].concat();
        let bits = u64::from_le_bytes(self.settings.derive(&subject, object.cycles.into())) >> 11;
        let draw = bits as f64 / (1u64 << 53) as f64;
        class.start_chances.threshold(class.design.tau(), draw)
    }
}
