//! The versions whose fragments may be deleted. Only so many of the latest are remembered.

use std::collections::{HashSet, VecDeque};

use planaria_coding::ObjectId;

#[derive(Default)]
pub(crate) struct Tombstones {
    ids: HashSet<ObjectId>,
    /// The same, oldest first, each with a version number that its own does not pass.
    order: VecDeque<(ObjectId, u64)>,
    /// A version up to this number may have been removed, though it has no tombstone.
    pub(crate) horizon: Option<u64>,
}

impl Tombstones {
    pub(crate) fn contains(&self, id: ObjectId) -> bool {
        self.ids.contains(&id)
    }

    pub(crate) fn len(&self) -> usize {
        self.order.len()
    }

    pub(crate) fn add(&mut self, id: ObjectId, last_version: u64) {
        if self.ids.insert(id) {
            self.order.push_back((id, last_version));
        }
    }

    /// Forgets the oldest, and gives it with the new horizon. If it is still `needed`, it goes to
    /// the back instead.
    pub(crate) fn drop_oldest(
        &mut self,
        needed: impl Fn(ObjectId) -> bool,
    ) -> Option<(ObjectId, u64)> {
        let (id, version) = self.order.pop_front()?;
        if needed(id) {
            self.order.push_back((id, version));
            return None;
        }
        self.ids.remove(&id);
        self.horizon = self.horizon.max(Some(version));
        Some((id, self.horizon?))
    }
}
