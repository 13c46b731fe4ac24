//! Filling and emptying the slots in which fragments count, with all that must follow any such change.

use planaria_coding::{Held, ObjectId};
use planaria_protocol::{Fragment, NodeId};

use super::Slots;
use crate::Happening;
use crate::machine::state::object::{Check, File, Object, Slot, SlotState};
use crate::machine::state::placements::Placements;

impl Slots<'_> {
    /// Counts a fragment as live on a node.
    pub(super) fn fill(&mut self, node: NodeId, fragment: Fragment, held: Held, check: Check) {
        let (holding, id) = (fragment.holding, fragment.holding.object);
        self.clocks.stop(id, held.index);
        let state = SlotState::Live(File {
            copy: holding.copy,
            listed: fragment.listed,
            check,
        });
        let by = (node, self.members.zone(node));
        self.change_slots(id, |all| all.fill(id, by, held, state));
    }

    /// Stops counting the fragments that `condition` picks.
    pub(super) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        let object = self.placements.get(id);
        if object.is_some_and(|object| self.placements.slots(object).any(|slot| condition(&slot))) {
            self.change_slots(id, |all| all.vacate_if(id, condition));
        }
    }

    /// Notes what `change` does to the number of live fragments, and has the object reviewed.
    pub(super) fn change_slots(&mut self, id: ObjectId, change: impl FnOnce(&mut Placements)) {
        let before = self.placements.get(id).map_or(0, Object::live);
        change(self.placements);
        self.queue.review(id);
        self.sweeps.reconsider();
        if let Some(object) = self.placements.get_mut(id).filter(|o| o.live() != before) {
            if object.live() < before {
                object.last_loss = self.now;
                let was_whole = before == object.params().n();
                object.cycles = object.cycles.wrapping_add(was_whole.into());
            }
            (self.actions).note(self.now, Some(object), Happening::Changed);
        }
    }
}
