//! The life of a pack: its members are taken in, its holders' notes say which of them are gone, and
//! it is retired once none is needed. `copies.rs` has the life of a member.

use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::internal::{DeletionNote, MemberSet, PackIndex};
use planaria_protocol::{Name, NodeId};

use super::Versions;
use super::indexes::attribute;
use crate::QuarantineReason::{Superseded, Unacknowledged};
use crate::machine::record::{Note, Record};
use crate::machine::snapshot::StoredPack;
use crate::machine::state::location::Location;
use crate::machine::state::pack::Pack;
use crate::machine::state::pending_puts::Origin;

impl Versions<'_> {
    /// Looks at a pack afresh. Its work does not depend on how many members the pack has, but for
    /// those that a note names anew and those that are contested.
    pub(super) fn review_pack(&mut self, id: ObjectId) {
        let Some(pack) = self.placements.packs.get_mut(id) else {
            return;
        };
        for (node, note) in std::mem::take(&mut pack.heard) {
            self.heed_note(node, id, &note);
        }
        self.notes().send(id);
        self.notes().release_answers(id);
        let Some(object) = self.placements.get(id).filter(|it| it.is_listed()) else {
            return;
        };
        let condition = self.pack_health().condition(object);
        let Some(pack) = self.placements.packs.get_mut(id) else {
            return;
        };
        let before = std::mem::replace(&mut pack.condition, condition);
        let Some(index) = pack.index() else {
            return self.indexes().read_if_unknown(id, before.is_readable);
        };
        if condition != before {
            for version in Vec::from_iter(pack.contested.iter().map(|it| index.id(it))) {
                self.review_copies(version);
            }
        }
        // Its fragments may outlast it on some node, and must not show a deleted member as listed.
        let is_done = |pack: &Pack| {
            pack.needed().members == 0 && self.pack_health().has_note(id, pack.serial())
        };
        if self.placements.packs.get(id).is_some_and(is_done) {
            self.retire_pack(id);
        }
    }

    /// A read of a pack's index from its nodes has ended.
    pub(crate) fn take_read_index(&mut self, id: ObjectId, index: Option<Arc<PackIndex>>) {
        if let Some(index) = self.indexes().end_read(id, index) {
            self.take_in_members(id, index, Origin::Found);
        }
    }

    /// Records the index of a pack that is listed, and decides about each of its members.
    pub(super) fn take_in_members(&mut self, id: ObjectId, index: Arc<PackIndex>, origin: Origin) {
        let (object, keys) = (self.placements.get(id), self.settings.keys.as_ref());
        let attribute = object.and_then(|it| attribute(&it.manifest.expand(), keys));
        let Some((attribute, pack)) = attribute.zip(self.placements.packs.get_mut(id)) else {
            return;
        };
        (self.actions).record(Record::Indexed(id, index.to_stored(&attribute)));
        pack.set_index(index.clone());
        let (note, doubted) = (pack.note().clone(), std::mem::take(&mut pack.doubted));
        self.hasten_rewrite(id);
        for position in 0..index.len() {
            let at = Location::in_pack(id, position);
            match origin {
                _ if note.deleted.contains(position) => self.delete_everywhere(at),
                Origin::Puts => self.commit_member(at),
                Origin::Merge => self.add_merged_copy(at),
                Origin::Found if doubted.contains(position) => {
                    self.add_found_copy(at, Some(Superseded))
                }
                Origin::Found => {
                    self.add_found_copy(at, note.aside.contains(position).then_some(Unacknowledged))
                }
            }
        }
        self.queue.review(id);
    }

    /// Takes up what the catalog has of a pack. A member is listed unless the note names it, or its
    /// name is taken. So older copies must be loaded first, as they are the last to be given up.
    pub(super) fn load_pack(&mut self, id: ObjectId, stored: StoredPack) {
        if let Some(note) = stored.note {
            self.placements.packs.load_note(id, note);
        }
        let (object, keys) = (self.placements.get(id), self.settings.keys.as_ref());
        let attribute = object.and_then(|it| attribute(&it.manifest.expand(), keys));
        // An index that is damaged is read from the nodes again.
        let index = (stored.index.zip(attribute)).and_then(|it| PackIndex::open(it.0, &it.1).ok());
        let Some((index, pack)) = index.zip(self.placements.packs.get_mut(id)) else {
            return;
        };
        let (note, members) = (pack.note().clone(), 0..index.len());
        pack.set_index(Arc::new(index));
        self.hasten_rewrite(id);
        let (mut listed, mut others) = (MemberSet::default(), Vec::new());
        for position in members.filter(|&it| !note.deleted.contains(it)) {
            let at = Location::in_pack(id, position);
            match self
                .placements
                .version(at)
                .filter(|_| !note.aside.contains(position))
            {
                Some(version) if self.namespace.list_if_free(version) => {
                    _ = listed.insert(position)
                }
                _ => others.push(at),
            }
        }
        if let Some(pack) = self.placements.packs.get_mut(id) {
            pack.listed = listed;
        }
        for at in others {
            let is_aside = at.position.is_some_and(|it| note.aside.contains(it));
            // Its quarantine has ended without it, if the pack was locked at the time.
            match self.add_copy(at) {
                Some(version) if is_aside && self.quarantine.reason(version).is_none() => {
                    self.quarantining().set_aside(version, Unacknowledged)
                }
                version => self.queue.review_all(version.into_iter()),
            }
        }
        self.queue.review(id);
    }

    /// Nothing says how long a pack has had the garbage that it comes with, so that gets the least wait.
    fn hasten_rewrite(&mut self, id: ObjectId) {
        let pack = self.placements.packs.get_mut(id);
        if let Some(pack) = pack.filter(|pack| pack.garbage().members > 0) {
            pack.rewrite_at = self.settings.pack_after.map(|wait| self.now + wait);
        }
    }

    /// A member is deleted if any holder says so. It is set aside only while all of them do, just as
    /// one mark is enough to show that a version was listed.
    fn heed_note(&mut self, node: NodeId, id: ObjectId, note: &DeletionNote) {
        let Some((deleted, aside)) = note.verify(id, &self.settings.mark) else {
            return self.heed_unverified_note(id, note);
        };
        let Some(pack) = self.placements.packs.get(id) else {
            return;
        };
        let (theirs, mut own) = (Note { deleted, aside }, pack.note().clone());
        if let Some(index) = pack.index().cloned() {
            let news = theirs
                .deleted
                .iter()
                .filter(|&it| !own.deleted.contains(it));
            for position in news.filter(|&it| it < index.len()) {
                self.delete_everywhere(Location::in_pack(id, position));
            }
            for position in own
                .aside
                .iter()
                .filter(|&it| it < index.len() && !theirs.aside.contains(it))
            {
                self.acknowledge_late(index.id(position));
            }
        } else {
            let stays = |&it: &u32| pack.serial() == 0 || own.aside.contains(it);
            own.aside = theirs.aside.iter().filter(stays).collect();
            own.aside.union_with(&pack.doubted);
            own.deleted.union_with(&theirs.deleted);
            self.placements.packs.set_note(id, own);
        }
        let Some(pack) = self.placements.packs.get(id) else {
            return;
        };
        match pack.serial() {
            0 if *pack.note() != theirs => self.placements.packs.renew_note(id),
            serial if *pack.note() == theirs => self.notes().note_current(node, id, serial),
            _ => {}
        }
    }

    /// Any node can write a note that does not verify. If the pack is unsigned, a key that has since
    /// been lost may have signed it, so what it calls deleted is set aside.
    fn heed_unverified_note(&mut self, id: ObjectId, note: &DeletionNote) {
        self.placements.packs.renew_note(id);
        let sets = note.unverified().filter(|_| !self.namespace.is_signed(id));
        let Some(((deleted, aside), pack)) = sets.zip(self.placements.packs.get_mut(id)) else {
            return;
        };
        if let Some(index) = pack.index() {
            let positions = deleted.iter().filter(|&it| it < index.len());
            let positions = positions.filter(|&it| !pack.note().deleted.contains(it));
            for position in Vec::from_iter(positions) {
                self.doubt(Location::in_pack(id, position));
            }
        } else {
            let mut own = pack.note().clone();
            pack.doubted.union_with(&deleted);
            pack.doubted.union_with(&aside);
            own.aside.union_with(&pack.doubted);
            self.placements.packs.set_note(id, own);
        }
    }

    /// Every member is deleted, or is safe in a newer pack.
    fn retire_pack(&mut self, id: ObjectId) {
        let replaced = self
            .placements
            .packs
            .get(id)
            .map(|it| it.replaced().clone());
        for position in replaced.unwrap_or_default().iter() {
            self.drop_replaced_member(Location::in_pack(id, position));
        }
        self.namespace.unlist(&Name::of_pack(id));
        self.retire(id);
    }
}
