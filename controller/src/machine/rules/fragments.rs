//! What becomes of each fragment that a node reports: it counts, is deleted, or is kept as a spare.
//!
//! A fragment is deleted only when the catalog records it as removed or replaced. One that the
//! catalog does not know is asked about and taken in, which is also how a returning node's
//! fragments count again, and how a lost catalog is rebuilt.

use planaria_coding::{FragmentHeader, Held, ObjectId};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Holding, Tag};

use crate::machine::state::Machine;
use crate::machine::state::object::{Returning, Standing};
use crate::machine::state::placements::Spare;

impl Machine {
    /// A node says that it holds this.
    pub(crate) fn reconcile(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if self.members.is_gone(node, holding) {
            return;
        }
        if let Some(write) = self.uploads.write(id, node) {
            write.reported = Some(holding);
        } else if let Some(held) = self.recognise(holding) {
            self.judge(node, holding, held);
        } else if self.is_obsolete(node, holding) {
            self.delete(node, holding);
        } else if let Some(session) = self.members.session_mut(node) {
            session.asked.insert(id);
            self.send(node, Command::Describe(id));
        }
    }

    /// A node has described a fragment that the catalog did not recognise.
    pub(crate) fn adopt(&mut self, node: NodeId, holding: Holding, header: FragmentHeader) {
        let id = holding.object;
        self.stop_asking(node, id);
        let described = (header.manifest.id(), header.held.index, Tag::of(&header));
        if described != (id, holding.index, holding.tag) {
            return;
        }
        if self.placements.get(id).is_none() && !self.namespace.tombstones.contains(&id) {
            self.namespace.add_found(&header.manifest);
            self.add_object(header.manifest.clone(), Standing::Found);
        }
        let object = self.placements.get(id);
        if object.is_none_or(|object| object.manifest == header.manifest) {
            self.judge(node, holding, header.held);
        }
    }

    /// This fragment is damaged, has vanished, or is being deleted.
    pub(crate) fn forget(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if let Some(session) = self.members.session_mut(node) {
            session.note_gone(holding);
        }
        if let Some(write) = self.uploads.write(id, node) {
            write.doubt();
        }
        self.stop_asking(node, id);
        self.vacate_if(id, |slot| slot.is(node, holding));
        if self.placements.drop_spare(node, holding) {
            self.queue.review(id);
        }
    }

    pub(super) fn delete(&mut self, node: NodeId, holding: Holding) {
        self.forget(node, holding);
        self.send(node, Command::Delete(holding));
    }

    pub(super) fn judge_spares(&mut self, id: ObjectId) {
        for spare in self.placements.take_spares(id) {
            self.judge(spare.node, spare.holding, spare.held);
        }
    }

    /// Whether a fragment that a node reports may take its slot: it is not known to be gone, no
    /// live one has the slot, and no other file counts for the node. A node has one file for each
    /// object, so of two that it reports, one will soon be reported gone.
    pub(super) fn may_count(&self, node: NodeId, holding: Holding) -> bool {
        let free = self.placements.get(holding.object).is_some_and(|object| {
            let mut live = object.live_slots();
            !live.any(|slot| slot.held.index == holding.index || slot.node == node)
        });
        free && !self.members.is_gone(node, holding)
    }

    fn judge(&mut self, node: NodeId, holding: Holding, held: Held) {
        let object = self.placements.get(holding.object);
        let slot = object.and_then(|object| object.slot(holding.index));
        if slot.is_some_and(|slot| slot.is(node, holding)) || self.members.is_gone(node, holding) {
            return;
        }
        if self.may_count(node, holding) {
            self.wait_for_more_returns(holding.object);
            self.fill(holding.object, node, held, holding.copy);
        } else if self.is_obsolete(node, holding) {
            self.delete(node, holding);
        } else {
            self.placements.add_spare(Spare {
                node,
                holding,
                held,
            });
        }
    }

    /// A fragment that was there all along is about to count again. See [`Returning`].
    fn wait_for_more_returns(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get_mut(id) {
            let (live, until) = (object.live() + 1, self.now + self.settings.return_time());
            let waiting = object.returning.filter(|wait| self.now < wait.until);
            if waiting.map_or(live <= object.params().k(), |wait| live > wait.live) {
                object.returning = Some(Returning { until, live });
            }
        }
    }

    /// What a fragment of a known object is, if its tag tells: the one on record, or an original.
    /// Only a functionally repaired fragment that is not on record has to be described.
    fn recognise(&self, holding: Holding) -> Option<Held> {
        let (object, index) = (self.placements.get(holding.object)?, holding.index);
        let recorded = object.slot(index).map(|slot| slot.held.clone());
        let original = (index.get() < object.params().n()).then(|| Held::original(index));
        let mut guesses = recorded.into_iter().chain(original);
        guesses.find(|held| object.tag(held) == holding.tag)
    }

    /// Whether the catalog records this fragment as removed, or as replaced by a live one.
    fn is_obsolete(&self, node: NodeId, holding: Holding) -> bool {
        match self.placements.get(holding.object) {
            None => self.namespace.tombstones.contains(&holding.object),
            Some(object) if object.standing == Standing::Found => false,
            Some(object) => {
                (object.slot(holding.index)).is_some_and(|slot| slot.node != node && slot.is_live())
            }
        }
    }

    fn stop_asking(&mut self, node: NodeId, id: ObjectId) {
        let session = self.members.session_mut(node);
        if session.is_some_and(|session| session.asked.remove(&id)) {
            self.queue.review(id);
        }
    }
}
