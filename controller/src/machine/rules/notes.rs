//! Keeping each pack's deletion note on its holders, so that the nodes alone can show which members
//! are gone, and which packs can stand in for the copies that they were made of.

use planaria_coding::ObjectId;
use planaria_protocol::internal::DeletionNote;
use planaria_protocol::{Instruction, MAX_FRAGMENTS, NodeId};

use super::{Notes, PackHealth};
use crate::machine::state::membership::{PackFile, PackMark};
use crate::machine::state::object::{Object, Slot};
use crate::machine::state::pack::Condition;

impl Notes<'_> {
    /// A node has shown a note. If its pack is not known, the note waits until that has been described.
    pub(crate) fn hear(&mut self, node: NodeId, id: ObjectId, note: DeletionNote) {
        if let Some(pack) = self.placements.packs.get_mut(id) {
            pack.heard.push((node, note));
            self.queue.review(id);
        } else if let Some(session) = self.members.session_mut(node)
            && session.early_notes.len() < MAX_FRAGMENTS
            && !self.namespace.tombstones.contains(id)
        {
            session.early_notes.insert(id, note);
        }
    }

    /// Takes up a note that the node showed before its pack was known.
    pub(super) fn recall(&mut self, node: NodeId, id: ObjectId) {
        if self.placements.packs.get(id).is_some()
            && let Some(session) = self.members.session_mut(node)
            && let Some(note) = session.early_notes.remove(&id)
        {
            self.hear(node, id, note);
        }
    }

    /// A node has answered the note that it was sent, or has shown that it has this one already.
    pub(crate) fn note_answer(&mut self, node: NodeId, id: ObjectId, serial: u64, kept: bool) {
        let session = self.members.session_mut(node);
        let file = session.and_then(|session| session.pack_files.get_mut(&id));
        if let Some(file) = file.filter(|file| file.sent == serial) {
            file.answered = serial;
            file.kept = if kept { serial } else { file.kept };
            self.queue.review(id);
        }
    }

    /// A node has shown the very note that it would be sent.
    pub(super) fn note_current(&mut self, node: NodeId, id: ObjectId, serial: u64) {
        if let Some(file) = self
            .members
            .pack_file_mut(node, id)
            .filter(|it| it.sent == 0)
        {
            (file.sent, file.answered, file.kept) = (serial, serial, serial);
            // Its mark may have waited for this.
            self.queue.review(id);
        }
    }

    /// Sends the note to the holders that lack it. Each has one on its way at most, so all the
    /// deletes that come meanwhile share the next.
    pub(super) fn send(&mut self, id: ObjectId) {
        let Some((object, pack)) = self.placements.get(id).zip(self.placements.packs.get(id))
        else {
            return;
        };
        let (serial, mut signed) = (pack.serial(), None);
        let spares = self.placements.spares.of(id).iter().map(|spare| spare.node);
        let holders = self.placements.live_slots(object).map(|slot| slot.node);
        for node in holders.chain(spares).filter(|_| serial > 0) {
            let is_due = |file: &&mut PackFile| file.sent < serial && file.answered == file.sent;
            if self.members.keeps_notes(node)
                && let Some(file) = self.members.pack_file_mut(node, id).filter(is_due)
            {
                file.sent = serial;
                let (deleted, aside) = (&pack.note().deleted, &pack.note().aside);
                let sign = || DeletionNote::sign(id, deleted, aside, &self.settings.mark);
                let (pack, note) = (id, signed.get_or_insert_with(sign).clone());
                (self.actions).send(node, Instruction::Note { pack, serial, note });
            }
        }
    }

    /// Lets go of the answers that have waited for a note of this pack, and need wait no longer.
    pub(super) fn release_answers(&mut self, id: ObjectId) {
        let waiting = self.pending_puts.marking.iter();
        let waiting = waiting.filter(|(_, marking)| marking.notes.iter().any(|it| it.0 == id));
        for answer in Vec::from_iter(waiting.map(|(&answer, _)| answer)) {
            self.marks().acknowledge_if_done(answer);
        }
    }
}

impl PackHealth<'_> {
    /// Whether enough holders have kept a note that is at least as late as this one, or all have
    /// answered it. If all are away, one must first return, unless the pack is lost.
    pub(super) fn has_note(&self, id: ObjectId, serial: u64) -> bool {
        let Some(object) = self.placements.get(id) else {
            return true;
        };
        let mut keepers =
            (self.holders(object)).filter(|(slot, _)| self.members.keeps_notes(slot.node));
        self.is_shown_by_any_k(object, |_, file| file.kept >= serial)
            || (keepers.all(|(_, file)| file.answered >= serial)
                && (object.lost || self.holders(object).next().is_some()))
    }

    /// The holders that must not mark their fragments yet. A pack that is marked as listed would
    /// bring back any member that its note does not name.
    pub(super) fn lacking_a_note(&self, id: ObjectId) -> Vec<NodeId> {
        let has_note = self
            .placements
            .packs
            .get(id)
            .is_some_and(|it| it.serial() > 0);
        let Some(object) = self.placements.get(id).filter(|_| has_note) else {
            return Vec::new();
        };
        let spares = self.placements.spares.of(id).iter().map(|spare| spare.node);
        let holders = self.placements.live_slots(object).map(|slot| slot.node);
        let lacks = |&node: &NodeId| {
            self.members.keeps_notes(node) && self.members.pack_file(node, id).answered == 0
        };
        holders.chain(spares).filter(lacks).collect()
    }

    /// This goes by the nodes' sessions, so it is right even for a pack that is stale.
    pub(super) fn condition(&self, pack: &Object) -> Condition {
        let (holders, k) = (self.holders(pack).count(), pack.params().k());
        let has_mark = |slot: &Slot, file: PackFile| {
            slot.file().is_some_and(|it| it.listed) && file.mark == PackMark::Synced
        };
        let is_marked = pack.is_listed() && holders >= k && self.is_shown_by_any_k(pack, has_mark);
        Condition {
            is_readable: self.placements.can_read(pack),
            is_lost: pack.lost,
            is_marked,
            is_safe: is_marked && holders == pack.present() && pack.repair.is_none() && !pack.lost,
        }
    }

    /// Whether one of any k holders has something. A rebuild that can read the pack from those
    /// holders then learns of it, and no slow holder is waited for.
    fn is_shown_by_any_k(&self, pack: &Object, has: impl Fn(&Slot, PackFile) -> bool) -> bool {
        let holders = Vec::from_iter(self.holders(pack).map(|(slot, file)| has(&slot, file)));
        let without = holders.iter().filter(|&&has| !has).count();
        without < pack.params().k().min(holders.len())
    }

    fn holders<'a>(&'a self, pack: &'a Object) -> impl Iterator<Item = (Slot<'a>, PackFile)> {
        let slots = self.placements.live_slots(pack);
        let slots = slots.filter(|slot| self.members.is_fit(slot.node));
        slots.map(|slot| (slot, self.members.pack_file(slot.node, pack.id())))
    }
}
