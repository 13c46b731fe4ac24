//! Deciding about each fragment that a node says it holds: count it, delete it, or keep it in mind.
//!
//! A fragment is deleted only when the catalog records it as removed or replaced. One that the
//! catalog does not know is asked about and taken in, which is also how a returning node's
//! fragments count again, and how a lost catalog is rebuilt.

use planaria_coding::{FragmentHeader, Held, ObjectId};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Holding, Tag};

use super::Machine;
use super::object::Standing;
use super::uploads::Write;

/// A fragment that can neither count nor be deleted yet. It is judged again whenever its object
/// changes, since its node will not mention it again in this session.
pub(super) struct Spare {
    node: NodeId,
    holding: Holding,
    held: Held,
}

impl Machine {
    /// A node says that it holds this.
    pub(super) fn reconcile(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if self.has_lost(node, holding) {
            return;
        }
        let upload = self.uploads.get_mut(&id);
        if let Some(write) = upload.and_then(|upload| upload.get_mut(&node)) {
            write.reported = Some(holding);
        } else if let Some(held) = self.recognise(holding) {
            self.judge(node, holding, held);
        } else if self.is_obsolete(node, holding) {
            self.delete(node, holding);
        } else if let Some(member) = self.members.get_mut(&node) {
            member.asked.insert(id);
            self.send(node, Command::Describe(id));
        }
    }

    /// A node has described a fragment that the catalog did not recognise.
    pub(super) fn adopt(&mut self, node: NodeId, holding: Holding, header: FragmentHeader) {
        let id = holding.object;
        self.stop_asking(node, id);
        let described = (header.manifest.id(), header.held.index, Tag::of(&header));
        if described != (id, holding.index, holding.tag) {
            return;
        }
        if !self.objects.contains_key(&id) && !self.tombstones.contains(&id) {
            self.insert(header.manifest.clone(), Standing::Found);
        }
        let object = self.objects.get(&id);
        if object.is_none_or(|object| object.manifest == header.manifest) {
            self.judge(node, holding, header.held);
        }
    }

    /// This fragment is damaged, has vanished, or is being deleted.
    pub(super) fn forget(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if let Some(member) = self.members.get_mut(&node) {
            member.lose(holding);
        }
        if let Some(upload) = self.uploads.get_mut(&id) {
            upload.entry(node).and_modify(Write::doubt);
        }
        self.stop_asking(node, id);
        self.vacate_if(id, |slot| {
            slot.node == node && slot.copy == Some(holding.copy)
        });
        if let Some(spares) = self.spares.get_mut(&id) {
            spares.retain(|spare| (spare.node, spare.holding) != (node, holding));
            self.to_review.insert(id);
        }
    }

    pub(super) fn delete(&mut self, node: NodeId, holding: Holding) {
        self.forget(node, holding);
        self.send(node, Command::Delete(holding));
    }

    pub(super) fn judge_spares(&mut self, id: ObjectId) {
        for spare in self.spares.remove(&id).into_iter().flatten() {
            self.judge(spare.node, spare.holding, spare.held);
        }
    }

    /// A node's next inventory will list them again.
    pub(super) fn drop_spares_of(&mut self, node: NodeId) {
        self.spares.retain(|_, spares| {
            spares.retain(|spare| spare.node != node);
            !spares.is_empty()
        });
    }

    /// Whether a fragment that a node reports may take its slot: it is not known to be gone, no
    /// live one has the slot, and no other file counts for the node. A node has one file for each
    /// object, so of two that it reports, one will soon be reported gone.
    pub(super) fn may_count(&self, node: NodeId, holding: Holding) -> bool {
        let free = self.objects.get(&holding.object).is_some_and(|object| {
            let mut live = object.live_slots();
            !live.any(|(index, slot)| index == holding.index || slot.node == node)
        });
        free && !self.has_lost(node, holding)
    }

    fn has_lost(&self, node: NodeId, holding: Holding) -> bool {
        let member = self.members.get(&node);
        member.is_none_or(|member| member.has_lost(holding))
    }

    fn judge(&mut self, node: NodeId, holding: Holding, held: Held) {
        let object = self.objects.get(&holding.object);
        let slot = object.and_then(|object| object.slot(holding.index));
        let counted = slot.is_some_and(|slot| (slot.node, slot.copy) == (node, Some(holding.copy)));
        if counted || self.has_lost(node, holding) {
            return;
        }
        if self.may_count(node, holding) {
            self.welcome_back(node, holding, held);
        } else if self.is_obsolete(node, holding) {
            self.delete(node, holding);
        } else {
            let spares = self.spares.entry(holding.object).or_default();
            spares.retain(|spare| (spare.node, spare.holding) != (node, holding));
            spares.push(Spare {
                node,
                holding,
                held,
            });
        }
    }

    /// What a fragment of a known object is, if its tag tells: the one on record, or an original.
    /// Only a functionally repaired fragment that is not on record has to be described.
    fn recognise(&self, holding: Holding) -> Option<Held> {
        let (object, index) = (self.objects.get(&holding.object)?, holding.index);
        let recorded = object.slots.get(index.get())?.as_ref();
        let guesses = recorded.map(|slot| slot.held(index)).into_iter();
        guesses
            .chain([Held::original(index)])
            .find(|held| object.tag(held) == holding.tag)
    }

    /// Whether the catalog records this fragment as removed, or as replaced by a live one.
    fn is_obsolete(&self, node: NodeId, holding: Holding) -> bool {
        match self.objects.get(&holding.object) {
            None => self.tombstones.contains(&holding.object),
            Some(object) if object.standing == Standing::Found => false,
            Some(object) => (object.slot(holding.index))
                .is_some_and(|slot| slot.node != node && slot.copy.is_some()),
        }
    }

    fn stop_asking(&mut self, node: NodeId, id: ObjectId) {
        let member = self.members.get_mut(&node);
        if member.is_some_and(|member| member.asked.remove(&id)) {
            self.to_review.insert(id);
        }
    }
}
