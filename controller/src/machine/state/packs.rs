//! Every pack that the controller knows, and what is kept over all of them.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use planaria_coding::ObjectId;

use super::location::Location;
use super::pack::{Count, Pack};
use super::tallies::Health;
use crate::machine::record::Note;

#[derive(Default)]
pub(crate) struct Packs {
    by_id: HashMap<ObjectId, Pack>,
    /// The members that are neither listed nor deleted, by the ids of their versions.
    unlisted: BTreeSet<(ObjectId, Location)>,
    /// The versions that are set aside, and have no copy but in packs.
    pub(crate) set_aside: BTreeSet<ObjectId>,
    /// The packs whose index waits to be read from the nodes, and those whose index is being read.
    pub(crate) to_read: BTreeSet<ObjectId>,
    pub(crate) being_read: BTreeSet<ObjectId>,
    /// The listed packs in groups of the same health, with how many listed members each group has.
    by_health: BTreeMap<Health, (usize, BTreeSet<ObjectId>)>,
    garbage_bytes: u64,
    unread: usize,
    /// The packs whose notes have changed since the last batch of records.
    unsaved: BTreeSet<ObjectId>,
    last_serial: u64,
}

impl Packs {
    pub(crate) fn get(&self, id: ObjectId) -> Option<&Pack> {
        self.by_id.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: ObjectId) -> Option<&mut Pack> {
        self.by_id.get_mut(&id)
    }

    pub(super) fn insert(&mut self, id: ObjectId) {
        self.by_id.insert(id, Pack::default());
    }

    pub(super) fn remove(&mut self, id: ObjectId) {
        self.count(id, None);
        self.by_id.remove(&id);
    }

    /// Where packs have copies of this version that are neither listed nor deleted.
    pub(crate) fn unlisted(&self, id: ObjectId) -> impl Iterator<Item = Location> {
        let first = (id, Location::own(ObjectId::from_bytes([0; 16])));
        let copies = self.unlisted.range(first..);
        copies.take_while(move |it| it.0 == id).map(|it| it.1)
    }

    pub(crate) fn has_unlisted(&self) -> bool {
        !self.unlisted.is_empty()
    }

    pub(crate) fn set_unlisted(&mut self, id: ObjectId, at: Location, unlisted: bool) {
        match unlisted {
            true => self.unlisted.insert((id, at)),
            false => self.unlisted.remove(&(id, at)),
        };
    }

    pub(crate) fn delete_member(&mut self, id: ObjectId, position: u32) {
        if self.get_mut(id).is_some_and(|pack| pack.delete(position)) {
            self.renew_note(id);
        }
    }

    /// Notes whether a member is set aside, and says whether that is a change.
    pub(crate) fn note_aside(&mut self, id: ObjectId, position: u32, aside: bool) -> bool {
        let is_new = (self.get_mut(id)).is_some_and(|pack| pack.set_aside(position, aside));
        if is_new {
            self.renew_note(id);
        }
        is_new
    }

    /// Replaces the note of a pack whose index is not known.
    pub(crate) fn set_note(&mut self, id: ObjectId, note: Note) {
        if let Some(pack) = (self.get_mut(id)).filter(|it| it.serial == 0 || *it.note() != note) {
            pack.set_note(note);
            self.renew_note(id);
        }
    }

    /// As [`set_note`](Self::set_note), for the note that the catalog has.
    pub(crate) fn load_note(&mut self, id: ObjectId, note: Note) {
        self.set_note(id, note);
        self.unsaved.remove(&id);
    }

    /// Has a pack's note written to the catalog, and sent to every holder.
    pub(crate) fn renew_note(&mut self, id: ObjectId) {
        if let Some(pack) = self.by_id.get_mut(&id) {
            self.last_serial += 1;
            pack.serial = self.last_serial;
            self.unsaved.insert(id);
        }
    }

    /// Has a pack's note written to the catalog, if it has one.
    pub(crate) fn save_note(&mut self, id: ObjectId) {
        if self.get(id).is_some_and(|pack| pack.serial > 0) {
            self.unsaved.insert(id);
        }
    }

    /// No note has a higher serial number than this.
    pub(crate) fn last_serial(&self) -> u64 {
        self.last_serial
    }

    /// The packs whose notes have changed since that was `serial`, each with its own serial number.
    /// No batch of records may have been taken meanwhile.
    pub(crate) fn changed_since(&self, serial: u64) -> Vec<(ObjectId, u64)> {
        if serial == self.last_serial {
            return Vec::new();
        }
        let with_serial = |&id: &ObjectId| Some((id, self.get(id)?.serial));
        let unsaved = self.unsaved.iter().filter_map(with_serial);
        unsaved.filter(|&(_, own)| own > serial).collect()
    }

    pub(crate) fn take_unsaved(&mut self) -> BTreeSet<ObjectId> {
        std::mem::take(&mut self.unsaved)
    }

    /// Sets what a pack adds to the totals, and gives what it added until now.
    pub(crate) fn count(&mut self, id: ObjectId, count: Option<Count>) -> Option<Count> {
        let before = std::mem::replace(&mut self.get_mut(id)?.counted, count);
        if let Some(before) = before {
            let (objects, packs) = self.by_health.entry(before.health).or_default();
            *objects -= before.objects;
            if packs.remove(&id) && packs.is_empty() {
                self.by_health.remove(&before.health);
            }
            self.garbage_bytes -= before.garbage_bytes;
            self.unread -= usize::from(before.is_unread);
        }
        if let Some(count) = count {
            let (objects, packs) = self.by_health.entry(count.health).or_default();
            *objects += count.objects;
            packs.insert(id);
            self.garbage_bytes += count.garbage_bytes;
            self.unread += usize::from(count.is_unread);
        }
        before
    }

    /// The listed packs in groups of the same health, with how many listed members each group has.
    pub(crate) fn by_health(&self) -> impl Iterator<Item = (Health, usize, &BTreeSet<ObjectId>)> {
        let groups = self.by_health.iter();
        groups.map(|(&health, (objects, packs))| (health, *objects, packs))
    }

    pub(crate) fn garbage_bytes(&self) -> u64 {
        self.garbage_bytes
    }

    /// How many listed packs have members that are not known, though no key is missing.
    pub(crate) fn unread(&self) -> usize {
        self.unread
    }
}
