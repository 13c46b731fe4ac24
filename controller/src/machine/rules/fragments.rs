//! What becomes of each fragment that a node reports: it counts, is deleted, or is kept as a spare.
//!
//! A fragment is deleted only when its version has a tombstone, or when a fragment that replaces it
//! has been verified since it turned up. One that the catalog does not know is asked about and taken
//! in, which is also how a returning node's fragments count again, and how a lost catalog is rebuilt.

use planaria_coding::{Held, ObjectId};
use planaria_protocol::{Fragment, Holding, Instruction, Integrity, NodeId};

use super::Fragments;
use crate::QuarantineReason::{Superseded, Unacknowledged};
use crate::machine::state::membership::PackMark;
use crate::machine::state::object::{Check, Object, Returning, Salvaging, Slot, Standing};
use crate::machine::state::spares::Spare;
use crate::machine::state::timers::Timer;

impl Fragments<'_> {
    /// A node says that it holds this.
    pub(super) fn reconcile(&mut self, node: NodeId, fragment: Fragment) {
        let held = self.recognise(node, fragment);
        self.take_in(Spare::new(node, fragment, held));
    }

    /// A node says that it has just stored this.
    pub(crate) fn reconcile_stored(&mut self, node: NodeId, holding: Holding) {
        self.reconcile(node, self.members.new_file(node, holding, false));
    }

    /// A node says that a file has turned up, or is not what it was.
    pub(crate) fn note_change(&mut self, node: NodeId, before: Option<Holding>, after: Fragment) {
        // The file must be recognised first, since forgetting it empties the slot that describes it.
        let held = self.recognise(node, after);
        if let Some(before) = before {
            self.note_loss(node, before);
        }
        self.take_in(Spare::new(node, after, held));
    }

    /// A node says that this file has changed or vanished.
    pub(crate) fn note_loss(&mut self, node: NodeId, holding: Holding) {
        if self.placements.counts(node, holding) {
            self.thresholds.add_damage();
        }
        self.forget(node, holding);
    }

    /// A node has marked this file as listed. A spare's mark proves nothing, since it is soon deleted.
    pub(crate) fn note_mark(&mut self, node: NodeId, holding: Holding) {
        let (id, counts) = (holding.object, self.placements.counts(node, holding));
        self.marks().stop_awaiting_mark(id, node, counts);
        if self.placements.packs.get(id).is_some()
            && let Some(file) = self.members.pack_file_mut(node, id)
        {
            file.mark = match counts {
                true => PackMark::Synced,
                false => PackMark::Unknown,
            };
            self.queue.review(id);
        }
    }

    /// This fragment has changed, has vanished, or is being deleted.
    fn forget(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if let Some(session) = self.members.session_mut(node) {
            session.note_gone(holding);
        }
        if let Some(write) = self.pending_puts.write(id, node) {
            write.void();
        }
        self.stop_asking(node, holding);
        self.marks().stop_awaiting_mark(id, node, false);
        self.slots().vacate_if(id, |slot| slot.is(node, holding));
        if self.placements.spares.remove(node, holding) {
            self.queue.review(id);
        }
        // The node may now take another fragment of the object.
        self.sweeps.reconsider();
    }

    pub(crate) fn note_verified(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        self.placements
            .set_check(id, Check::Passed, |slot| slot.is(node, holding));
        self.queue.review(id);
    }

    /// Tells the holders of a version whether a name stands for it, if they think otherwise.
    pub(super) fn mark_files(&mut self, id: ObjectId) {
        let listed = match self.placements.get(id).map(|object| object.standing) {
            Some(Standing::Listed) => true,
            _ if self.quarantine.reason(id) == Some(Superseded) => false,
            _ => return,
        };
        let not_yet = self.pack_health().lacking_a_note(id);
        let is_pack = self.placements.packs.get(id).is_some();
        let mut files = self.placements.mark(id, listed, &not_yet);
        // Old copies are given up for the sake of a pack's marks, so each holder is asked for its own.
        if let Some(pack) = self.placements.get(id).filter(|_| is_pack && listed) {
            for slot in self.placements.live_slots(pack) {
                let is_due = self.members.pack_file(slot.node, id).mark == PackMark::Unknown
                    && !not_yet.contains(&slot.node)
                    && files.iter().all(|&(node, _)| node != slot.node);
                files.extend((pack.holding(&slot).filter(|_| is_due)).map(|it| (slot.node, it)));
            }
        }
        for (node, holding) in files {
            if is_pack && let Some(file) = self.members.pack_file_mut(node, id) {
                file.mark = match listed {
                    true => PackMark::Asked,
                    false => PackMark::Unknown,
                };
            }
            if self.members.features(node).marks_listed {
                self.actions.send(node, Instruction::Mark(holding, listed));
            }
        }
    }

    pub(super) fn delete(&mut self, node: NodeId, holding: Holding) {
        self.forget(node, holding);
        self.actions.send(node, Instruction::Delete(holding));
    }

    pub(super) fn judge_spares(&mut self, id: ObjectId) {
        for spare in self.placements.spares.take(id) {
            self.judge(spare);
        }
    }

    /// Whether a sound fragment may take its slot: its node is fit, it is not known to be gone, no
    /// live one has the slot, and no other file counts for the node. A node has one file for each
    /// object, so of two that it reports, one will soon be reported gone.
    pub(super) fn may_count(&self, node: NodeId, holding: Holding) -> bool {
        self.may_count_for(None, node, holding)
    }

    /// As [`may_count`](Self::may_count), if the file that is being `moved` were not there.
    pub(super) fn may_count_for(
        &self,
        moved: Option<(NodeId, Holding)>,
        node: NodeId,
        holding: Holding,
    ) -> bool {
        let stays = |slot: &Slot| moved.is_none_or(|(from, file)| !slot.is(from, file));
        let free = self.placements.get(holding.object).is_some_and(|object| {
            let mut live = self.placements.live_slots(object).filter(stays);
            !live.any(|slot| slot.index == holding.index || slot.node == node)
        });
        free && self.members.is_fit(node) && !self.members.is_gone(node, holding)
    }

    /// Handles a file that its node has just told of.
    pub(super) fn take_in(&mut self, spare: Spare) {
        let (node, fragment, id) = (spare.node, spare.fragment, spare.fragment.holding.object);
        if self.members.is_gone(node, fragment.holding) {
            return;
        }
        if let Some(write) = self.pending_puts.write(id, node) {
            write.reported = Some(fragment);
            return;
        }
        let unknown = spare.held.is_none() && fragment.is_identified();
        if unknown && !self.is_removed(id) {
            if let Some(session) = self.members.session_mut(node) {
                session.asked.insert(id, fragment);
            }
            self.await_description(node, fragment);
            return self.actions.send(node, Instruction::Describe(id));
        }
        if let Some(object) = self.placements.get_mut(id) {
            object.was_listed |= fragment.listed;
            object.salvaging = Salvaging::Untried;
        }
        // The catalog may be from before a user brought this version back, so its time starts anew.
        if fragment.listed && self.quarantine.reason(id) == Some(Superseded) {
            self.quarantining().set_aside(id, Superseded);
        }
        let passed = |slot: &Slot| slot.file().is_some_and(|file| file.check == Check::Passed);
        let stale = |slot: &Slot| slot.node != node && replaces(slot, fragment) && passed(slot);
        self.placements.set_check(id, Check::Due, stale);
        self.queue.review(id);
        self.judge(spare);
    }

    fn judge(&mut self, mut spare: Spare) {
        let (node, fragment) = (spare.node, spare.fragment);
        let (holding, id) = (fragment.holding, fragment.holding.object);
        self.notes().recall(node, id);
        if self.placements.counts(node, holding) || self.members.is_gone(node, holding) {
            return;
        }
        if fragment.integrity == Integrity::Sound
            && self.may_count(node, holding)
            && let Some(held) = spare.held
        {
            self.wait_for_more_returns(id);
            return self.slots().fill(node, fragment, held, Check::Due);
        }
        if self.is_removed(id) || self.check_replacement(node, fragment) {
            return self.delete(node, holding);
        }
        if fragment.integrity == Integrity::Headless
            && !spare.being_identified
            && let Some(object) = self.placements.get(id)
        {
            spare.being_identified = true;
            let identify = Instruction::Identify {
                holding,
                manifest: object.manifest.expand(),
                recorded: spare.held.clone(),
            };
            if self.members.features(node).reports_damage {
                self.actions.send(node, identify);
            }
        }
        self.placements.spares.add(spare);
    }

    /// Whether the version has a tombstone, and no get has it open.
    fn is_removed(&self, id: ObjectId) -> bool {
        self.placements.get(id).is_none() && self.namespace.tombstones.contains(id)
    }

    /// Whether live fragments on other nodes replace this one, and have been verified. Any that
    /// have not are checked now. A node that cannot confirm a check is taken to have passed it.
    fn check_replacement(&mut self, node: NodeId, fragment: Fragment) -> bool {
        let id = fragment.holding.object;
        let is_replaced = |object: &&Object| {
            let live = self.placements.live_slots(object);
            // A stale object's slot outlasts its node's session.
            let live = live.filter(|slot| self.members.is_fit(slot.node));
            let others = live.filter(|slot| slot.node != node && replaces(slot, fragment));
            let needed = match fragment.is_identified() {
                true => 1,
                false => object.params().n(),
            };
            object.standing != Standing::Found && others.count() == needed
        };
        let Some(object) = self.placements.get(id).filter(is_replaced) else {
            return false;
        };
        let unverified = self.placements.live_slots(object).filter_map(|slot| {
            let check = slot.file()?.check;
            let answers = self.members.features(slot.node).confirms_checks;
            (replaces(&slot, fragment) && answers && check != Check::Passed)
                .then_some((slot.node, check))
        });
        let unverified: Vec<_> = unverified.collect();
        for &(holder, _) in unverified.iter().filter(|(_, check)| *check == Check::Due) {
            self.placements
                .set_check(id, Check::Asked, |slot| slot.node == holder);
            self.actions.send(holder, Instruction::Check(id));
        }
        unverified.is_empty()
    }

    /// A fragment that was there all along is about to count again. See [`Returning`].
    pub(super) fn wait_for_more_returns(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            let live = object.live() as u8 + 1;
            let until = self.now + self.settings.return_time();
            let waiting = object.returning.filter(|wait| self.now < wait.until);
            let is_short = usize::from(live) <= object.params().k();
            if waiting.map_or(is_short, |wait| live > wait.live) {
                object.returning = Some(Returning { until, live });
            }
        }
    }

    /// What a fragment of a known object is, if its tag tells: the one on record, or an original.
    /// Only a functionally repaired fragment that is not on record has to be described. For a file
    /// with no header, this is what is on record for its node.
    fn recognise(&self, node: NodeId, fragment: Fragment) -> Option<Held> {
        let Holding { index, tag, .. } = fragment.holding;
        let object = self.placements.get(fragment.holding.object)?;
        let slots = self.placements.slots(object);
        let spares = self.placements.spares.of(object.id()).iter();
        let mut known = slots
            .map(|slot| (slot.node, slot.held()))
            .chain(spares.filter_map(|spare| Some((spare.node, spare.held.clone()?))));
        if !fragment.is_identified() {
            return known.find(|known| known.0 == node).map(|(_, held)| held);
        }
        let recorded = known.map(|it| it.1).filter(|held| held.index == index);
        let original = (index.get() < object.params().n()).then(|| Held::original(index));
        let mut guesses = recorded.chain(original);
        guesses.find(|held| object.tag(held) == tag)
    }

    /// The fragment, if its node had been asked to describe it.
    pub(super) fn stop_asking(&mut self, node: NodeId, holding: Holding) -> Option<Fragment> {
        let asked = &mut self.members.session_mut(node)?.asked;
        let id = holding.object;
        asked.get(&id).filter(|it| it.holding == holding)?;
        self.queue.review(id);
        (self.catch_up).note_answer(node, asked.len() > 1, self.now);
        asked.remove(&id)
    }

    /// A node is asked to describe a fragment that the controller does not recognise.
    fn await_description(&mut self, node: NodeId, fragment: Fragment) {
        let id = fragment.holding.object;
        let is_unlisted = (self.placements.get(id)).is_none_or(|it| it.standing == Standing::Found);
        let reason = self.quarantine.reason(id);
        let may_take_name = matches!(reason, None | Some(Unacknowledged));
        if fragment.listed && is_unlisted && may_take_name {
            (self.catch_up).note_news(node, self.namespace.is_signed(id), self.now);
        }
    }

    /// Keeps new fragments away from a node whose disk has just refused one.
    pub(super) fn start_cooldown(&mut self, node: NodeId) {
        let until = self.now + self.settings.return_time();
        self.timers.set(Timer::Cooldown(node), until);
    }
}

/// Whether the slot is needed to replace the file. An unidentified file could be any fragment, so
/// every slot is.
fn replaces(slot: &Slot, fragment: Fragment) -> bool {
    !fragment.is_identified() || slot.index == fragment.holding.index
}
