//! What becomes of each fragment that a node reports: it counts, is deleted, or is kept as a spare.
//!
//! A fragment is deleted only when its version has a tombstone, or when a fragment that replaces it
//! has been verified since it turned up. One that the catalog does not know is asked about and taken
//! in, which is also how a returning node's fragments count again, and how a lost catalog is rebuilt.

use planaria_coding::{FragmentHeader, Held, ObjectId};
use planaria_wire::message::v2::{Fragment, Instruction, Integrity};
use planaria_wire::message::{Command, Holding, Tag};
use planaria_wire::{NodeId, Protocol};

use crate::QuarantineReason;
use crate::machine::state::Machine;
use crate::machine::state::object::{Check, Object, Returning, Salvaging, Slot, Standing};
use crate::machine::state::spares::Spare;

impl Machine {
    /// A node says that it holds this.
    pub(crate) fn reconcile(&mut self, node: NodeId, fragment: Fragment) {
        let held = self.recognise(node, fragment);
        self.take_in(Spare::new(node, fragment, held));
    }

    /// A node says that it has just stored this. Nodes of protocol 1 keep no file unlisted.
    pub(crate) fn reconcile_stored(&mut self, node: NodeId, holding: Holding) {
        let listed = self.members.protocol(node) == Protocol::V1;
        self.reconcile(node, Fragment::new(holding, Integrity::Sound, listed));
    }

    /// A node says that a file has turned up, or is not what it was.
    pub(crate) fn reconcile_change(
        &mut self,
        node: NodeId,
        before: Option<Holding>,
        after: Fragment,
    ) {
        // The file must be recognised first, since forgetting it empties the slot that describes it.
        let held = self.recognise(node, after);
        if let Some(before) = before {
            self.note_loss(node, before);
        }
        self.take_in(Spare::new(node, after, held));
    }

    /// A node has described a fragment that the catalog did not recognise.
    pub(crate) fn adopt(&mut self, node: NodeId, holding: Holding, header: FragmentHeader) {
        let id = holding.object;
        let described = (header.manifest.id(), header.held.index, Tag::of(&header));
        let asked = self.stop_asking(node, holding);
        let Some(fragment) = asked.filter(|_| described == (id, holding.index, holding.tag)) else {
            return;
        };
        if self.placements.get(id).is_none() && !self.namespace.tombstones.contains(id) {
            self.add_unlisted(&header.manifest, Standing::Found);
        }
        let object = self.placements.get(id);
        if object.is_none_or(|object| object.manifest.digest == header.manifest.digest()) {
            self.take_in(Spare::new(node, fragment, Some(header.held)));
        }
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
        self.stop_awaiting_mark(holding.object, node, self.placements.counts(node, holding));
    }

    /// This fragment has changed, has vanished, or is being deleted.
    fn forget(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if let Some(session) = self.members.session_mut(node) {
            session.note_gone(holding);
        }
        if let Some(write) = self.uploads.write(id, node) {
            write.doubt();
        }
        self.stop_asking(node, holding);
        self.stop_awaiting_mark(id, node, false);
        self.vacate_if(id, |slot| slot.is(node, holding));
        if self.placements.spares.remove(node, holding) {
            self.queue.review(id);
        }
        // The node may now take another fragment of the object.
        self.reconsider_moves();
    }

    pub(crate) fn note_verified(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        self.placements
            .set_check(id, Check::Passed, |slot| slot.is(node, holding));
        self.queue.review(id);
    }

    /// How many files of the version have lost their header, and are being identified.
    pub(crate) fn headless(&self, id: ObjectId) -> usize {
        let spares = self.placements.spares.of(id).iter();
        spares
            .filter(|spare| spare.fragment.integrity == Integrity::Headless)
            .count()
    }

    /// Tells the holders of a version whether a name stands for it, if they think otherwise.
    pub(super) fn mark_files(&mut self, id: ObjectId) {
        let listed = match self.placements.get(id).map(|object| object.standing) {
            Some(Standing::Listed) => true,
            _ if self.quarantine.reason(id) == Some(QuarantineReason::Superseded) => false,
            _ => return,
        };
        for (node, holding) in self.placements.mark(id, listed) {
            self.instruct(node, Instruction::Mark(holding, listed));
        }
    }

    pub(super) fn delete(&mut self, node: NodeId, holding: Holding) {
        self.forget(node, holding);
        self.send(node, Command::Delete(holding));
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
    fn take_in(&mut self, spare: Spare) {
        let (node, fragment, id) = (spare.node, spare.fragment, spare.fragment.holding.object);
        if self.members.is_gone(node, fragment.holding) {
            return;
        }
        if let Some(write) = self.uploads.write(id, node) {
            write.reported = Some(fragment);
            return;
        }
        let unknown = spare.held.is_none() && fragment.is_identified();
        if unknown && !self.is_removed(id) {
            if let Some(session) = self.members.session_mut(node) {
                session.asked.insert(id, fragment);
            }
            return self.send(node, Command::Describe(id));
        }
        if let Some(object) = self.placements.get_mut(id) {
            object.was_listed |= fragment.listed;
            object.salvaging = Salvaging::Untried;
        }
        // The catalog may be from before a user brought this version back, so its time starts anew.
        if fragment.listed && self.quarantine.reason(id) == Some(QuarantineReason::Superseded) {
            self.set_aside(id, QuarantineReason::Superseded);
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
        if self.placements.counts(node, holding) || self.members.is_gone(node, holding) {
            return;
        }
        if fragment.integrity == Integrity::Sound
            && self.may_count(node, holding)
            && let Some(held) = spare.held
        {
            self.wait_for_more_returns(id);
            return self.fill(node, fragment, held, Check::Due);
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
                manifest: object.manifest.unpack(),
                recorded: spare.held.clone(),
            };
            self.instruct(node, identify);
        }
        self.placements.spares.add(spare);
    }

    /// Whether the version has a tombstone, and no get has it open.
    fn is_removed(&self, id: ObjectId) -> bool {
        self.placements.get(id).is_none() && self.namespace.tombstones.contains(id)
    }

    /// Whether live fragments on other nodes replace this one, and have been verified. Any that
    /// have not are checked now. A node of protocol 1 cannot say that a check has passed.
    fn check_replacement(&mut self, node: NodeId, fragment: Fragment) -> bool {
        let id = fragment.holding.object;
        let is_replaced = |object: &&Object| {
            let live = self
                .placements
                .live_slots(object)
                .filter(|slot| slot.node != node);
            let needed = if fragment.is_identified() {
                1
            } else {
                object.params().n()
            };
            object.standing != Standing::Found
                && live.filter(|slot| replaces(slot, fragment)).count() == needed
        };
        let Some(object) = self.placements.get(id).filter(is_replaced) else {
            return false;
        };
        let unverified = self.placements.live_slots(object).filter_map(|slot| {
            let check = slot.file()?.check;
            let answers = self.members.protocol(slot.node) != Protocol::V1;
            (replaces(&slot, fragment) && answers && check != Check::Passed)
                .then_some((slot.node, check))
        });
        let unverified: Vec<_> = unverified.collect();
        for &(holder, _) in unverified.iter().filter(|(_, check)| *check == Check::Due) {
            self.placements
                .set_check(id, Check::Asked, |slot| slot.node == holder);
            self.send(holder, Command::Check(id));
        }
        unverified.is_empty()
    }

    /// A fragment that was there all along is about to count again. See [`Returning`].
    pub(super) fn wait_for_more_returns(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            let (live, until) = (
                object.live() as u8 + 1,
                self.now + self.settings.return_time(),
            );
            let waiting = object.returning.filter(|wait| self.now < wait.until);
            if waiting.map_or(usize::from(live) <= object.params().k(), |wait| {
                live > wait.live
            }) {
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
        let recorded = known
            .map(|(_, held)| held)
            .filter(|held| held.index == index);
        let original = (index.get() < object.params().n()).then(|| Held::original(index));
        let mut guesses = recorded.chain(original);
        guesses.find(|held| object.tag(held) == tag)
    }

    /// The fragment, if its node had been asked to describe it.
    fn stop_asking(&mut self, node: NodeId, holding: Holding) -> Option<Fragment> {
        let asked = &mut self.members.session_mut(node)?.asked;
        asked
            .get(&holding.object)
            .filter(|f| f.holding == holding)?;
        self.queue.review(holding.object);
        asked.remove(&holding.object)
    }
}

/// Whether the slot is needed to replace the file. An unidentified file could be any fragment, so
/// every slot is.
fn replaces(slot: &Slot, fragment: Fragment) -> bool {
    !fragment.is_identified() || slot.index == fragment.holding.index
}
