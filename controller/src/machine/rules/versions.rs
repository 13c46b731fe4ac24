//! The life of a version: it is published under its name, read, and retired.

use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::Source;

use crate::Happening;
use crate::machine::messages::Action;
use crate::machine::record::Change;
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::timers::Timer;

impl Machine {
    /// The live fragments of a version, in order of index.
    pub fn sources(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.placements.get(id).into_iter().flat_map(|object| {
            object.live_slots().filter_map(|slot| {
                let (contact, holding) = (self.members.contact(slot.node)?, object.holding(slot)?);
                Some(Source::new(contact, holding, slot.held.clone()))
            })
        });
        sources.collect()
    }

    /// A get has ended.
    pub(crate) fn release(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            object.readers = object.readers.saturating_sub(1);
            self.delete_if_unused(id);
        }
    }

    pub(crate) fn remove_name(&mut self, name: &str) -> bool {
        let Some(id) = self.namespace.unlist(name) else {
            return false;
        };
        // A found version that stayed would take the name when more of its fragments turned up.
        for version in self.namespace.found(name) {
            self.retire(version);
        }
        self.retire(id);
        true
    }

    /// An unsigned version that may not take its name stays unclaimed, and is not deleted: it may
    /// be real, and stored under a key that has since been replaced.
    pub(super) fn may_publish_found(&self, object: &Object) -> bool {
        let (id, name) = (object.manifest.id(), object.manifest.name());
        object.live() >= object.params().k()
            && (self.namespace.is_signed(id) || !self.namespace.lists_signed(name))
    }

    /// Lets a staged or found version take its name, unless a newer one has it. Then it counts as
    /// overwritten already, which for two puts at once is as good as the other order.
    pub(super) fn publish(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        let (manifest, staged) = (object.manifest.clone(), object.standing == Standing::Staged);
        if staged {
            self.actions.push(Action::Answer(id, Ok(())));
        }
        // A put is newer than any unsigned version, whatever number that gives itself.
        let name = manifest.name();
        if self.is_superseded(&manifest) && (!staged || self.namespace.lists_signed(name)) {
            return self.retire(id);
        }
        if let Some(older) = self.namespace.listed(name) {
            self.retire(older);
        }
        self.namespace.list(&manifest);
        for version in self.namespace.found(name).into_iter().chain([id]) {
            self.queue.review(version);
        }
        if let Some(object) = self.placements.get_mut(id) {
            object.standing = Standing::Listed;
        }
        self.actions
            .push(Action::Record(Change::Published(manifest)));
        self.placements.save(id);
        self.note(id, Happening::Stored);
    }

    /// Whether a newer version stands for this one's name.
    pub(super) fn is_superseded(&self, manifest: &Manifest) -> bool {
        let age = |manifest: &Manifest| (manifest.version(), manifest.id());
        let listed = self.namespace.listed(manifest.name());
        let listed = listed.and_then(|id| self.placements.get(id));
        listed.is_some_and(|listed| age(&listed.manifest) > age(manifest))
    }

    /// Records a version as removed.
    pub(super) fn retire(&mut self, id: ObjectId) {
        self.note(id, Happening::Removed);
        self.unschedule(id);
        self.end_repair(id);
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        object.standing = Standing::Retired;
        if let Some(job) = object.job {
            self.cancel(job);
        }
        self.record_tombstone(id);
        self.delete_if_unused(id);
    }

    pub(super) fn record_tombstone(&mut self, id: ObjectId) {
        self.namespace.tombstones.insert(id);
        self.actions.push(Action::Record(Change::Removed(id)));
    }

    /// Takes an object out of every queue.
    pub(super) fn unschedule(&mut self, id: ObjectId) {
        self.queue.dequeue(id);
        self.queue.degraded.remove(&id);
        self.timers.clear(Timer::Review(id));
    }

    pub(super) fn drop_object(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.remove(id) {
            self.thresholds.leave(&object.class);
            self.namespace.drop_found(&object.manifest);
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
