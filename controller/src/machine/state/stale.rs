//! The objects that have yet to be looked at, after an event that concerns many.

use planaria_coding::ObjectId;
use planaria_protocol::NodeId;
use roaring::RoaringBitmap;

use super::object::Object;
use super::placements::Placements;

/// The slots of these objects may not yet show what has become of their nodes.
#[derive(Default)]
pub(crate) struct Stale {
    numbers: RoaringBitmap,
    /// Slices go round from here, so that objects that keep turning stale hold up no others.
    cursor: u32,
}

impl Stale {
    pub(crate) fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// Adds the objects in which this node fills a slot.
    pub(crate) fn add_on(&mut self, all: &Placements, node: NodeId) {
        if let Some(numbers) = all.numbers_on(node) {
            self.numbers |= numbers;
        }
    }

    /// Adds the listed versions that lack a live fragment.
    pub(crate) fn add_degraded(&mut self, all: &Placements) {
        all.tallies()
            .degraded()
            .for_each(|group| self.numbers |= group);
    }

    pub(crate) fn contains(&self, all: &Placements, id: ObjectId) -> bool {
        let number = || all.table().number(id);
        !self.is_empty() && number().is_some_and(|number| self.numbers.contains(number))
    }

    /// Takes out one object, and says whether it was stale.
    pub(crate) fn take(&mut self, all: &Placements, id: ObjectId) -> bool {
        let number = || all.table().number(id);
        !self.is_empty() && number().is_some_and(|number| self.numbers.remove(number))
    }

    /// Takes out the next so many objects.
    pub(crate) fn take_some(&mut self, all: &Placements, count: usize) -> Vec<ObjectId> {
        let (after, before) = (
            self.numbers.range(self.cursor..),
            self.numbers.range(..self.cursor),
        );
        let taken = Vec::from_iter(after.chain(before).take(count));
        for &number in &taken {
            self.numbers.remove(number);
            self.cursor = number;
        }
        sorted_ids(all, taken.into_iter())
    }

    /// Takes out the objects in which this node fills a slot.
    pub(crate) fn take_on(&mut self, all: &Placements, node: NodeId) -> Vec<ObjectId> {
        let Some(numbers) = all.numbers_on(node).map(|numbers| numbers & &self.numbers) else {
            return Vec::new();
        };
        self.numbers -= &numbers;
        sorted_ids(all, numbers.iter())
    }
}

/// Numbers depend on the order in which objects were loaded, and ids do not.
fn sorted_ids(all: &Placements, numbers: impl Iterator<Item = u32>) -> Vec<ObjectId> {
    let objects = numbers.filter_map(|number| all.table().at(number));
    let mut ids = Vec::from_iter(objects.map(Object::id));
    ids.sort_unstable();
    ids
}
