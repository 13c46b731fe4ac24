//! The last step of a put: its answer waits until nodes have marked their fragments as listed, so
//! that the nodes alone can show that it was acknowledged. A put or a delete that ends a packed
//! version waits likewise for that pack's deletion note.

use planaria_coding::ObjectId;
use planaria_protocol::NodeId;

use super::Marks;
use crate::machine::messages::Action;
use crate::machine::state::pending_puts::Marking;
use crate::machine::state::timers::Timer;

impl Marks<'_> {
    /// A node has `marked` its fragment of a put as listed, or else has dropped out or lost it. If
    /// no holder has marked a version that is still listed, the answer waits for one to return.
    pub(super) fn stop_awaiting_mark(&mut self, id: ObjectId, node: NodeId, marked: bool) {
        let Some(marking) = self.pending_puts.marking.get_mut(&id) else {
            return;
        };
        marking.awaited.remove(&node);
        marking.has_mark |= marked;
        self.acknowledge_if_done(id);
    }

    /// A version has lost its name, so its put waits for no more marks.
    pub(super) fn stop_awaiting_marks(&mut self, id: ObjectId) {
        if let Some(marking) = self.pending_puts.marking.get_mut(&id) {
            marking.awaited.clear();
            marking.has_mark = true;
            self.acknowledge_if_done(id);
        }
    }

    /// Holders come and go, so notes count as they stand at the moment of the answer.
    pub(super) fn acknowledge_if_done(&mut self, id: ObjectId) {
        let needs_mark = self.placements.get(id).is_some_and(|it| it.is_listed());
        let is_kept = |&(pack, serial): &(ObjectId, u64)| self.pack_health().has_note(pack, serial);
        let is_done = |marking: &Marking| {
            (marking.has_mark || !needs_mark)
                && marking.awaited.is_empty()
                && marking.notes.iter().all(is_kept)
        };
        if self.pending_puts.marking.get(&id).is_some_and(is_done) {
            self.acknowledge(id);
        }
    }

    /// Starts the time for which an answer waits for nodes, if it still does.
    pub(crate) fn start_timeout(&mut self, id: ObjectId) {
        if self.pending_puts.marking.contains_key(&id) {
            let deadline = self.now + self.settings.marking_time();
            self.timers.set(Timer::Marking(id), deadline);
        }
    }

    /// Acknowledges a put or a delete that is in the catalog, unless that has been done.
    pub(crate) fn acknowledge(&mut self, id: ObjectId) {
        if self.pending_puts.marking.remove(&id).is_some() {
            self.timers.clear(Timer::Marking(id));
            self.actions.push(Action::Answer(id, Ok(())));
        }
    }
}
