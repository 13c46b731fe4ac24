//! The life of a version: it is published under its name, read, and then retired or set aside.
//!
//! Only what a user deletes or overwrites is retired, and so erased. When two versions that nodes
//! report contend for a name, the controller may be wrong about which is newer, so the loser is set
//! aside.

use planaria_coding::{FragmentHeader, ObjectId};
use planaria_protocol::{Holding, Name, NodeId, Space, Tag, UploadRole};

use super::Versions;
use super::sources::sources;
use crate::Happening;
use crate::QuarantineReason::{Abandoned, Forgotten, Superseded, Unacknowledged};
use crate::machine::messages::{Action, QuarantineError, Removal};
use crate::machine::record::Record;
use crate::machine::state::location::{Location, Version};
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::pack::Count;
use crate::machine::state::pending_puts::Marking;
use crate::machine::state::spares::Spare;

/// A quarantine that ends in a catch-up goes on for so many seconds, and is then looked at again.
const CATCH_UP_EXTENSION: f64 = 10.0;

impl Versions<'_> {
    /// A get has ended.
    pub(crate) fn end_read(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            object.readers = object.readers.saturating_sub(1);
            if object.standing == Standing::Found {
                self.queue.review(id);
            }
            self.delete_if_unused(id);
        }
    }

    pub(crate) fn remove_name(&mut self, name: &Name) -> Removal {
        if name.space == Space::Packs {
            return Removal::Absent;
        }
        let (existed, before) = (
            self.names().latest(name).is_some(),
            self.placements.packs.last_serial(),
        );
        if existed {
            self.keep_visible(name);
        }
        // A found version would otherwise take the name when more of its fragments turned up.
        let listed = self.names().listed(name).map(|listed| listed.id);
        let found = self.names().found(name).map(|found| found.id);
        for version in Vec::from_iter(found.filter(|&found| Some(found) != listed)) {
            match self.quarantine.reason(version) {
                Some(Superseded) => {}
                Some(Forgotten | Abandoned) if !existed => {}
                _ => self.quarantining().set_aside(version, Superseded),
            }
            self.review_copies(version);
        }
        if let Some(at) = self.namespace.unlist(name) {
            match self
                .placements
                .get(at.carrier)
                .and_then(|o| o.outline.upload())
            {
                Some((_, UploadRole::Record)) => self.end_upload(at.carrier),
                _ => self.delete_version(at),
            }
        }
        if !existed {
            return Removal::Absent;
        }
        if self.placements.packs.last_serial() == before {
            return Removal::Done;
        }
        let answer = ObjectId::from_bytes(self.pending_puts.draw(self.settings));
        self.answer_once_on_nodes(answer, Marking::none(), before);
        Removal::Awaiting(answer)
    }

    /// Answers a put or a delete once nodes have these marks, and every note that has changed since
    /// the last serial number was `before`.
    pub(super) fn answer_once_on_nodes(&mut self, id: ObjectId, mut marking: Marking, before: u64) {
        marking.notes = self.placements.packs.changed_since(before);
        if marking.awaited.is_empty() && marking.notes.is_empty() {
            return self.actions.push(Action::Answer(id, Ok(())));
        }
        self.pending_puts.marking.insert(id, marking);
        match self.settings.commits_apart {
            true => self.uncommitted.next.answers.push(id),
            false => self.marks().start_timeout(id),
        }
    }

    /// Retires a version that a user has deleted or overwritten, with any parts that it has.
    pub(super) fn delete_version(&mut self, at: Location) {
        let Some(id) = self.placements.version(at).map(|version| version.id) else {
            return;
        };
        match at.position {
            Some(_) => self.withdraw_copy(at),
            None => self.erase_parts(id),
        }
        self.retire(id);
    }

    /// A node has described a fragment that the catalog did not recognise.
    pub(crate) fn adopt(&mut self, node: NodeId, holding: Holding, header: FragmentHeader) {
        let id = holding.object;
        let described = (header.manifest.id(), header.held.index, Tag::of(&header));
        let asked = self.fragments().stop_asking(node, holding);
        let Some(fragment) = asked.filter(|_| described == (id, holding.index, holding.tag)) else {
            return;
        };
        // No object with fragments of its own has the id of a version that was put in a pack.
        if self.namespace.is_signed_member(id) {
            return;
        }
        if self.placements.get(id).is_none() && !self.namespace.tombstones.contains(id) {
            self.intake()
                .add_unlisted(&header.manifest, Standing::Found);
        }
        let object = self.placements.get(id);
        if object.is_none_or(|object| object.manifest.digest == header.manifest.digest()) {
            self.fragments()
                .take_in(Spare::new(node, fragment, Some(header.held)));
        }
    }

    /// Decides about a version that the catalog does not list.
    pub(super) fn review_found(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        if object.present() + self.placements.spares.of(id).len() == 0 && object.readers == 0 {
            return self.drop_object(id);
        }
        match (self.quarantine.reason(id), object.was_listed) {
            _ if self.is_also_packed(id) => {}
            (None, false) => self.quarantining().set_aside(id, Unacknowledged),
            (None, true) => self.contend(id),
            (Some(Unacknowledged), true) => {
                self.quarantining().end(id);
                self.contend(id);
            }
            (Some(Forgotten), _) => self.contend(id),
            (Some(_), _) => {}
        }
    }

    /// Lets a version that is set aside take its name, and brings back any parts that it has.
    pub(crate) fn restore_quarantined(&mut self, id: ObjectId) -> Result<(), QuarantineError> {
        let version = (self.quarantine.reason(id)).and(self.placements.unlisted_version(id));
        let version = version.ok_or(QuarantineError::Unknown(id))?;
        if let Some((fragments, k)) = self.placements.shortfall(version.carrier) {
            return Err(QuarantineError::TooFewFragments { fragments, k });
        }
        for id in Vec::from_iter(self.parts().own_parts(id).into_iter().chain([id])) {
            let found = self.placements.unlisted_version(id);
            if let Some((name, at)) = found.map(|found| (found.name(), found.location())) {
                self.keep_visible(&name);
                self.publish_found(at);
            }
        }
        Ok(())
    }

    /// A version's quarantine is over. It is kept on if the version that has its name cannot be read,
    /// since it may be all that is left of the object. So is a part that an index has. One that may
    /// only have been forgotten is kept for as long as any node shows it.
    pub(crate) fn expire_quarantine(&mut self, id: ObjectId) {
        let reason = self.quarantine.reason(id);
        if let Some(reason) = reason.filter(|_| !self.catch_up.is_done()) {
            return self.quarantining().hold_for(id, reason, CATCH_UP_EXTENSION);
        }
        let version = self.placements.unlisted_version(id);
        let is_last = version.is_some_and(|version| {
            let is_unreadable = |rival: Version| !self.placements.can_read(rival.carrier);
            self.parts().is_claimed(version.carrier)
                || self.names().rival(version).is_some_and(is_unreadable)
        });
        match reason {
            Some(reason @ Forgotten) => match version {
                Some(_) => self.quarantining().set_aside(id, reason),
                None => self.quarantining().end(id),
            },
            Some(reason) if is_last => self.quarantining().set_aside(id, reason),
            _ => drop(self.erase_quarantined(id)),
        }
    }

    /// Erases a version that is set aside.
    pub(crate) fn erase_quarantined(&mut self, id: ObjectId) -> Result<(), QuarantineError> {
        (self.quarantine.reason(id)).ok_or(QuarantineError::Unknown(id))?;
        tracing::info!(%id, "a version that was set aside is erased");
        self.retire(id);
        Ok(())
    }

    /// Makes a version the one that its name stands for. The name must be free or about to be.
    pub(super) fn publish(&mut self, at: Location) {
        let Some((id, name)) = self.placements.version(at).map(|it| (it.id, it.name())) else {
            return;
        };
        self.quarantining().end(id);
        match at.position {
            Some(_) => self.list_member(at),
            None => self.list_object(id),
        }
        let found = Vec::from_iter(self.names().found(&name).map(|found| found.id));
        self.queue.review_all(found.into_iter().chain([id]));
        if let Some(version) = self.placements.version(at) {
            (self.actions).note_version(self.now, version, Happening::Stored);
        }
        self.reconcile_upload(id);
    }

    fn list_object(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        (object.standing, object.was_listed) = (Standing::Listed, true);
        self.namespace.list((&*object).into());
        (self.actions).record(Record::Published(object.manifest.expand()));
        self.placements.save(id);
        self.placements.packs.save_note(id);
        self.sweeps.reconsider();
    }

    /// Records a version as removed, in its own fragments and in any pack. No name may stand for a
    /// copy of it in a pack.
    pub(super) fn retire(&mut self, id: ObjectId) {
        self.delete_packed_copies(id);
        self.quarantining().end(id);
        self.retire_fragments(id);
    }

    /// Gives a version a tombstone, and deletes its own fragments once no get has them open.
    pub(super) fn retire_fragments(&mut self, id: ObjectId) {
        self.withdraw(id, Standing::Retired);
        self.namespace.add_tombstone(id);
        // After a restart, the reserve stands in for the number of every version that was removed.
        self.reserve_versions();
        self.actions.record(Record::Removed(id));
        self.delete_if_unused(id);
        self.trim_tombstones();
    }

    /// Drops two at most, so that a surplus goes by and by.
    fn trim_tombstones(&mut self) {
        // Notes can bring many at once, and what is found after a trim is taken for forgotten.
        if !self.catch_up.is_done() {
            return;
        }
        let tombstones = &mut self.namespace.tombstones;
        let surplus = (tombstones.len()).saturating_sub(self.settings.max_tombstones);
        let all = &self.placements;
        let is_needed = |id| all.get(id).is_some() || !all.spares.of(id).is_empty();
        let dropped = (0..surplus.min(2)).filter_map(|_| tombstones.drop_oldest(is_needed));
        let forget = |(id, horizon)| Action::Record(Record::Forgotten(id, horizon));
        self.actions.decided.extend(dropped.map(forget));
    }

    /// A found version that was once listed takes its name if it is the newest, and can be read.
    ///
    /// A put that this process has answered is newer than anything that it finds, whatever the
    /// clock said. Otherwise version numbers decide, but an unsigned version may be made up, and
    /// never takes a name from a signed one. It may also be real, and stored under a key that has
    /// since been replaced, so if it claims to be newer it stays unclaimed.
    ///
    /// A pack that can be read is listed however old it is, and each of its members then contends.
    pub(super) fn contend(&mut self, id: ObjectId) {
        let Some(version) = self.placements.unlisted_version(id) else {
            return;
        };
        let (names, carrier) = (self.names(), version.carrier);
        let is_readable = self.placements.readable(carrier) >= carrier.params().k();
        let wins = |&rival: &Version| names.precedence(rival) > names.precedence(version);
        match names.rival(version).filter(wins) {
            Some(rival)
                if !self.namespace.vouches_for(version) && version.recency() > rival.recency() => {}
            Some(_) => self.quarantining().set_aside(id, Superseded),
            None if is_readable && version.space == Space::Packs => {
                self.publish_found(version.location())
            }
            None if self.quarantine.reason(id) == Some(Forgotten) => {}
            None if self.namespace.may_be_forgotten(version) => {
                self.quarantining().set_aside(id, Forgotten)
            }
            None if is_readable => self.publish_found(version.location()),
            None => {}
        }
    }

    fn publish_found(&mut self, at: Location) {
        let version = self.placements.version(at);
        let rival = version.and_then(|version| self.names().rival(version));
        if let Some((rival, its_copy)) = rival.map(|rival| (rival.id, rival.location())) {
            self.withdraw_copy(its_copy);
            self.quarantining().set_aside(rival, Superseded);
        }
        self.publish(at);
    }

    /// Stops all work on a version that is losing its name, or will never have one.
    pub(super) fn withdraw(&mut self, id: ObjectId, standing: Standing) {
        self.actions
            .note(self.now, self.placements.get(id), Happening::Removed);
        self.marks().stop_awaiting_marks(id);
        self.schedule().dequeue(id);
        self.schedule().end_repair(id);
        self.queue.review(id);
        if self.placements.packs.get(id).is_some() {
            self.actions.record(Record::PackDropped(id));
            self.catch_up.stop_awaiting_index(id, self.now);
        }
        if let Some(object) = self.placements.get_mut(id) {
            (object.standing, object.put_here, object.lost) = (standing, false, false);
            match standing {
                Standing::Found => self.namespace.add_found((&*object).into()),
                _ => self.namespace.drop_found((&*object).into()),
            }
            if let Some(job) = object.job {
                self.orders().cancel(job);
            }
        }
    }

    fn drop_object(&mut self, id: ObjectId) {
        let packed = self
            .placements
            .packs
            .count(id, None)
            .and_then(Count::predicted);
        if let Some(object) = self.placements.remove(id) {
            self.thresholds.set_packed(&object.class, packed, None);
            if object.predicted {
                (self.thresholds).set_predicted(&object.class, object.coded_bytes(), false);
            }
            self.thresholds.leave(&object.class);
            self.namespace.drop_found((&object).into());
            if let Some(member) = object.outline.upload() {
                self.multiparts.remove(member, id);
                self.multiparts.to_tally.insert(member.0);
                self.intake().check_expiry_later(member.0);
            }
            for part in self.multiparts.held_parts.remove(&id).unwrap_or_default() {
                self.end_read(part);
            }
            // The review deletes any spares that the object has left.
            self.queue.review(id);
        }
    }

    /// Deletes the fragments of a retired version that no get has open. Nodes that are away delete
    /// theirs when they return and report it.
    fn delete_if_unused(&mut self, id: ObjectId) {
        let unused = |object: &Object| object.standing == Standing::Retired && object.readers == 0;
        if self.placements.get(id).is_some_and(unused) {
            let sources = sources(self.placements, self.members, id);
            for source in sources.into_iter().filter(|source| !source.last_resort) {
                self.fragments().delete(source.contact.id, source.holding);
            }
            self.drop_object(id);
        }
    }

    /// A user is about to change what this name stands for.
    pub(super) fn keep_visible(&mut self, name: &Name) {
        let changes = &mut self.uncommitted.next;
        if self.settings.commits_apart && !changes.before.contains_key(name) {
            let listed = self.namespace.listed(name);
            if let Some(object) = listed.and_then(|at| self.placements.get_mut(at.carrier)) {
                object.readers += 1;
            }
            changes.before.insert(name.clone(), listed);
            changes.is_blind |= !self.catch_up.is_done();
        }
    }

    pub(crate) fn next_version(&mut self, wall_clock_micros: u64) -> u64 {
        let version = self.namespace.next_version(wall_clock_micros);
        self.reserve_versions();
        version
    }

    /// Has new version numbers reserved in the catalog, if the last was past the reserve.
    fn reserve_versions(&mut self) {
        if let Some(last) = self.namespace.reserve_versions() {
            self.actions.record(Record::VersionsReserved(last));
        }
    }
}
