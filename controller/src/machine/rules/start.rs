//! Taking up a catalog, and hearing from its holders for the first time.

use std::cmp::Reverse;

use planaria_wire::NodeId;
use planaria_wire::message::v2::{Fragment, Integrity};

use crate::machine::snapshot::{Listed, Snapshot};
use crate::machine::state::Machine;
use crate::machine::state::object::{Check, File, Repair, SlotState, Standing};
use crate::machine::state::placements::Placements;

impl Machine {
    /// Every holder in the catalog is suspect until it joins and confirms its fragments.
    pub(crate) fn load(&mut self, snapshot: Snapshot) {
        let knowledge = &mut self.thresholds.knowledge;
        (knowledge.evidence, knowledge.wear) = (snapshot.evidence, snapshot.wear);
        for (number, event) in snapshot.history {
            knowledge.history.load(number, event, self.now);
        }
        knowledge.history.find_bursts();
        for event in knowledge.history.events() {
            let time = event.time - knowledge.history.time(0.0);
            match event.departure {
                None => self.members.earlier.insert(event.node, time),
                Some(_) => self.members.earlier.remove(&event.node),
            };
        }
        self.packer = snapshot.packer;
        self.namespace.skip_versions(snapshot.versions_reserved);
        for (id, (reason, seconds)) in snapshot.quarantine {
            self.hold(id, reason, seconds);
        }
        for node in snapshot.draining {
            self.members.set_draining(node, true);
        }
        let mut holders = Vec::new();
        for number in 0..snapshot.holders.end() {
            let node = snapshot.holders.at(number).map(|holder| holder.node);
            node.inspect(|&node| self.members.suspect(node, self.now));
            holders.push(node.map(|node| (node, self.members.zone(node))));
        }
        // A driver that keeps no amendments may have several versions of a name: the newest stands.
        let age = |object: &Listed| (Reverse(object.manifest.version), object.manifest.id);
        let mut objects = snapshot.objects.into_rows();
        objects.sort_unstable_by_key(age);
        self.placements = Placements::with_capacity(objects.len());
        for object in objects {
            let (id, fragments) = (object.manifest.id, Vec::from_iter(object.fragments()));
            let n = object.manifest.code.design().params().n();
            if !self.add_object(&object.manifest.unpack(), object.manifest, Standing::Listed) {
                continue;
            }
            let is_calm = !object.repairing && fragments.len() == n;
            for (holder, held) in fragments {
                if let Some(&Some(holder)) = holders.get(holder as usize) {
                    self.placements.occupy(id, holder, held);
                }
            }
            if let Some(loaded) = self.placements.get_mut(id) {
                loaded.repair = object.repairing.then(|| Repair::new(self.now));
            }
            // With every slot filled and none confirmed, there is nothing to decide yet.
            match is_calm {
                true => self.tally(id),
                false => self.review(id),
            }
        }
        self.namespace.tombstones.horizon = snapshot.horizon;
        for id in snapshot.tombstones {
            self.namespace.add_tombstone(id);
        }
        if !self.members.all().is_empty() {
            self.hold_departures();
        }
        self.revise_thresholds();
    }

    /// Counts a fragment that is just as the catalog has it, and says whether it did. After a start
    /// there are millions of those. Their objects are reviewed once, when the holders have had their
    /// time, and not once for each.
    pub(super) fn confirm(&mut self, node: NodeId, fragment: Fragment) -> bool {
        let (holding, id) = (fragment.holding, fragment.holding.object);
        let is_as_recorded = self.placements.get(id).is_some_and(|object| {
            let slot = self.placements.slot(object, holding.index);
            let slot = slot.filter(|slot| slot.node == node && !slot.is_live());
            let is_calm = object.is_listed() && !object.lost && object.repair.is_none();
            is_calm && slot.is_some_and(|slot| object.tag(&slot.held()) == holding.tag)
        });
        let is_sound = fragment.listed && fragment.integrity == Integrity::Sound;
        if !is_as_recorded || !is_sound || !self.placements.spares.of(id).is_empty() {
            return false;
        }
        self.wait_for_more_returns(id);
        let file = File {
            copy: holding.copy,
            listed: true,
            check: Check::Due,
        };
        (self.placements).set_state(id, holding.index, SlotState::Live(file));
        if let Some(object) = self.placements.get_mut(id) {
            let (live, params) = (object.live(), object.params());
            if live == params.n() {
                object.returning = None;
            }
            // The totals do not tell apart those that have fewer than k.
            if live >= params.k() {
                self.tally(id);
            }
        }
        true
    }
}
