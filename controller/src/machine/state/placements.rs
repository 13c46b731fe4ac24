//! Every version that the controller knows, and which node has which of its fragments.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use planaria_coding::{Held, ObjectId};
use planaria_wire::NodeId;
use planaria_wire::message::Holding;
use planaria_wire::message::v2::Fragment;

use super::object::{Check, Object, Slot, SlotState};
use crate::machine::record::{Change, Placement};

/// A node fills at most one slot of an object, and `by_node` always agrees with the slots.
#[derive(Default)]
pub(crate) struct Placements {
    objects: HashMap<ObjectId, Object>,
    by_node: HashMap<NodeId, BTreeSet<ObjectId>>,
    spares: BTreeMap<ObjectId, Vec<Spare>>,
    unsaved: BTreeSet<ObjectId>,
    fragments: usize,
}

/// A fragment that can neither count nor be deleted yet: it is damaged, a duplicate, or on a node
/// that is unfit. It is judged again whenever its object changes.
pub(crate) struct Spare {
    pub(crate) node: NodeId,
    pub(crate) fragment: Fragment,
    /// Which fragment it is, or for a file with no header, which it should be.
    pub(crate) held: Option<Held>,
    pub(crate) being_identified: bool,
}

impl Spare {
    pub(crate) fn new(node: NodeId, fragment: Fragment, held: Option<Held>) -> Self {
        Self {
            node,
            fragment,
            held,
            being_identified: false,
        }
    }

    /// Which fragment it is, if its good blocks can be read.
    pub(crate) fn readable(&self) -> Option<&Held> {
        self.held.as_ref().filter(|_| self.fragment.is_identified())
    }
}

impl Placements {
    pub(crate) fn get(&self, id: ObjectId) -> Option<&Object> {
        self.objects.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: ObjectId) -> Option<&mut Object> {
        self.objects.get_mut(&id)
    }

    /// The objects in which this node fills a slot.
    pub(crate) fn on(&self, node: NodeId) -> &BTreeSet<ObjectId> {
        static NONE: BTreeSet<ObjectId> = BTreeSet::new();
        self.by_node.get(&node).unwrap_or(&NONE)
    }

    /// How many slots are filled, over all objects.
    pub(crate) fn fragments(&self) -> usize {
        self.fragments
    }

    pub(crate) fn insert(&mut self, object: Object) {
        self.objects.insert(object.manifest.id(), object);
    }

    pub(crate) fn remove(&mut self, id: ObjectId) -> Option<Object> {
        self.vacate_if(id, |_| true);
        self.objects.remove(&id)
    }

    /// Fills a slot, in place of whatever had that index or was on that node.
    pub(crate) fn fill(&mut self, id: ObjectId, slot: Slot) {
        let (node, index) = (slot.node, slot.held.index);
        let known = self.get(id).and_then(|object| object.slot(index));
        if !known.is_some_and(|known| (known.node, &known.held) == (node, &slot.held)) {
            self.vacate_if(id, |other| other.node == node || other.held.index == index);
            self.unsaved.insert(id);
        }
        let object = self.objects.get_mut(&id);
        if let Some(place) = object.and_then(|object| object.slots.get_mut(index.get())) {
            self.fragments += usize::from(place.replace(slot).is_none());
            self.by_node.entry(node).or_default().insert(id);
        }
    }

    pub(crate) fn suspect(&mut self, id: ObjectId, node: NodeId) {
        let slots = self.get_mut(id).into_iter().flat_map(|o| &mut o.slots);
        for slot in slots.flatten().filter(|slot| slot.node == node) {
            slot.state = SlotState::Suspect;
        }
    }

    /// Empties the slots that `condition` picks.
    pub(crate) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        let object = self.objects.get_mut(&id);
        let slots = object.into_iter().flat_map(|object| &mut object.slots);
        for slot in slots.filter_map(|slot| slot.take_if(|slot| condition(slot))) {
            let ids = self.by_node.entry(slot.node).or_default();
            ids.remove(&id);
            self.fragments -= 1;
            if ids.is_empty() {
                self.by_node.remove(&slot.node);
            }
            self.unsaved.insert(id);
        }
    }

    pub(crate) fn set_check(&mut self, id: ObjectId, check: Check, pick: impl Fn(&Slot) -> bool) {
        let slots = self.get_mut(id).into_iter().flat_map(|o| &mut o.slots);
        for slot in slots.flatten().filter(|slot| pick(slot)) {
            if let SlotState::Live(file) = &mut slot.state {
                file.check = check;
            }
        }
    }

    /// Sets whether the version's files are listed, and gives those that were not so.
    pub(crate) fn mark(&mut self, id: ObjectId, listed: bool) -> Vec<(NodeId, Holding)> {
        let mut changed = Vec::new();
        if let Some(object) = self.objects.get_mut(&id) {
            let differs = |slot: &&Slot| slot.file().is_some_and(|file| file.listed != listed);
            let slots = object.filled_slots().filter(differs);
            changed.extend(slots.filter_map(|slot| Some((slot.node, object.holding(slot)?))));
            for slot in object.slots.iter_mut().flatten() {
                if let SlotState::Live(file) = &mut slot.state {
                    file.listed = listed;
                }
            }
        }
        let spares = self.spares.get_mut(&id).into_iter().flatten();
        for spare in spares.filter(|spare| spare.fragment.listed != listed) {
            spare.fragment.listed = listed;
            changed.push((spare.node, spare.fragment.holding));
        }
        changed
    }

    /// How many different fragments of the object can be read now, wholly or in part.
    pub(crate) fn readable(&self, object: &Object) -> usize {
        let spares = self
            .spares(object.manifest.id())
            .iter()
            .filter_map(Spare::readable);
        let not_live = spares.filter(|held| !object.slot(held.index).is_some_and(Slot::is_live));
        object.live() + BTreeSet::from_iter(not_live.map(|held| held.index)).len()
    }

    pub(crate) fn spares(&self, id: ObjectId) -> &[Spare] {
        self.spares.get(&id).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn all_spares(&self) -> impl Iterator<Item = &Spare> {
        self.spares.values().flatten()
    }

    /// The objects of which this node has a spare.
    pub(crate) fn spares_on(&self, node: NodeId) -> Vec<ObjectId> {
        let spares = self.all_spares().filter(|spare| spare.node == node);
        spares.map(|spare| spare.fragment.holding.object).collect()
    }

    pub(crate) fn add_spare(&mut self, spare: Spare) {
        let holding = spare.fragment.holding;
        self.drop_spare(spare.node, holding);
        self.spares.entry(holding.object).or_default().push(spare);
    }

    /// Says whether the object had any spares.
    pub(crate) fn drop_spare(&mut self, node: NodeId, holding: Holding) -> bool {
        let spares = self.spares.get_mut(&holding.object);
        let others = |spare: &Spare| (spare.node, spare.fragment.holding) != (node, holding);
        spares.map(|spares| spares.retain(others)).is_some()
    }

    pub(crate) fn drop_spares_on(&mut self, node: NodeId) {
        self.spares.retain(|_, spares| {
            spares.retain(|spare| spare.node != node);
            !spares.is_empty()
        });
    }

    pub(crate) fn take_spares(&mut self, id: ObjectId) -> Vec<Spare> {
        self.spares.remove(&id).unwrap_or_default()
    }

    /// Has the object's placement written to the catalog with the next batch.
    pub(crate) fn save(&mut self, id: ObjectId) {
        self.unsaved.insert(id);
    }

    pub(crate) fn mark_saved(&mut self, id: ObjectId) {
        self.unsaved.remove(&id);
    }

    pub(crate) fn take_unsaved(&mut self) -> impl Iterator<Item = Change> {
        let ids = std::mem::take(&mut self.unsaved).into_iter();
        ids.filter_map(|id| {
            let object = self.get(id).filter(|object| object.is_listed())?;
            let stored = |slot: &Slot| (slot.node, slot.held.coefficients.clone());
            let slots = object.slots.iter().map(|slot| slot.as_ref().map(stored));
            let (repairing, slots) = (object.repair.is_some(), slots.collect());
            Some(Change::Placed(id, Placement { repairing, slots }))
        })
    }
}
