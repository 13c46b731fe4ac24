//! The life of a version: it is published under its name, read, and then retired or set aside.
//!
//! Only what a user deletes or overwrites is retired, and so erased. When two versions that nodes
//! report contend for a name, the controller may be wrong about which is newer, so the loser is set
//! aside.

use planaria_coding::ObjectId;
use planaria_gateway::{Name, Role, Source};

use crate::machine::messages::{Action, QuarantineError};
use crate::machine::record::{Amendment, Change};
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::timers::Timer;
use crate::{Happening, QuarantineReason};

impl Machine {
    /// The live fragments of a version, in order of index.
    pub fn sources(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.placements.get(id).into_iter().flat_map(|object| {
            self.placements.live_slots(object).filter_map(|slot| {
                let (contact, holding) = (self.members.contact(slot.node)?, object.holding(&slot)?);
                Some(Source::new(contact, holding, slot.held()))
            })
        });
        sources.collect()
    }

    /// The fragments of a version that do not count and can be read all the same: damaged ones,
    /// duplicates, and those on nodes that are unfit.
    pub fn last_resorts(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.placements.spares.of(id).iter().filter_map(|spare| {
            let (contact, held) = (self.members.contact(spare.node)?, spare.readable()?);
            let mut source = Source::new(contact, spare.fragment.holding, held.clone());
            source.last_resort = true;
            Some(source)
        });
        sources.collect()
    }

    /// A get has ended.
    pub(crate) fn release(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            object.readers = object.readers.saturating_sub(1);
            if object.standing == Standing::Found {
                self.queue.review(id);
            }
            self.delete_if_unused(id);
        }
    }

    pub(crate) fn remove_name(&mut self, name: &Name) -> bool {
        let Some(id) = self.namespace.unlist(name) else {
            return false;
        };
        // A found version would otherwise take the name when more of its fragments turned up.
        for version in self.namespace.found(name) {
            if self.quarantine.reason(version) != Some(QuarantineReason::Superseded) {
                self.set_aside(version, QuarantineReason::Superseded);
            }
        }
        match self.placements.get(id).and_then(|o| o.outline.upload()) {
            Some((_, Role::Record)) => self.end_upload(id),
            _ => self.delete_version(id),
        }
        true
    }

    /// Retires a version that a user has deleted or overwritten, with any parts that it has.
    pub(super) fn delete_version(&mut self, id: ObjectId) {
        self.erase_parts(id);
        self.retire(id);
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
            (None, false) => self.set_aside(id, QuarantineReason::Unacknowledged),
            (None, true) => self.contend(id),
            (Some(QuarantineReason::Unacknowledged), true) => {
                self.end_quarantine(id);
                self.contend(id);
            }
            (Some(QuarantineReason::Forgotten), _) => self.contend(id),
            (Some(_), _) => {}
        }
    }

    /// Lets a version that is set aside take its name.
    pub(crate) fn restore_version(&mut self, id: ObjectId) -> Result<(), QuarantineError> {
        let object = self.quarantine.reason(id).and(self.placements.get(id));
        let object = object.ok_or(QuarantineError::Unknown(id))?;
        let (fragments, k) = (self.placements.readable(object), object.params().k());
        if fragments < k {
            return Err(QuarantineError::TooFewFragments { fragments, k });
        }
        self.publish_found(id);
        Ok(())
    }

    /// A version's quarantine is over. It is kept on if it can be read and the version that has its
    /// name cannot, since it may be all that is left of the object. So is a part that an index has.
    /// One that may only have been forgotten is kept for as long as any node shows it.
    pub(crate) fn expire(&mut self, id: ObjectId) {
        let is_readable = |object: &Object| self.placements.readable(object) >= object.params().k();
        let is_last = self.placements.get(id).is_some_and(|object| {
            let is_lost = |rival: &Object| rival.lost || !is_readable(rival);
            self.is_claimed(object)
                || is_readable(object) && self.rival(object).is_some_and(is_lost)
        });
        match self.quarantine.reason(id) {
            Some(reason @ QuarantineReason::Forgotten) => match self.placements.get(id) {
                Some(_) => self.set_aside(id, reason),
                None => self.end_quarantine(id),
            },
            Some(reason) if is_last => self.set_aside(id, reason),
            _ => drop(self.erase(id)),
        }
    }

    /// Erases a version that is set aside.
    pub(crate) fn erase(&mut self, id: ObjectId) -> Result<(), QuarantineError> {
        self.quarantine
            .reason(id)
            .ok_or(QuarantineError::Unknown(id))?;
        tracing::info!(%id, "a version that was set aside is erased");
        self.retire(id);
        Ok(())
    }

    /// Makes a version the one that its name stands for. The name must be free or about to be.
    pub(super) fn publish(&mut self, id: ObjectId) {
        self.end_quarantine(id);
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        (object.standing, object.was_listed) = (Standing::Listed, true);
        let manifest = object.manifest.unpack();
        self.namespace.list(object);
        let found = self.namespace.found(&object.outline.name());
        for version in found.into_iter().chain([id]) {
            self.queue.review(version);
        }
        self.actions
            .push(Action::Record(Change::Published(manifest)));
        self.placements.save(id);
        self.note(id, Happening::Stored);
        self.reconcile_upload(id);
        self.reconsider_moves();
    }

    /// The version that stands for this one's name.
    pub(super) fn rival(&self, object: &Object) -> Option<&Object> {
        self.placements
            .get(self.namespace.listed(&object.outline.name())?)
    }

    /// Records a version as removed, and deletes its fragments once no get has it open.
    pub(super) fn retire(&mut self, id: ObjectId) {
        self.withdraw(id, Standing::Retired);
        self.end_quarantine(id);
        self.namespace.add_tombstone(id);
        // After a restart, the reserve stands in for the number of every version that was removed.
        self.reserve_versions();
        self.actions.push(Action::Record(Change::Removed(id)));
        self.delete_if_unused(id);
        self.trim_tombstones();
    }

    /// Drops two at most, so that a surplus goes by and by.
    fn trim_tombstones(&mut self) {
        let tombstones = &mut self.namespace.tombstones;
        let surplus = (tombstones.len()).saturating_sub(self.settings.max_tombstones);
        let all = &self.placements;
        let is_needed = |id| all.get(id).is_some() || !all.spares.of(id).is_empty();
        let dropped = (0..surplus.min(2)).filter_map(|_| tombstones.drop_oldest(is_needed));
        let forget = |(id, horizon)| Action::Amend(Amendment::Forgotten(id, horizon));
        self.actions.extend(dropped.map(forget));
    }

    /// Takes an object out of every queue.
    pub(super) fn unschedule(&mut self, id: ObjectId) {
        self.queue.dequeue(id);
        self.timers.clear(Timer::Review(id));
    }

    /// A found version that was once listed takes its name if it is the newest, and can be read.
    ///
    /// A put that this process has answered is newer than anything that it finds, whatever the
    /// clock said. Otherwise version numbers decide, but an unsigned version may be made up, and
    /// never takes a name from a signed one. It may also be real, and stored under a key that has
    /// since been replaced, so if it claims to be newer it stays unclaimed.
    fn contend(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        let signed = |object: &Object| self.namespace.is_signed(object.id());
        let rank = |object: &Object| (signed(object), object.put_here, object.age());
        match self
            .rival(object)
            .filter(|rival| rank(rival) > rank(object))
        {
            Some(rival) if !signed(object) && object.age() > rival.age() => {}
            Some(_) => self.set_aside(id, QuarantineReason::Superseded),
            None if self.quarantine.reason(id) == Some(QuarantineReason::Forgotten) => {}
            None if self.namespace.may_be_forgotten(object) => {
                self.set_aside(id, QuarantineReason::Forgotten)
            }
            None if self.placements.readable(object) >= object.params().k() => {
                self.publish_found(id)
            }
            None => {}
        }
    }

    fn publish_found(&mut self, id: ObjectId) {
        let rival = self
            .placements
            .get(id)
            .and_then(|object| self.rival(object));
        if let Some(rival) = rival.map(|rival| rival.id()) {
            self.withdraw(rival, Standing::Found);
            self.set_aside(rival, QuarantineReason::Superseded);
        }
        self.publish(id);
    }

    /// Stops all work on a version that is losing its name, or will never have one.
    pub(super) fn withdraw(&mut self, id: ObjectId, standing: Standing) {
        self.note(id, Happening::Removed);
        self.answer_published(id);
        self.unschedule(id);
        self.end_repair(id);
        self.queue.review(id);
        if let Some(object) = self.placements.get_mut(id) {
            (object.standing, object.put_here, object.lost) = (standing, false, false);
            match standing {
                Standing::Found => self.namespace.add_found(object),
                _ => self.namespace.drop_found(object),
            }
            if let Some(job) = object.job {
                self.cancel(job);
            }
        }
    }

    fn drop_object(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.remove(id) {
            if object.predicted {
                (self.thresholds).set_predicted(&object.class, object.coded_bytes(), false);
            }
            self.thresholds.leave(&object.class);
            self.namespace.drop_found(&object);
            if let Some(member) = object.outline.upload() {
                self.multiparts.remove(member, id);
                self.multiparts.to_tally.insert(member.0);
                self.unsettle(member.0);
            }
            for part in self.multiparts.held_parts.remove(&id).unwrap_or_default() {
                self.release(part);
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
            for source in self.sources(id) {
                self.delete(source.contact.id, source.holding);
            }
            self.drop_object(id);
        }
    }
}
