//! Which nodes are there: joins, suspicion, grace and departures.

use std::collections::{BTreeSet, VecDeque};

use planaria_coding::ObjectId;
use planaria_wire::message::{Holding, JobId};
use planaria_wire::{Address, Contact, NodeId};

use super::Machine;
use super::object::Object;
use super::timers::Timer;
use super::uploads::Write;

/// Departed nodes that the status goes on listing.
const DEPARTED_KEPT: usize = 100;
/// As many as the reports that a node queues, and that word of a loss can overtake.
const LOSSES_KEPT: usize = 256;

#[derive(Default)]
pub(super) struct Member {
    /// Unknown for a holder that has not been seen since the controller started.
    pub(super) address: Option<Address>,
    /// Since when it has had no session.
    pub(super) away_since: Option<f64>,
    pub(super) free: u64,
    pub(super) holds: BTreeSet<ObjectId>,
    pub(super) jobs: BTreeSet<JobId>,
    /// Objects of which it holds a fragment that it has yet to describe.
    pub(super) asked: BTreeSet<ObjectId>,
    /// The last files that it lost or was told to delete in this session. A report that was
    /// already on its way must not make one of them count.
    losses: VecDeque<u64>,
}

impl Member {
    pub(super) fn is_live(&self) -> bool {
        self.away_since.is_none()
    }

    pub(super) fn lose(&mut self, holding: Holding) {
        if self.losses.len() == LOSSES_KEPT {
            self.losses.pop_front();
        }
        self.losses.push_back(holding.copy);
    }

    pub(super) fn has_lost(&self, holding: Holding) -> bool {
        self.losses.contains(&holding.copy)
    }
}

impl Machine {
    pub(super) fn join(&mut self, contact: Contact, inventory: &[Holding], free: u64) {
        let node = contact.id;
        self.disconnect(node);
        if self.connected == 0 && self.members.keys().any(|&other| other != node) {
            self.grant_amnesty();
        }
        self.timers.clear(Timer::Grace(node));
        self.departed.retain(|&departed| departed != node);
        self.connected += 1;
        let member = self.members.entry(node).or_default();
        (member.address, member.away_since, member.free) = (Some(contact.address), None, free);
        let believed = member.holds.clone();
        for &holding in inventory {
            self.reconcile(node, holding);
        }
        // What the inventory did not confirm is not there, whatever the catalog says.
        for object in believed {
            self.vacate_if(object, |slot| slot.node == node && slot.copy.is_none());
        }
        self.offer_to_waiting(node);
    }

    pub(super) fn disconnect(&mut self, node: NodeId) {
        let Some(member) = self
            .members
            .get_mut(&node)
            .filter(|member| member.is_live())
        else {
            return;
        };
        member.away_since = Some(self.now);
        member.asked.clear();
        member.losses.clear();
        let (holds, jobs) = (member.holds.clone(), member.jobs.clone());
        self.drop_spares_of(node);
        self.connected -= 1;
        self.timers.clear(Timer::Rest(node));
        let waived = self.now < self.waiver_until;
        let grace = if waived { 0.0 } else { self.settings.grace };
        self.timers.set(Timer::Grace(node), self.now + grace);
        for upload in self.uploads.values_mut() {
            upload.entry(node).and_modify(Write::doubt);
        }
        for job in jobs {
            self.drop_out(job, node);
        }
        for object in holds {
            self.suspect(object, node);
        }
    }

    /// A suspect node's grace has run out.
    pub(super) fn depart(&mut self, node: NodeId) {
        // With nobody left to hear from, the likeliest fault is the controller's own. The first
        // node to return starts an amnesty, and that sets these timers again.
        if self.connected == 0 {
            return;
        }
        if self.now < self.amnesty_until {
            return self.timers.set(Timer::Grace(node), self.amnesty_until);
        }
        let Some(member) = self.members.remove(&node) else {
            return;
        };
        for &object in &member.holds {
            self.vacate_if(object, |slot| slot.node == node);
        }
        if self.departed.len() == DEPARTED_KEPT {
            self.departed.pop_front();
        }
        self.departed.push_back(node);
        self.departures += 1;
        // A holder that never showed up left while nobody was timing its stay.
        if member.address.is_some() {
            self.evidence.add_departure();
            self.weigh_evidence();
        }
    }

    /// Gives every node, and every repair, time to be heard from again.
    pub(super) fn grant_amnesty(&mut self) {
        self.amnesty_until = self.now + self.settings.return_time();
        for (&node, member) in &self.members {
            if let Some(since) = member.away_since {
                let deadline = self.amnesty_until.max(since + self.settings.grace);
                self.timers.set(Timer::Grace(node), deadline);
            }
        }
        for &job in self.jobs.keys() {
            self.timers
                .set(Timer::Stall(job), self.now + self.settings.stall_time(0));
        }
    }

    pub(super) fn set_free(&mut self, node: NodeId, free: u64) {
        let member = self.members.get_mut(&node);
        if member.is_some_and(|member| std::mem::replace(&mut member.free, free) < free) {
            self.offer_to_waiting(node);
        }
    }

    /// Keeps new fragments away from a node whose disk has just refused one.
    pub(super) fn rest(&mut self, node: NodeId) {
        self.timers
            .set(Timer::Rest(node), self.now + self.settings.return_time());
    }

    pub(super) fn is_resting(&self, node: NodeId) -> bool {
        self.timers.is_set(Timer::Rest(node))
    }

    /// Looks again at the waiting objects of which this node could take a fragment. In a cluster
    /// that is nearly full, every deletion leads here, and nearly none of them helps.
    pub(super) fn offer_to_waiting(&mut self, node: NodeId) {
        let Some(member) = self.members.get(&node) else {
            return;
        };
        let fits = |id: &&ObjectId| {
            let room = |object: &Object| object.fragment_bytes() <= member.free;
            !member.holds.contains(id) && self.objects.get(id).is_some_and(room)
        };
        self.to_review.extend(self.waiting.iter().filter(fits));
    }

    pub(super) fn contact(&self, id: NodeId) -> Option<Contact> {
        let address = self.members.get(&id)?.address?;
        Some(Contact { id, address })
    }

    /// The best `wanted` live nodes with room for a fragment of `object`: those with the lowest
    /// `demerit`, which is none for a node that will not do.
    ///
    /// Ties go by a hash of node and object. That spreads objects evenly, needs no state, and gives
    /// the same answer whichever repair happens to ask first.
    pub(super) fn choose_nodes(
        &self,
        object: ObjectId,
        bytes: u64,
        wanted: usize,
        demerit: impl Fn(NodeId, &Member) -> Option<u32>,
    ) -> Vec<Contact> {
        let mut best: Vec<((u32, u64), NodeId)> = Vec::new();
        for (&node, member) in &self.members {
            let rank = rank(object.as_bytes(), node);
            // Most nodes of a large cluster are out on their rank alone.
            let beaten = best.len() == wanted && best.last().is_none_or(|w| w.0 < (0, rank));
            if beaten || !member.is_live() || member.free < bytes {
                continue;
            }
            if let Some(demerit) = demerit(node, member) {
                let entry = ((demerit, rank), node);
                best.insert(best.partition_point(|other| *other < entry), entry);
                best.truncate(wanted);
            }
        }
        best.iter()
            .filter_map(|&(_, node)| self.contact(node))
            .collect()
    }
}

/// Both ids are random already, so SplitMix64's finalizer is all the mixing that they need.
pub(super) fn rank(subject: &[u8], node: NodeId) -> u64 {
    let word = |bytes: &[u8]| {
        bytes
            .iter()
            .take(8)
            .fold(0, |word, &byte| word << 8 | u64::from(byte))
    };
    let mut mixed: u64 = word(subject) ^ word(node.as_bytes());
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}
