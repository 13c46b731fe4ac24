//! The life of a member of a pack, and the choice between the copies of one version.
//!
//! A merge only adds copies. The same version in two places is no conflict: its name moves to the
//! newer pack once that is safe, and only then is the older copy given up. Since nothing is ever given
//! up for an older copy, no two catalogs can each give up the copy that the other has kept.

use planaria_coding::ObjectId;
use planaria_protocol::Name;

use super::Versions;
use crate::QuarantineReason::{Forgotten, Superseded, Unacknowledged};
use crate::machine::state::location::{Location, Version};
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::pack::Condition;
use crate::{Happening, QuarantineReason};

/// One copy of a version, with all that the choice depends on.
#[derive(Clone, Copy)]
struct Copy {
    at: Location,
    /// A copy is given up only for one that is greater by this. Any node can make up an unsigned pack.
    rank: (bool, bool, (u64, ObjectId)),
    condition: Condition,
}

impl Copy {
    fn replaces(&self, other: &Self) -> bool {
        let is_enough = self.condition.is_safe
            || (other.condition.is_lost && self.condition.is_marked && self.condition.is_readable);
        self.at.position.is_some() && self.rank > other.rank && is_enough
    }
}

impl Versions<'_> {
    /// Gives a member of a batch its name, as `Puts::commit` does for an unconditional put.
    pub(super) fn commit_member(&mut self, at: Location) {
        let Some(member) = self.placements.version(at) else {
            return;
        };
        let (name, rival) = (member.name(), self.names().rival(member));
        let overtaken = rival.is_some_and(|it| it.put_here && it.recency() > member.recency());
        let overwritten = rival.map(|rival| rival.location());
        self.keep_visible(&name);
        if overtaken {
            return self.delete_member(at);
        }
        if let Some(overwritten) = overwritten {
            self.delete_version(overwritten);
        }
        self.publish(at);
        self.set_put_here(at, true);
    }

    /// Takes in a member of a pack that a merge has just made. One that has no other copy has been
    /// deleted since the merge began.
    pub(super) fn add_merged_copy(&mut self, at: Location) {
        match self.placements.version(at) {
            Some(member) if self.has_other_copy(member) => {
                (self.add_copy(at).into_iter()).for_each(|id| self.review_copies(id));
            }
            _ => self.delete_member(at),
        }
    }

    /// Takes in a member of a pack that the catalog did not know, with any reason that the pack's
    /// notes give for setting it aside.
    ///
    /// A version gets a tombstone when it is deleted, and also when it moves into a pack. But then it
    /// has a copy, unless that is in a pack which is locked.
    pub(super) fn add_found_copy(&mut self, at: Location, mut aside: Option<QuarantineReason>) {
        let Some(member) = self.placements.version(at) else {
            return;
        };
        let (id, is_alone) = (member.id, !self.has_other_copy(member));
        if is_alone && self.namespace.tombstones.contains(id) {
            match self.namespace.unreadable() {
                0 => return self.delete_member(at),
                _ => aside = Some(Superseded),
            }
        }
        self.add_copy(at);
        match aside {
            None => self.acknowledge_late(id),
            Some(Superseded) => self.doubt(at),
            Some(reason) if is_alone && self.quarantine.reason(id).is_none() => {
                self.quarantining().set_aside(id, reason)
            }
            Some(_) => {}
        }
        self.review_copies(id);
    }

    /// A node has shown that a name stood for this version. The catalog may be from before a user
    /// brought it back, so if it stays set aside its time starts anew.
    pub(super) fn acknowledge_late(&mut self, id: ObjectId) {
        match self.quarantine.reason(id) {
            Some(Unacknowledged) => {
                self.quarantining().end(id);
                self.queue.review(id);
            }
            Some(Superseded) => self.quarantining().set_aside(id, Superseded),
            _ => {}
        }
    }

    /// Sets aside the version that a pack has here, since it may have been deleted.
    pub(super) fn doubt(&mut self, at: Location) {
        let Some((id, name)) = self.placements.version(at).map(|it| (it.id, it.name())) else {
            return;
        };
        if let Some(listed) = self.listed_copy(id, &name) {
            self.namespace.unlist(&name);
            self.withdraw_copy(listed);
        }
        if self.quarantine.reason(id) != Some(Superseded) {
            self.quarantining().set_aside(id, Superseded);
        }
    }

    /// A note says that a pack's member is deleted, so every other copy of its version is too.
    pub(super) fn delete_everywhere(&mut self, at: Location) {
        let Some((id, name)) = self.placements.version(at).map(|it| (it.id, it.name())) else {
            return;
        };
        if let Some(listed) = self.listed_copy(id, &name) {
            self.namespace.unlist(&name);
            self.withdraw_copy(listed);
        }
        self.retire(id);
    }

    /// Has a version's copies in packs noted as deleted. None of them may be listed.
    pub(super) fn delete_packed_copies(&mut self, id: ObjectId) {
        for at in Vec::from_iter(self.placements.packs.unlisted(id)) {
            self.remove_copy(at);
            self.delete_member(at);
        }
    }

    /// Forgets a member of a pack that is about to be retired.
    pub(super) fn drop_replaced_member(&mut self, at: Location) {
        let Some((id, name)) = self.placements.version(at).map(|it| (it.id, it.name())) else {
            return;
        };
        self.remove_copy(at);
        self.annotate(id, &name);
    }

    /// Makes a name stand for a member, as `publish` does for any copy.
    pub(super) fn list_member(&mut self, at: Location) {
        self.remove_copy(at);
        let Some((member, position)) = self.placements.version(at).zip(at.position) else {
            return;
        };
        self.namespace.list(member);
        if let Some(pack) = self.placements.packs.get_mut(at.carrier) {
            pack.listed.insert(position);
            pack.set_replaced(position, false);
        }
        self.placements
            .packs
            .note_aside(at.carrier, position, false);
        self.queue.review(at.carrier);
    }

    /// A listed copy is losing its name to another version, or to a delete.
    pub(super) fn withdraw_copy(&mut self, at: Location) {
        match self.placements.version(at).filter(Version::is_packed) {
            Some(member) => {
                (self.actions).note_version(self.now, member, Happening::Removed);
                self.add_copy(at);
            }
            None => self.withdraw(at.carrier, Standing::Found),
        }
    }

    /// Counts a member among the copies that are not listed, and gives the id of its version.
    pub(super) fn add_copy(&mut self, at: Location) -> Option<ObjectId> {
        let (member, position) = self.placements.version(at).zip(at.position)?;
        let id = member.id;
        self.namespace.add_found(member);
        self.placements.packs.set_unlisted(id, at, true);
        self.set_put_here(at, false);
        let pack = self.placements.packs.get_mut(at.carrier)?;
        pack.listed.set(position, false);
        self.queue.review(at.carrier);
        Some(id)
    }

    /// Whether a version that nodes have reported with fragments of its own is also in some pack.
    pub(super) fn is_also_packed(&self, id: ObjectId) -> bool {
        let own = self
            .placements
            .get(id)
            .filter(|it| it.standing == Standing::Found);
        own.is_some_and(|own| self.has_other_copy(own.into()))
    }

    /// Decides about a version that has a copy in some pack, and is not simply listed there.
    pub(super) fn review_copies(&mut self, id: ObjectId) {
        let is_contested =
            self.placements.packs.unlisted(id).next().is_some() || self.is_also_packed(id);
        let Some(name) = (self.placements.unlisted_copies(id).last())
            .filter(|_| is_contested)
            .map(|it| it.name())
        else {
            self.placements.packs.set_aside.remove(&id);
            return;
        };
        if self.listed_copy(id, &name).is_none() {
            let is_marked = |own: &Object| own.standing == Standing::Found && own.was_listed;
            if self.quarantine.reason(id) == Some(Unacknowledged)
                && self.placements.get(id).is_some_and(is_marked)
            {
                self.quarantining().end(id);
            }
            if matches!(self.quarantine.reason(id), None | Some(Forgotten)) {
                self.contend(id);
            }
        }
        self.choose_copy(id, &name);
        self.annotate(id, &name);
    }

    /// Brings what each pack keeps about its copy of a version up to date.
    pub(super) fn annotate(&mut self, id: ObjectId, name: &Name) {
        let copies = Vec::from_iter(self.copies(id, name).map(|it| it.location()));
        let is_listed = self.listed_copy(id, name).is_some();
        let is_aside = !is_listed && self.quarantine.reason(id).is_some();
        let packs = &mut self.placements.packs;
        match is_aside && copies.iter().all(|at| at.position.is_some()) {
            true => packs.set_aside.insert(id),
            false => packs.set_aside.remove(&id),
        };
        for at in &copies {
            let Some((position, pack)) = at.position.zip(packs.get_mut(at.carrier)) else {
                continue;
            };
            pack.contested
                .set(position, copies.len() > 1 || !(is_listed || is_aside));
            if packs.note_aside(at.carrier, position, is_aside) {
                self.queue.review(at.carrier);
            }
        }
    }

    /// Moves a version's name to the copy that should have it, and gives up those that are replaced.
    fn choose_copy(&mut self, id: ObjectId, name: &Name) {
        let copies = Vec::from_iter(self.copies(id, name).map(|copy| self.weigh(copy)));
        let successor = |of: &Copy| {
            let able = copies.iter().filter(|other| other.replaces(of));
            able.max_by_key(|other| other.rank)
        };
        let listed = self.listed_copy(id, name);
        if let Some(listed) = copies.iter().find(|copy| Some(copy.at) == listed) {
            // A member can hand its name back, and be kept in case its pack's holders return.
            let may_yield = listed.at.position.is_some() && !listed.condition.is_readable;
            let may_stand_in = |other: &&Copy| {
                may_yield
                    && other.condition.is_readable
                    && other.rank.0 >= listed.rank.0
                    && successor(other).is_none()
            };
            if let Some(next) = successor(listed).or_else(|| copies.iter().find(may_stand_in)) {
                self.move_name(listed.at, next.at);
            }
        }
        for copy in &copies {
            let is_replaced = successor(copy).is_some();
            let pack = self.placements.packs.get_mut(copy.at.carrier);
            let member = copy.at.position.zip(pack);
            if member.is_some_and(|(position, pack)| pack.set_replaced(position, is_replaced)) {
                self.queue.review(copy.at.carrier);
            } else if is_replaced && copy.at.position.is_none() {
                self.retire_fragments(id);
            }
        }
    }

    /// Users see no change, so the history shows none.
    fn move_name(&mut self, from: Location, to: Location) {
        let put_here = self.placements.version(from).is_some_and(|it| it.put_here);
        match self.placements.get_mut(from.carrier) {
            Some(own) if from.position.is_none() => own.standing = Standing::Found,
            _ => drop(self.add_copy(from)),
        }
        match to.position {
            Some(_) => self.list_member(to),
            None => self.publish(to),
        }
        self.set_put_here(to, put_here);
    }

    fn weigh(&self, copy: Version) -> Copy {
        let is_signed = self.namespace.is_signed(copy.carrier.id());
        let mut condition = self.pack_health().condition(copy.carrier);
        // Fragments that no node has marked may be those of a put that was never finished.
        condition.is_readable &= copy.carrier.was_listed;
        Copy {
            at: copy.location(),
            rank: (is_signed, copy.is_packed(), copy.carrier.recency()),
            condition,
        }
    }

    fn copies<'a>(&'a self, id: ObjectId, name: &'a Name) -> impl Iterator<Item = Version<'a>> {
        let listed = self.names().listed(name).filter(|listed| listed.id == id);
        let unlisted = self.placements.unlisted_copies(id);
        listed
            .into_iter()
            .chain(unlisted.filter(|it| it.text == name.text))
    }

    fn listed_copy(&self, id: ObjectId, name: &Name) -> Option<Location> {
        let listed = self.names().listed(name).filter(|listed| listed.id == id);
        listed.map(|listed| listed.location())
    }

    fn has_other_copy(&self, version: Version) -> bool {
        let name = version.name();
        let mut copies = self.copies(version.id, &name);
        copies.any(|copy| copy.location() != version.location())
    }

    fn remove_copy(&mut self, at: Location) {
        if let Some(member) = self.placements.version(at) {
            let id = member.id;
            self.namespace.drop_found(member);
            self.placements.packs.set_unlisted(id, at, false);
        }
    }

    /// Notes a member as deleted. It must be neither listed nor counted among the other copies.
    fn delete_member(&mut self, at: Location) {
        if let Some(position) = at.position {
            self.placements.packs.delete_member(at.carrier, position);
            self.queue.review(at.carrier);
        }
    }

    fn set_put_here(&mut self, at: Location, put_here: bool) {
        match (at.position, self.placements.packs.get_mut(at.carrier)) {
            (Some(position), Some(pack)) => drop(pack.put_here.set(position, put_here)),
            _ => (self.placements.get_mut(at.carrier).into_iter())
                .for_each(|it| it.put_here = put_here),
        }
    }
}
