//! Bringing objects' slots up to date with what has become of their nodes, a slice at a time.
//!
//! A node may hold a million fragments, and requests must not wait while the controller goes through
//! them. So a node's going only marks its objects as *stale*. An object that is about to be reviewed
//! is refreshed out of turn, and no job starts for a stale one, so no decision rests on a slot that is
//! known to be out of date.

use planaria_coding::{FragmentIndex, ObjectId};
use planaria_protocol::{Fragment, Integrity, NodeId};

use super::Refresh;
use crate::machine::state::membership::WriteOff;
use crate::machine::state::spares::Spare;
use crate::machine::state::timers::Timer;

impl Refresh<'_> {
    /// Refreshes the next slice of stale objects if its time has come, and says whether it had.
    pub(crate) fn next_slice(&mut self) -> bool {
        if self.stale.is_empty() || self.timers.is_set(Timer::Slice) {
            return false;
        }
        let slices = self.settings.slices;
        // Puts share the catalog's next commit, so it must not grow faster than it can be written.
        if self.placements.unsaved() < slices.objects {
            for id in self.stale.take_some(self.placements, slices.objects) {
                self.refresh(id);
            }
        }
        if !self.stale.is_empty() {
            self.timers.set(Timer::Slice, self.now + slices.pause);
        }
        true
    }

    pub(crate) fn object(&mut self, id: ObjectId) {
        if self.stale.take(self.placements, id) {
            self.refresh(id);
        }
    }

    /// Refreshes a node's objects before it starts a new session, to which its old slots say nothing.
    pub(super) fn all_on(&mut self, node: NodeId) {
        for id in self.stale.take_on(self.placements, node) {
            self.refresh(id);
        }
    }

    fn refresh(&mut self, id: ObjectId) {
        self.queue.review(id);
        let n = self.placements.get(id).map_or(0, |it| it.params().n());
        for index in FragmentIndex::all(n) {
            self.refresh_slot(id, index);
        }
    }

    fn refresh_slot(&mut self, id: ObjectId, index: FragmentIndex) -> Option<()> {
        let object = self.placements.get(id)?;
        let slot = self.placements.slot(object, index)?;
        let (node, session) = (slot.node, self.members.session(slot.node));
        if let Some(file) = slot.file() {
            if session.is_some_and(|session| session.is_fit()) {
                return None;
            }
            // An unfit node's fragment can still be read.
            if session.is_some() {
                let fragment = Fragment::new(object.holding(&slot)?, Integrity::Sound, file.listed);
                let spare = Spare::new(node, fragment, Some(slot.held()));
                self.placements.spares.add(spare);
            }
            self.slots().change_slots(id, |all| all.suspect(id, node));
        }
        match session {
            Some(session) if session.write_off? == WriteOff::Damage => self.thresholds.add_damage(),
            None if self.members.all().contains_key(&node) => return None,
            _ => {}
        }
        self.slots().vacate_if(id, |slot| slot.node == node);
        Some(())
    }
}
