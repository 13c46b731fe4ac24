//! Small steps that touch several parts of the state, and that the other rules share.

use std::sync::Arc;

use planaria_coding::{Held, Manifest, ObjectId};
use planaria_wire::message::Command;
use planaria_wire::message::v2::{Fragment, Instruction};
use planaria_wire::{NodeId, Protocol};

use crate::machine::messages::Action;
use crate::machine::record::Amendment;
use crate::machine::state::Machine;
use crate::machine::state::object::{Check, File, Object, Repair, Slot, SlotState, Standing};
use crate::machine::state::outline::Outline;
use crate::machine::state::packed::PackedManifest;
use crate::machine::state::placements::Placements;
use crate::machine::state::timers::Timer;
use crate::{Entry, Happening};

impl Machine {
    pub(super) fn send(&mut self, node: NodeId, command: Command) {
        self.actions.push(Action::Send(node, command));
    }

    pub(super) fn instruct(&mut self, node: NodeId, instruction: Instruction) {
        if self.members.protocol(node) != Protocol::V1 {
            self.actions.push(Action::Instruct(node, instruction));
        }
    }

    pub(super) fn amend(&mut self, amendment: Amendment) {
        self.actions.push(Action::Amend(amendment));
    }

    /// A node has `marked` its fragment of a put as listed, or else has dropped out or lost it. If
    /// no holder has marked a version that is still listed, the answer waits for one to return.
    pub(crate) fn stop_awaiting_mark(&mut self, id: ObjectId, node: NodeId, marked: bool) {
        let Some(marking) = self.uploads.marking.get_mut(&id) else {
            return;
        };
        marking.awaited.remove(&node);
        marking.has_mark |= marked;
        let needs_mark = self.placements.get(id).is_some_and(|it| it.is_listed());
        if (marking.has_mark || !needs_mark) && marking.awaited.is_empty() {
            self.answer_published(id);
        }
    }

    /// Acknowledges a put that is in the catalog, unless that has been done.
    pub(crate) fn answer_published(&mut self, id: ObjectId) {
        if self.uploads.marking.remove(&id).is_some() {
            self.timers.clear(Timer::Marking(id));
            self.actions.push(Action::Answer(id, Ok(())));
        }
    }

    /// Starts the time for which the fragments of a node that is away or unfit still count.
    pub(super) fn start_grace(&mut self, node: NodeId) {
        let waived = self.now < self.members.waived_until;
        let grace = if waived { 0.0 } else { self.settings.grace };
        self.timers.advance(Timer::Grace(node), self.now + grace);
    }

    /// Adds to the history of an object that users can see.
    pub(super) fn note(&mut self, id: ObjectId, event: Happening) {
        if let Some(object) = self.placements.get(id).filter(|object| object.is_listed()) {
            self.actions.push(Action::Note(Entry {
                time: self.now,
                object: object.outline.name().to_string(),
                live: object.live(),
                event,
            }));
        }
    }

    /// Takes up a version that the catalog does not list.
    pub(super) fn add_unlisted(&mut self, manifest: &Arc<Manifest>, standing: Standing) {
        let packed = self.packer.pack(manifest);
        self.add_object(manifest, packed, standing);
        self.queue.review(manifest.id());
    }

    /// Takes up a version, and says whether it did. One that is said to be listed under a name
    /// that is taken is left out.
    pub(super) fn add_object(
        &mut self,
        manifest: &Manifest,
        packed: PackedManifest,
        standing: Standing,
    ) -> bool {
        let outline = Outline::read(manifest, self.settings.keys.as_ref());
        if standing == Standing::Listed && self.namespace.listed(&outline.name()).is_some() {
            return false;
        }
        if let Some(member) = outline.upload() {
            self.multiparts.add(member, manifest.id());
            self.unsettle(member.0);
        }
        let class = self.thresholds.enter(manifest);
        let object = Object::new(packed, outline, class, standing);
        match standing {
            Standing::Listed => self.namespace.list(&object),
            Standing::Found => self.namespace.add_found(&object),
            Standing::Staged | Standing::Retired => {}
        }
        self.placements.insert(object);
        true
    }

    /// Has new version numbers reserved in the catalog, if the last was past the reserve.
    pub(crate) fn reserve_versions(&mut self) {
        if let Some(last) = self.namespace.reserve_versions() {
            self.amend(Amendment::VersionsReserved(last));
        }
    }

    /// Notes a change after which there may be fragments to move.
    pub(super) fn reconsider_moves(&mut self) {
        let sweeps = &mut self.sweeps;
        sweeps.due |= !(sweeps.drain.stale && sweeps.balance.stale);
        (sweeps.drain.stale, sweeps.balance.stale) = (true, true);
    }

    /// As [`reconsider_moves`](Self::reconsider_moves), without the pause that is due between passes.
    pub(crate) fn reconsider_moves_now(&mut self) {
        self.reconsider_moves();
        let sweeps = &mut self.sweeps;
        (sweeps.drain.next_pass, sweeps.balance.next_pass, sweeps.due) = (0.0, 0.0, true);
    }

    pub(crate) fn review_degraded(&mut self) {
        self.queue.exposed_bytes = None;
        self.queue.review_all(self.placements.degraded());
    }

    /// Counts a fragment as live on a node.
    pub(super) fn fill(&mut self, node: NodeId, fragment: Fragment, held: Held, check: Check) {
        let (id, copy, listed) = (
            fragment.holding.object,
            fragment.holding.copy,
            fragment.listed,
        );
        self.clocks.stop(id, held.index);
        let state = SlotState::Live(File {
            copy,
            listed,
            check,
        });
        let by = (node, self.members.zone(node));
        self.change_slots(id, |all| all.fill(id, by, held, state));
    }

    /// Stops counting the fragments that `condition` picks.
    pub(super) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        let object = self.placements.get(id);
        if object.is_some_and(|object| self.placements.slots(object).any(|slot| condition(&slot))) {
            self.change_slots(id, |all| all.vacate_if(id, condition));
        }
    }

    /// Notes what `change` does to the number of live fragments, and has the object reviewed.
    pub(super) fn change_slots(&mut self, id: ObjectId, change: impl FnOnce(&mut Placements)) {
        let before = self.placements.get(id).map_or(0, Object::live);
        change(&mut self.placements);
        self.queue.review(id);
        self.reconsider_moves();
        if let Some(object) = self.placements.get_mut(id).filter(|o| o.live() != before) {
            if object.live() < before {
                object.last_loss = self.now;
                let was_whole = before == object.params().n();
                object.cycles = object.cycles.wrapping_add(was_whole.into());
            }
            self.note(id, Happening::Changed);
        }
    }

    pub(super) fn end_repair(&mut self, id: ObjectId) -> Option<Box<Repair>> {
        let repair = self.placements.get_mut(id)?.repair.take()?;
        self.clocks.stop_all(id);
        self.plans.discard(id);
        self.placements.save(id);
        Some(repair)
    }

    pub(crate) fn revise_thresholds(&mut self) {
        self.thresholds.revise(self.now, self.members.all().len());
    }

    /// Bytes that follow from the seed, a subject and a count. Unlike draws from one generator,
    /// they do not depend on the order in which concurrent repairs happen to end.
    pub(super) fn derive<const N: usize>(&self, subject: &[u8], count: u64) -> [u8; N] {
        let mut hasher = blake3::Hasher::new_keyed(&self.settings.seed);
        hasher.update(subject).update(&count.to_le_bytes());
        let mut bytes = [0; N];
        hasher.finalize_xof().fill(&mut bytes);
        bytes
    }
}
