//! Which version a name stands for: publishing, reading and removing.

use std::sync::Arc;

use planaria_coding::{Held, Manifest, ObjectId};
use planaria_wire::Contact;
use planaria_wire::message::{Command, Holding};

use super::object::{Object, Standing};
use super::{Action, Change, Machine};
use crate::Happening;

/// A live fragment that a get can read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Source {
    /// Its node.
    pub contact: Contact,
    /// How to ask the node for it.
    pub holding: Holding,
    /// How to decode it.
    pub held: Held,
}

impl Machine {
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
            Some(Source {
                contact: self.contact(slot.node)?,
                holding: object.holding(index)?,
                held: slot.held(index),
            })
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
            machine
                .names
                .remove(name)
                .map(|id| machine.retire(id))
                .is_some()
        })
    }

    pub(super) fn insert(&mut self, manifest: Arc<Manifest>, standing: Standing) {
        let id = manifest.id();
        self.last_version = self.last_version.max(manifest.version());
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
        if object.standing == Standing::Staged {
            self.actions.push(Action::Answer(id, Ok(())));
        }
        if let Some(&holder) = self.names.get(manifest.name()) {
            let version = self
                .objects
                .get(&holder)
                .map_or(0, |other| other.manifest.version());
            if (version, holder) > (manifest.version(), id) {
                return self.retire(id);
            }
            self.retire(holder);
        }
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
                self.send(source.contact.id, Command::Delete(source.holding));
            }
            self.drop_object(id);
        }
    }

    pub(super) fn drop_object(&mut self, id: ObjectId) {
        self.vacate_if(id, |_| true);
        if let Some(object) = self.objects.remove(&id) {
            self.classes.leave(&object.class);
        }
    }
}
