//! Every version that the controller knows, and which node has which of its fragments.

use std::collections::BTreeSet;
use std::hint::black_box;

use planaria_coding::{FragmentIndex, Held, ObjectId};
use planaria_protocol::{Holding, NodeId};
use roaring::RoaringBitmap;

use super::compact_manifest::{Needs, SharedCodes};
use super::holders::{Holder, Holders};
use super::object::{Cell, Check, File, Object, Slot, SlotState};
use super::packs::Packs;
use super::spares::{Spare, Spares};
use super::table::Table;
use super::tallies::{Category, Tallies};
use super::zones::{Spread, Zone};
use crate::machine::record::{Placement, Record};

/// A node fills at most one slot of an object, and `holders` always agrees with the slots.
#[derive(Default)]
pub(crate) struct Placements {
    objects: Table<Object>,
    holders: Holders,
    tallies: Tallies,
    pub(crate) spares: Spares,
    pub(crate) packs: Packs,
    pub(crate) codes: SharedCodes,
    unsaved: BTreeSet<ObjectId>,
    fragments: usize,
}

impl Placements {
    pub(crate) fn with_capacity(objects: usize, codes: SharedCodes) -> Self {
        let objects = Table::with_capacity(objects);
        Self {
            objects,
            codes,
            ..Self::default()
        }
    }

    pub(crate) fn get(&self, id: ObjectId) -> Option<&Object> {
        self.objects.get(id)
    }

    pub(crate) fn get_mut(&mut self, id: ObjectId) -> Option<&mut Object> {
        self.objects.get_mut(id)
    }

    /// Brings a few objects into the cache together. In a large catalog each is otherwise several
    /// waits for memory, one after another.
    pub(crate) fn prefetch(&self, ids: impl Iterator<Item = ObjectId>) {
        let objects = self.objects.likely(ids);
        for it in &objects {
            black_box((it.id(), it.manifest.digest));
            black_box((it.outline.space, it.cells.len()));
            black_box((it.standing, it.returning, it.job, it.repair.is_some()));
        }
        for cells in objects.iter().map(|it| &it.cells) {
            (cells.iter().step_by(4)).for_each(|&cell| _ = black_box(cell));
        }
    }

    /// The objects by their numbers, for going through them a few at a time.
    pub(crate) fn table(&self) -> &Table<Object> {
        &self.objects
    }

    pub(crate) fn tallies(&self) -> &Tallies {
        &self.tallies
    }

    /// How many slots are filled, over all objects.
    pub(crate) fn fragments(&self) -> usize {
        self.fragments
    }

    pub(crate) fn slot<'a>(&self, object: &'a Object, index: FragmentIndex) -> Option<Slot<'a>> {
        let cell = (*object.cells.get(index.get())?)?;
        let holder = self.holders.of_slot(cell.holder);
        Some(Slot {
            node: holder.node,
            zone: holder.zone,
            index,
            coefficients: object.coefficients.get(index.get()),
            state: cell.state,
        })
    }

    /// The object's slots that are filled, in order of index.
    pub(crate) fn slots<'a>(&self, object: &'a Object) -> impl Iterator<Item = Slot<'a>> {
        FragmentIndex::all(object.cells.len()).filter_map(|index| self.slot(object, index))
    }

    pub(crate) fn live_slots<'a>(&self, object: &'a Object) -> impl Iterator<Item = Slot<'a>> {
        self.slots(object).filter(Slot::is_live)
    }

    /// Whether this very file fills its slot.
    pub(crate) fn counts(&self, node: NodeId, holding: Holding) -> bool {
        let slot = (self.get(holding.object)).and_then(|object| self.slot(object, holding.index));
        slot.is_some_and(|slot| slot.is(node, holding))
    }

    pub(crate) fn holds(&self, node: NodeId, object: &Object) -> bool {
        self.slots(object).any(|slot| slot.node == node)
    }

    /// The zones of the fragments that count.
    pub(crate) fn spread(&self, object: &Object) -> Spread {
        self.slots(object).map(|slot| slot.zone).collect()
    }

    /// How many different fragments of the object can be read now, wholly or in part.
    pub(crate) fn readable(&self, object: &Object) -> usize {
        let spares = self.spares.of(object.id()).iter();
        let indices = spares.filter_map(Spare::readable).map(|held| held.index);
        let is_live = |index| self.slot(object, index).is_some_and(|slot| slot.is_live());
        object.live() + BTreeSet::from_iter(indices.filter(|&index| !is_live(index))).len()
    }

    /// The numbers of the objects in which this node fills a slot.
    pub(super) fn numbers_on(&self, node: NodeId) -> Option<&RoaringBitmap> {
        Some(&self.holders.get(node)?.objects)
    }

    /// The first number from `from` on, of an object in which this node fills a slot.
    pub(crate) fn next_on(&self, node: NodeId, from: u32) -> Option<u32> {
        self.holders.get(node)?.objects.range(from..).next()
    }

    pub(crate) fn count_on(&self, node: NodeId) -> usize {
        self.holders.get(node).map_or(0, |holder| holder.slots)
    }

    pub(crate) fn bytes_on(&self, node: NodeId) -> u64 {
        self.holders.get(node).map_or(0, |holder| holder.bytes)
    }

    pub(crate) fn has_unconfirmed(&self, node: NodeId) -> bool {
        let has_suspect = |holder: &Holder| holder.suspect > 0;
        self.holders.get(node).is_some_and(has_suspect)
    }

    pub(crate) fn set_zone(&mut self, node: NodeId, zone: Zone) {
        if let Some(holder) = self.holders.get_mut(node) {
            holder.zone = zone;
        }
    }

    pub(crate) fn insert(&mut self, object: Object) {
        self.remove(object.id());
        if object.manifest.needs == Needs::Notes {
            self.packs.insert(object.id());
        }
        self.objects.insert(object);
    }

    pub(crate) fn remove(&mut self, id: ObjectId) -> Option<Object> {
        self.objects.number(id)?;
        self.vacate_if(id, |_| true);
        self.categorize(id, None);
        self.packs.remove(id);
        self.objects.remove(id)
    }

    pub(crate) fn categorize(&mut self, id: ObjectId, category: Option<Category>) {
        if let Some(number) = self.objects.number(id)
            && let Some(object) = self.objects.at_mut(number)
            && object.category != category
        {
            let before = std::mem::replace(&mut object.category, category);
            self.tallies.transfer(number, before, category);
        }
    }

    /// Fills a slot, in place of whatever had that index or was on that node.
    pub(crate) fn fill(&mut self, id: ObjectId, by: (NodeId, Zone), held: Held, state: SlotState) {
        let (node, index) = (by.0, held.index);
        let known = self.get(id).and_then(|object| self.slot(object, index));
        if !known.is_some_and(|known| known.node == node && known.held() == held) {
            self.vacate_if(id, |other| other.node == node || other.index == index);
            self.occupy(id, by, held);
            self.unsaved.insert(id);
        }
        self.set_state(id, index, state);
    }

    /// Gives an empty slot to a node that has no other, and has yet to confirm it.
    pub(crate) fn occupy(&mut self, id: ObjectId, by: (NodeId, Zone), held: Held) {
        if let Some(number) = self.objects.number(id)
            && let Some(object) = self.objects.at_mut(number)
            && let Some(cell @ None) = object.cells.get_mut(held.index.get())
        {
            let holder = self.holders.enter(by, number, object.manifest.file_bytes);
            self.holders.of_slot_mut(holder).suspect += 1;
            let state = SlotState::Suspect;
            *cell = Some(Cell { holder, state });
            object.set_coefficients(held);
            self.fragments += 1;
        }
    }

    pub(crate) fn set_state(&mut self, id: ObjectId, index: FragmentIndex, state: SlotState) {
        let object = self.objects.get_mut(id);
        if let Some(Some(cell)) = object.and_then(|object| object.cells.get_mut(index.get())) {
            let holder = self.holders.of_slot_mut(cell.holder);
            holder.suspect -= usize::from(cell.state == SlotState::Suspect);
            holder.suspect += usize::from(state == SlotState::Suspect);
            cell.state = state;
        }
    }

    pub(crate) fn suspect(&mut self, id: ObjectId, node: NodeId) {
        for (index, _) in self.pick(id, |slot| slot.node == node) {
            self.set_state(id, index, SlotState::Suspect);
        }
    }

    /// Empties the slots that `condition` picks.
    pub(crate) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        for (index, _) in self.pick(id, condition) {
            if let Some(number) = self.objects.number(id)
                && let Some(object) = self.objects.at_mut(number)
                && let Some(Cell { holder, state }) = object.cells[index.get()].take()
            {
                self.holders.of_slot_mut(holder).suspect -=
                    usize::from(state == SlotState::Suspect);
                (self.holders).leave(holder, number, object.manifest.file_bytes);
                object.set_coefficients(Held::original(index));
                self.fragments -= 1;
                self.unsaved.insert(id);
            }
        }
    }

    pub(crate) fn set_check(&mut self, id: ObjectId, check: Check, pick: impl Fn(&Slot) -> bool) {
        self.change_files(id, pick, |file| File { check, ..file });
    }

    /// Sets whether the version's files are listed, and gives those that were not so. The files on
    /// some nodes are left as they are.
    pub(crate) fn mark(
        &mut self,
        id: ObjectId,
        listed: bool,
        except: &[NodeId],
    ) -> Vec<(NodeId, Holding)> {
        let differs = |slot: &Slot| {
            slot.file().is_some_and(|file| file.listed != listed) && !except.contains(&slot.node)
        };
        let mut changed = Vec::new();
        if let Some(object) = self.get(id) {
            let slots = self.slots(object).filter(differs);
            changed.extend(slots.filter_map(|slot| Some((slot.node, object.holding(&slot)?))));
        }
        if !changed.is_empty() {
            self.change_files(id, differs, |file| File { listed, ..file });
        }
        changed.extend(self.spares.mark(id, listed, except));
        changed
    }

    /// Has the object's placement written to the catalog with the next batch.
    pub(crate) fn save(&mut self, id: ObjectId) {
        self.unsaved.insert(id);
    }

    /// How many placements wait for the next batch.
    pub(crate) fn unsaved(&self) -> usize {
        self.unsaved.len()
    }

    pub(crate) fn take_unsaved(&mut self) -> impl Iterator<Item = Record> {
        let ids = std::mem::take(&mut self.unsaved).into_iter();
        ids.filter_map(|id| {
            let object = self.get(id).filter(|object| object.is_listed())?;
            let stored = |slot: Slot| (slot.node, slot.held().coefficients);
            let indices = FragmentIndex::all(object.cells.len());
            let slots = indices.map(|index| self.slot(object, index).map(stored));
            let (repairing, slots) = (object.repair.is_some(), slots.collect());
            Some(Record::Placed(id, Placement { repairing, slots }))
        })
    }

    pub(crate) fn take_unsaved_notes(&mut self) -> Vec<Record> {
        let ids = self.packs.take_unsaved().into_iter();
        let listed = ids.filter(|&id| self.get(id).is_some_and(Object::is_listed));
        let record = |id| Some(Record::Noted(id, self.packs.get(id)?.note().clone()));
        listed.filter_map(record).collect()
    }

    fn change_files(
        &mut self,
        id: ObjectId,
        pick: impl Fn(&Slot) -> bool,
        change: impl Fn(File) -> File,
    ) {
        for (index, state) in self.pick(id, pick) {
            if let SlotState::Live(file) = state {
                self.set_state(id, index, SlotState::Live(change(file)));
            }
        }
    }

    fn pick(&self, id: ObjectId, pick: impl Fn(&Slot) -> bool) -> Vec<(FragmentIndex, SlotState)> {
        let slots = self.get(id).into_iter().flat_map(|it| self.slots(it));
        let picked = slots.filter(pick).map(|slot| (slot.index, slot.state));
        picked.collect()
    }

    /// If a version cannot be read now: how many fragments can, and how many it takes. An object with
    /// parts needs each of them, as well as its index.
    pub(crate) fn shortfall(&self, object: &Object) -> Option<(usize, usize)> {
        let parts = object.outline.parts().iter();
        let mut pieces = parts.map(|&part| self.get(part)).chain([Some(object)]);
        pieces.find_map(|piece| match piece {
            // The spares of a lost version have been tried, and did not make up for it.
            Some(piece) if piece.lost => Some((piece.live(), piece.params().k())),
            Some(piece) => Some((self.readable(piece), piece.params().k()))
                .filter(|(fragments, k)| fragments < k),
            None => Some((0, object.params().k())),
        })
    }
}
