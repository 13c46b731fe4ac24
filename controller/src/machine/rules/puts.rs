//! A put, from choosing its nodes to its answer.

use std::collections::BTreeSet;
use std::sync::Arc;

use planaria_coding::{Code, Held, Manifest, ObjectId};
use planaria_protocol::{
    BadOptions, Condition, Fragment, Holding, Integrity, Name, NodeId, Options, PutError, Upload,
};
use planaria_scheme::Design;

use super::Puts;
use crate::machine::messages::Action;
use crate::machine::state::compact_manifest::Needs;
use crate::machine::state::location::Location;
use crate::machine::state::object::{Check, Object, Standing};
use crate::machine::state::pending_puts::Marking;

impl Puts<'_> {
    /// Chooses the put's code and id, and the nodes that the gateway is to write to.
    pub(crate) fn place(
        &mut self,
        options: &Options,
        size: Option<u64>,
        needs: Needs,
    ) -> Result<Upload, PutError> {
        let (eager, policy) = options.resolve(&self.settings.defaults)?;
        let mixing = options.mixing(&self.settings.defaults, eager, policy)?;
        let design = (self.thresholds).design_to_store(eager, policy, size);
        let least = options.least_stored(&self.settings.defaults, design.params())?;
        let policy = [policy.to_bytes(), mixing.to_bytes()].concat();
        self.place_design(design, policy, size, (needs, least))
    }

    /// As [`place`](Self::place), for a put that needs at least so many nodes.
    pub(super) fn place_design(
        &mut self,
        design: Design,
        policy: Vec<u8>,
        size: Option<u64>,
        (needs, least): (Needs, usize),
    ) -> Result<Upload, PutError> {
        let code = Code::new(design, size).map_err(BadOptions::new)?;
        let open = self.members.all().keys().copied();
        let open =
            open.filter(|&node| self.members.is_fit(node) && !self.members.is_draining(node));
        let can_store = |&node: &NodeId| self.chooser().can_store(node, needs);
        let live = open.clone().filter(can_store).take(least).count();
        if live < least && open.count() > live {
            return Err(PutError::OldNodes {
                n: least,
                new: live,
            });
        } else if live < least {
            return Err(PutError::TooFewNodes { n: least, live });
        }
        let id = self.namespace.sign(self.pending_puts.draw(self.settings));
        let (bytes, n) = (
            code.fragment_file_bytes(size.unwrap_or(0)),
            design.params().n(),
        );
        let nodes = self.chooser().nodes_for_put(id, (bytes, needs), n);
        let with_room = nodes.len();
        if with_room < least {
            return Err(PutError::NoRoom {
                n: least,
                with_room,
            });
        }
        self.pending_puts.begin(id, &nodes, least);
        Ok(Upload::new(id, code, policy, nodes))
    }

    pub(crate) fn seal(
        &mut self,
        id: ObjectId,
        name: Name,
        condition: Condition,
        wall_clock_micros: u64,
    ) -> Result<u64, PutError> {
        if self.catch_up.is_done() && !self.holds(&condition, &name) {
            return Err(PutError::ConditionFailed);
        }
        let version = self.versions().next_version(wall_clock_micros);
        self.pending_puts.seal(id, name, version, condition);
        Ok(version)
    }

    /// Counts the fragments that the gateway has written. The review that follows commits the put,
    /// or first has the missing ones made by a repair.
    pub(crate) fn stage(&mut self, manifest: Arc<Manifest>, written: &[(NodeId, Option<Holding>)]) {
        let id = manifest.id();
        let Some(writes) = self.pending_puts.end_writes(id) else {
            return;
        };
        self.intake().add_unlisted(&manifest, Standing::Staged);
        if let Some(object) = self.placements.get_mut(id) {
            object.min_fragments = writes.min_fragments as u8;
        }
        for &(node, answer) in written {
            let Some(write) = writes.by_node.get(&node) else {
                continue;
            };
            let answer = answer.filter(|_| !write.is_void);
            let answer = answer.map(|holding| self.members.new_file(node, holding, false));
            match write.reported.or(answer) {
                Some(fragment) => self.count_written(id, node, fragment),
                None if write.is_void => {}
                None => self.fragments().start_cooldown(node),
            }
        }
    }

    /// Gives up a put that the gateway has not finished. Its user is told so, and that is what
    /// makes it safe to erase. A put that a crash cuts short leaves no record, and is set aside.
    pub(crate) fn discard(&mut self, id: ObjectId) {
        let Some(writes) = self.pending_puts.end_writes(id) else {
            return;
        };
        self.unseal(id);
        self.versions().retire(id);
        for (node, write) in writes.by_node {
            if let Some(fragment) = write.reported {
                self.fragments().delete(node, fragment.holding);
            }
        }
    }

    /// Gives a put that has stored enough fragments its name, if its condition holds now.
    ///
    /// Of two puts at once, the one with the higher version number wins, whichever ends first: the
    /// other counts as overwritten just before. That would be wrong if the winner's condition rested
    /// on the other not having happened, so a put with a condition waits for those before it.
    pub(super) fn commit(&mut self, id: ObjectId) {
        if let Some(batch) = self.pending_puts.batch(id)
            && let Some(index) = batch.index.clone()
        {
            return self.commit_pack(id, index, batch.origin);
        }
        let Some(object) = self.placements.get(id) else {
            return;
        };
        let name = object.outline.name();
        let needs_names =
            self.pending_puts.condition(id).is_some() || object.outline.upload().is_some();
        if needs_names && !self.catch_up.is_done() {
            return;
        }
        if let Err(error) = self.parts().check_upload(object) {
            return self.fail(id, error);
        }
        let rival = self.names().rival(object.into());
        let completes = !object.outline.parts().is_empty();
        let current = rival.map(|rival| rival.location());
        let overtaken = match self.pending_puts.condition(id) {
            Some(_) if self.pending_puts.has_earlier(id) => return,
            Some(condition) if self.holds(condition, &name) => false,
            Some(_) => return self.fail(id, PutError::ConditionFailed),
            None => rival.is_some_and(|rival| rival.put_here && rival.recency() > object.recency()),
        };
        let (marking, before) = (self.marks_to_await(id), self.placements.packs.last_serial());
        self.unseal(id);
        self.versions().keep_visible(&name);
        if completes {
            self.versions().end_upload(id);
        }
        if overtaken {
            self.actions.push(Action::Answer(id, Ok(())));
            return self.versions().delete_version(Location::own(id));
        }
        if let Some(overwritten) = current {
            self.versions().delete_version(overwritten);
        }
        self.versions().publish(Location::own(id));
        self.versions().answer_once_on_nodes(id, marking, before);
    }

    /// The review that follows a commit has the holders mark their fragments, and the answer waits
    /// for that.
    pub(super) fn marks_to_await(&self, id: ObjectId) -> Marking {
        let Some(object) = self.placements.get(id) else {
            return Marking::none();
        };
        let holders = self.placements.live_slots(object).map(|slot| slot.node);
        let marks = |&node: &NodeId| self.members.features(node).marks_listed;
        let awaited = BTreeSet::from_iter(holders.filter(marks));
        Marking {
            // To a node that keeps no marks, every fragment is listed.
            has_mark: awaited.len() < object.live(),
            awaited,
            notes: Vec::new(),
        }
    }

    /// Gives up a staged put that cannot get enough of its fragments stored.
    pub(super) fn fail_incomplete(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get(id) {
            let (stored, n) = (object.live(), object.params().n());
            let fit = (self.members.all().keys()).filter(|&&node| self.members.is_fit(node));
            let error = match fit.count() < object.min_fragments.into() {
                true => PutError::NodesLeft { stored, n },
                false => PutError::Incomplete { stored, n },
            };
            self.fail(id, error);
        }
    }

    fn fail(&mut self, id: ObjectId, error: PutError) {
        self.unseal(id);
        self.versions().retire(id);
        self.actions.push(Action::Answer(id, Err(error)));
    }

    fn count_written(&mut self, id: ObjectId, node: NodeId, fragment: Fragment) {
        let (holding, held) = (fragment.holding, Held::original(fragment.holding.index));
        let object = self.placements.get(id);
        // A file that has lost its header has no tag to compare.
        let is_other =
            |object: &Object| fragment.is_identified() && object.tag(&held) != holding.tag;
        if holding.object != id || object.is_none_or(is_other) {
            self.fragments().start_cooldown(node);
        } else if fragment.integrity == Integrity::Sound
            && self.fragments().may_count(node, holding)
        {
            self.slots().fill(node, fragment, held, Check::Passed);
        } else {
            self.fragments().reconcile(node, fragment);
        }
    }

    fn holds(&self, condition: &Condition, name: &Name) -> bool {
        condition.is_unconditional() || condition.holds(self.names().latest(name).map(|it| it.id))
    }

    pub(super) fn unseal(&mut self, id: ObjectId) {
        for other in self.pending_puts.unseal(id) {
            self.queue.review(other);
        }
    }
}
