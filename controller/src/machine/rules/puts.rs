//! A put, from choosing its nodes to its answer.

use std::collections::BTreeSet;
use std::sync::Arc;

use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_gateway::{BadOptions, Options, PutError, Upload};
use planaria_wire::message::Holding;
use planaria_wire::message::v2::{Fragment, Integrity};
use planaria_wire::{NodeId, Protocol};

use crate::machine::messages::Action;
use crate::machine::state::Machine;
use crate::machine::state::object::{Check, Standing};
use crate::machine::state::timers::Timer;
use crate::machine::state::uploads::Marking;

impl Machine {
    pub(crate) fn place_put(
        &mut self,
        options: &Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<Upload, PutError> {
        let (eager, policy) = options.resolve(&self.settings.defaults)?;
        let mixing = options.mixing(&self.settings.defaults, eager, policy)?;
        let design = (self.thresholds).design_to_store(eager, policy, size);
        let code = Code::new(design, size).map_err(BadOptions::new)?;
        let (n, defaults) = (design.params().n(), &self.settings.defaults);
        let least = options.least_stored(defaults, design.params())?;
        let open = self.members.all().keys().copied();
        let open =
            open.filter(|&node| self.members.is_fit(node) && !self.members.is_draining(node));
        let able = open.clone().filter(|&node| self.can_store(node, format));
        let live = able.take(least).count();
        if live < least && open.count() > live {
            return Err(PutError::OldNodes {
                n: least,
                new: live,
            });
        } else if live < least {
            return Err(PutError::TooFewNodes { n: least, live });
        }
        self.uploads.count += 1;
        let id = self
            .namespace
            .sign(self.derive(b"object", self.uploads.count));
        let bytes = code.fragment_file_bytes(size.unwrap_or(0));
        let nodes = self.nodes_for_put(id, (bytes, format), n);
        let with_room = nodes.len();
        if with_room < least {
            return Err(PutError::NoRoom {
                n: least,
                with_room,
            });
        }
        self.uploads
            .begin(id, nodes.iter().map(|node| node.id), least);
        let policy = [policy.to_bytes(), mixing.to_bytes()].concat();
        Ok(Upload::new(id, code, policy, nodes))
    }

    pub(crate) fn stage_put(
        &mut self,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        let id = manifest.id();
        let Some(writes) = self.uploads.end_writes(id) else {
            return;
        };
        self.add_unlisted(&manifest, Standing::Staged);
        if let Some(object) = self.placements.get_mut(id) {
            object.min_fragments = writes.min_fragments as u8;
        }
        for &(node, answer) in written {
            let Some(write) = writes.by_node.get(&node) else {
                continue;
            };
            let listed = self.members.protocol(node) == Protocol::V1;
            let answer = answer.filter(|_| !write.doubted);
            let answer = answer.map(|holding| Fragment::new(holding, Integrity::Sound, listed));
            match write.reported.or(answer) {
                Some(fragment) => self.count_written(id, node, fragment),
                None if write.doubted => {}
                None => self.rest(node),
            }
        }
    }

    /// Gives up a put that the gateway has not finished. Its user is told so, and that is what
    /// makes it safe to erase. A put that a crash cuts short leaves no record, and is set aside.
    pub(crate) fn discard_put(&mut self, id: ObjectId) {
        let Some(writes) = self.uploads.end_writes(id) else {
            return;
        };
        self.unseal(id);
        self.retire(id);
        for (node, write) in writes.by_node {
            if let Some(fragment) = write.reported {
                self.delete(node, fragment.holding);
            }
        }
    }

    /// Gives a put that has stored enough fragments its name, if its condition holds now.
    ///
    /// Of two puts at once, the one with the higher version number wins, whichever ends first: the
    /// other counts as overwritten just before. That would be wrong if the winner's condition rested
    /// on the other not having happened, so a put with a condition waits for those before it.
    pub(super) fn commit_put(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        if !self.fits_its_upload(object) {
            return self.fail_put(id, PutError::UploadChanged);
        }
        let (rival, completes) = (self.rival(object), !object.outline.parts().is_empty());
        let current = rival.map(|rival| rival.id());
        let overtaken = match self.uploads.condition(id) {
            Some(_) if self.uploads.has_earlier(id) => return,
            Some(condition) if condition.holds(current) => false,
            Some(_) => return self.fail_put(id, PutError::ConditionFailed),
            None => rival.is_some_and(|rival| rival.put_here && rival.age() > object.age()),
        };
        // The answer waits for the marks, so that the nodes alone can show that it was given.
        let holders = self.placements.live_slots(object).map(|slot| slot.node);
        let awaited =
            BTreeSet::from_iter(holders.filter(|&n| self.members.protocol(n) != Protocol::V1));
        // To a node of version 1, every fragment is listed.
        let has_mark = awaited.len() < object.live();
        self.unseal(id);
        if overtaken || awaited.is_empty() {
            self.actions.push(Action::Answer(id, Ok(())));
        } else {
            self.uploads
                .marking
                .insert(id, Marking { awaited, has_mark });
            self.timers
                .set(Timer::Marking(id), self.now + self.settings.marking_time());
        }
        if completes {
            self.end_upload(id);
        }
        if overtaken {
            return self.delete_version(id);
        }
        if let Some(overwritten) = current {
            self.delete_version(overwritten);
        }
        self.publish(id);
    }

    /// Gives up a staged put that cannot get enough of its fragments stored.
    pub(super) fn fail_incomplete_put(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get(id) {
            let (stored, n) = (object.live(), object.params().n());
            self.fail_put(id, PutError::Incomplete { stored, n });
        }
    }

    fn fail_put(&mut self, id: ObjectId, error: PutError) {
        self.unseal(id);
        self.retire(id);
        self.actions.push(Action::Answer(id, Err(error)));
    }

    fn count_written(&mut self, id: ObjectId, node: NodeId, fragment: Fragment) {
        let (holding, held) = (fragment.holding, Held::original(fragment.holding.index));
        let object = self.placements.get(id);
        if holding.object != id || object.is_none_or(|object| object.tag(&held) != holding.tag) {
            self.rest(node);
        } else if fragment.integrity == Integrity::Sound && self.may_count(node, holding) {
            self.fill(node, fragment, held, Check::Passed);
        } else {
            self.reconcile(node, fragment);
        }
    }

    fn unseal(&mut self, id: ObjectId) {
        for other in self.uploads.unseal(id) {
            self.queue.review(other);
        }
    }
}
