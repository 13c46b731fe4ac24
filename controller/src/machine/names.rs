//! Which version a name stands for: publishing, reading and removing.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::Source;

use super::object::{Object, Standing};
use super::{Action, Change, Machine};
use crate::Happening;

impl Machine {
    /// The version that `name` stands for.
    pub(crate) fn current(&self, name: &str) -> Option<ObjectId> {
        self.names.get(name).copied()
    }

    /// Starts a get. This version's fragments stay until [`close`](Self::close), even if the name
    /// is overwritten or removed meanwhile.
    pub fn open(&mut self, name: &str) -> Option<Arc<Manifest>> {
        let object = self.objects.get_mut(self.names.get(name)?)?;
        object.readers += 1;
        Some(object.manifest.clone())
    }

    /// The live fragments of a version, in order of index.
    pub fn sources(&self, id: ObjectId) -> Vec<Source> {
        let Some(object) = self.objects.get(&id) else {
            return Vec::new();
        };
        let sources = object.live_slots().filter_map(|(index, slot)| {
            let (contact, holding) = (self.contact(slot.node)?, object.holding(index)?);
            Some(Source::new(contact, holding, slot.held(index)))
        });
        sources.collect()
    }

    /// Ends a get.
    pub fn close(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| {
            let Some(object) = machine.objects.get_mut(&id) else {
                return;
            };
            object.readers = object.readers.saturating_sub(1);
            if object.standing == Standing::Retired {
                machine.delete_if_unread(id);
            }
        });
    }

    /// Deletes an object. False if there is none of that name.
    pub fn remove(&mut self, now: f64, name: &str) -> bool {
        self.at(now, |machine| {
            let Some(id) = machine.names.remove(name) else {
                return false;
            };
            // Or one of them would take the name when more of its fragments turn up.
            for version in machine.found_versions(name) {
                machine.retire(version);
            }
            machine.retire(id);
            true
        })
    }

    pub(super) fn insert(&mut self, manifest: Arc<Manifest>, standing: Standing) {
        let id = manifest.id();
        if self.is_marked(id) {
            self.last_version = self.last_version.max(manifest.version());
        }
        if standing == Standing::Found {
            self.found.insert((manifest.name().into(), id));
        }
        let class = self.classes.enter(&manifest, &self.evidence);
        self.objects
            .insert(id, Object::new(manifest, class, standing));
        self.to_review.insert(id);
    }

    /// Lets a staged or found version take its name, unless a newer one has it. Then it counts as
    /// overwritten already, which for two puts at once is as good as the other order.
    pub(super) fn publish(&mut self, id: ObjectId) {
        let Some(object) = self.objects.get(&id) else {
            return;
        };
        let manifest = object.manifest.clone();
        let staged = object.standing == Standing::Staged;
        if staged {
            self.actions.push(Action::Answer(id, Ok(())));
        }
        // A put is newer than any version from elsewhere, whatever number that gives itself.
        if self.is_superseded(&manifest) && (!staged || self.has_marked_version(manifest.name())) {
            return self.retire(id);
        }
        if let Some(&holder) = self.names.get(manifest.name()) {
            self.retire(holder);
        }
        self.found.remove(&(manifest.name().into(), id));
        self.to_review.extend(self.found_versions(manifest.name()));
        self.objects
            .entry(id)
            .and_modify(|object| object.standing = Standing::Listed);
        self.names.insert(manifest.name().into(), id);
        self.tombstones.remove(&id);
        self.actions
            .push(Action::Record(Change::Published(manifest)));
        self.unsaved.insert(id);
        self.to_review.insert(id);
        self.note(id, Happening::Stored);
    }

    /// Whether a newer version stands for this one's name.
    pub(super) fn is_superseded(&self, manifest: &Manifest) -> bool {
        let holder = self.names.get(manifest.name());
        holder
            .and_then(|id| self.objects.get(id))
            .is_some_and(|holder| {
                (holder.manifest.version(), holder.manifest.id())
                    > (manifest.version(), manifest.id())
            })
    }

    fn found_versions(&self, name: &str) -> Vec<ObjectId> {
        let bound = |byte| (name.to_owned(), ObjectId::from_bytes([byte; 16]));
        let found = self.found.range(bound(0)..=bound(u8::MAX));
        found.map(|&(_, id)| id).collect()
    }

    /// Records a version as removed.
    pub(super) fn retire(&mut self, id: ObjectId) {
        self.note(id, Happening::Removed);
        self.unschedule(id);
        let Some(object) = self.objects.get_mut(&id) else {
            return;
        };
        (object.standing, object.repair) = (Standing::Retired, None);
        if let Some(job) = object.job {
            self.cancel(job);
        }
        self.tombstones.insert(id);
        self.actions.push(Action::Record(Change::Removed(id)));
        self.delete_if_unread(id);
    }

    /// Nodes that are away delete theirs when they return and report it.
    fn delete_if_unread(&mut self, id: ObjectId) {
        if self
            .objects
            .get(&id)
            .is_some_and(|object| object.readers == 0)
        {
            for source in self.sources(id) {
                self.delete(source.contact.id, source.holding);
            }
            self.drop_object(id);
        }
    }

    pub(super) fn drop_object(&mut self, id: ObjectId) {
        self.vacate_if(id, |_| true);
        // For its spares.
        self.to_review.insert(id);
        if let Some(object) = self.objects.remove(&id) {
            self.classes.leave(&object.class);
            self.found.remove(&(object.manifest.name().into(), id));
        }
    }
}
