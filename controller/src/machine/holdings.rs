//! Which fragments count: filling and vacating an object's slots.

use planaria_coding::{FragmentIndex, Held, ObjectId};
use planaria_wire::NodeId;
use planaria_wire::message::Holding;

use super::Machine;
use super::object::{Object, Returning, Slot};
use crate::Happening;

impl Machine {
    /// Counts a fragment that was there all along.
    pub(super) fn welcome_back(&mut self, node: NodeId, holding: Holding, held: Held) {
        let Some(object) = self.objects.get_mut(&holding.object) else {
            return;
        };
        let live = object.live();
        let returning = object
            .returning
            .filter(|returning| self.now < returning.until);
        if returning.map_or(live < object.params().k(), |returning| {
            live >= returning.live
        }) {
            object.returning = Some(Returning {
                until: self.now + self.settings.return_time(),
                live: live + 1,
            });
        }
        self.fill(holding.object, node, held, holding.copy);
    }

    /// Counts a fragment as live on a node. This is the only way into a slot, and it takes the node
    /// out of any other, so that no node ever counts twice for one object.
    pub(super) fn fill(&mut self, id: ObjectId, node: NodeId, held: Held, copy: u64) {
        let Some(object) = self.objects.get(&id) else {
            return;
        };
        let Held {
            index,
            coefficients,
        } = held;
        if index.get() >= object.slots.len() {
            return;
        }
        let on_record = |slot: &Slot| slot.node == node && slot.coefficients == coefficients;
        if !object.slot(index).is_some_and(on_record) {
            let displaced = [object.index_on(node), object.slot(index).map(|_| index)];
            displaced
                .into_iter()
                .flatten()
                .for_each(|index| self.vacate(id, index));
            self.unsaved.insert(id);
        }
        self.members.entry(node).or_default().holds.insert(id);
        let copy = Some(copy);
        self.change(id, |object| {
            object.slots[index.get()] = Some(Slot {
                node,
                coefficients,
                copy,
            });
            if let Some(repair) = &mut object.repair {
                repair.fragment_rings.remove(&index);
            }
        });
    }

    /// A holder has lost its session: its fragment still counts, but cannot be read.
    pub(super) fn suspect(&mut self, id: ObjectId, node: NodeId) {
        self.change(id, |object| {
            let slots = object.slots.iter_mut().flatten();
            slots
                .filter(|slot| slot.node == node)
                .for_each(|slot| slot.copy = None);
        });
    }

    /// Stops counting the fragments that `condition` picks.
    pub(super) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        let slots = self
            .objects
            .get(&id)
            .into_iter()
            .flat_map(Object::filled_slots);
        let picked: Vec<_> = slots
            .filter(|(_, slot)| condition(slot))
            .map(|(i, _)| i)
            .collect();
        for index in picked {
            self.vacate(id, index);
        }
    }

    fn vacate(&mut self, id: ObjectId, index: FragmentIndex) {
        let Some(slot) = self
            .change(id, |object| object.slots[index.get()].take())
            .flatten()
        else {
            return;
        };
        if let Some(member) = self.members.get_mut(&slot.node) {
            member.holds.remove(&id);
        }
        self.unsaved.insert(id);
    }

    fn change<T>(&mut self, id: ObjectId, change: impl FnOnce(&mut Object) -> T) -> Option<T> {
        let object = self.objects.get_mut(&id)?;
        let before = object.live();
        let result = change(object);
        let after = object.live();
        if after < before {
            object.last_loss = self.now;
        }
        if after != before {
            self.note(id, Happening::Changed);
        }
        self.to_review.insert(id);
        Some(result)
    }
}
