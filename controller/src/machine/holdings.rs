//! Keeping the catalog true to what nodes hold.
//!
//! A fragment is deleted only when the catalog records it as removed or replaced. One that the
//! catalog does not know is asked about and taken in, which is also how a returning node's
//! fragments count again, and how a lost catalog is rebuilt.

use planaria_coding::{FragmentHeader, FragmentIndex, Held, ObjectId};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Holding, Tag};

use super::Machine;
use super::object::{Object, Returning, Slot, Standing};
use crate::Happening;

impl Machine {
    /// A node says that it holds this.
    pub(super) fn reconcile(&mut self, node: NodeId, holding: Holding) {
        let id = holding.object;
        if let Some(reported) = self
            .uploads
            .get_mut(&id)
            .and_then(|upload| upload.get_mut(&node))
        {
            *reported = Some(holding);
            return;
        }
        let expected = self.objects.get(&id).and_then(|object| {
            let slot = object
                .slot(holding.index)
                .filter(|slot| slot.node == node)?;
            let held = slot.held(holding.index);
            (object.tag(&held) == holding.tag).then_some((held, slot.copy))
        });
        match expected {
            Some((held, None)) => self.welcome_back(node, holding, held),
            Some((_, Some(copy))) if copy == holding.copy => {}
            _ if self.is_obsolete(node, holding) => self.send(node, Command::Delete(holding)),
            _ => self.send(node, Command::Describe(id)),
        }
    }

    /// A node has described a fragment that the catalog did not expect there.
    pub(super) fn adopt(&mut self, node: NodeId, holding: Holding, header: FragmentHeader) {
        let id = holding.object;
        let described = (header.manifest.id(), header.held.index, Tag::of(&header));
        if described != (id, holding.index, holding.tag) {
            return;
        }
        if self.is_obsolete(node, holding) {
            return self.send(node, Command::Delete(holding));
        }
        if !self.objects.contains_key(&id) {
            self.insert(header.manifest.clone(), Standing::Found);
        }
        let Some(object) = self.objects.get(&id) else {
            return;
        };
        let taken = object
            .slot(holding.index)
            .is_some_and(|s| s.node != node && s.copy.is_some());
        // A newcomer is about to replace the file that it described.
        let job = object.job.and_then(|job| self.jobs.get(&job));
        let busy = job.is_some_and(|job| job.awaits_fragment_from(node));
        if !taken && !busy && object.tag(&header.held) == holding.tag {
            self.unsaved.insert(id);
            self.welcome_back(node, holding, header.held);
        }
    }

    /// A node says that this fragment is damaged or has vanished.
    pub(super) fn forget(&mut self, node: NodeId, holding: Holding) {
        if let Some(upload) = self.uploads.get_mut(&holding.object) {
            upload.remove(&node);
        }
        self.vacate_if(holding.object, |slot| {
            slot.node == node && slot.copy == Some(holding.copy)
        });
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

    /// Counts a fragment that was there all along.
    fn welcome_back(&mut self, node: NodeId, holding: Holding, held: Held) {
        let Some(object) = self.objects.get_mut(&holding.object) else {
            return;
        };
        let live = object.live();
        let returning = object
            .returning
            .filter(|returning| self.now < returning.until);
        if returning.map_or(live < object.params().k(), |returning| {
            live >= returning.live
        }) {
            object.returning = Some(Returning {
                until: self.now + self.settings.return_time(),
                live: live + 1,
            });
        }
        self.fill(holding.object, node, held, holding.copy);
    }

    /// Counts a fragment as live on a node. This is the only way into a slot, and it takes the node
    /// out of any other, so that no node ever counts twice for one object.
    pub(super) fn fill(&mut self, id: ObjectId, node: NodeId, held: Held, copy: u64) {
        let Some(object) = self.objects.get(&id) else {
            return;
        };
        let Held {
            index,
            coefficients,
        } = held;
        if index.get() >= object.slots.len() {
            return;
        }
        let displaced = [object.index_on(node), object.slot(index).map(|_| index)];
        if displaced != [Some(index); 2] {
            displaced
                .into_iter()
                .flatten()
                .for_each(|index| self.vacate(id, index));
            self.unsaved.insert(id);
        }
        self.members.entry(node).or_default().holds.insert(id);
        let copy = Some(copy);
        self.change(id, |object| {
            object.slots[index.get()] = Some(Slot {
                node,
                coefficients,
                copy,
            });
            if let Some(repair) = &mut object.repair {
                repair.fragment_rings.remove(&index);
            }
        });
    }

    /// A holder has lost its session: its fragment still counts, but cannot be read.
    pub(super) fn suspect(&mut self, id: ObjectId, node: NodeId) {
        self.change(id, |object| {
            let slots = object.slots.iter_mut().flatten();
            slots
                .filter(|slot| slot.node == node)
                .for_each(|slot| slot.copy = None);
        });
    }

    /// Stops counting the fragments that `condition` picks.
    pub(super) fn vacate_if(&mut self, id: ObjectId, condition: impl Fn(&Slot) -> bool) {
        let slots = self
            .objects
            .get(&id)
            .into_iter()
            .flat_map(Object::filled_slots);
        let picked: Vec<_> = slots
            .filter(|(_, slot)| condition(slot))
            .map(|(i, _)| i)
            .collect();
        for index in picked {
            self.vacate(id, index);
        }
    }

    fn vacate(&mut self, id: ObjectId, index: FragmentIndex) {
        let Some(slot) = self
            .change(id, |object| object.slots[index.get()].take())
            .flatten()
        else {
            return;
        };
        if let Some(member) = self.members.get_mut(&slot.node) {
            member.holds.remove(&id);
        }
        self.unsaved.insert(id);
    }

    fn change<T>(&mut self, id: ObjectId, change: impl FnOnce(&mut Object) -> T) -> Option<T> {
        let object = self.objects.get_mut(&id)?;
        let before = object.live();
        let result = change(object);
        let after = object.live();
        if after < before {
            object.last_loss = self.now;
        }
        if after != before {
            self.note(id, Happening::Changed);
        }
        self.to_review.insert(id);
        Some(result)
    }
}
