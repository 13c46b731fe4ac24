//! Which nodes get an object's fragments: those of a put, and the newcomers of a repair.

use planaria_coding::ObjectId;
use planaria_wire::{Contact, NodeId};

use crate::machine::state::Machine;
use crate::machine::state::membership::{Presence, Session};
use crate::machine::state::object::{Object, Repair};
use crate::machine::state::timers::Timer;

/// A newcomer with this much blame no longer shares a job with others, since its failure would
/// undo theirs.
const TOO_MUCH_BLAME: u32 = 2;

impl Machine {
    /// Up to `n` nodes for the fragments of a put.
    pub(super) fn nodes_for_put(&self, id: ObjectId, bytes: u64, n: usize) -> Vec<Contact> {
        self.choose_nodes(id, bytes, n, |node, _| Some(self.is_resting(node).into()))
    }

    /// Up to `wanted` nodes that hold nothing of the object and can take a fragment.
    pub(super) fn newcomers(
        &self,
        object: &Object,
        repair: &Repair,
        wanted: usize,
    ) -> Vec<Contact> {
        let (id, bytes) = (object.manifest.id(), object.fragment_bytes());
        let mut newcomers = self.choose_nodes(id, bytes, wanted, |node, session| {
            let holds = self.placements.on(node).contains(&id) || session.asked.contains(&id);
            (!holds && !self.is_resting(node)).then(|| repair.blame_of(node))
        });
        let sound = newcomers.partition_point(|node| repair.blame_of(node.id) < TOO_MUCH_BLAME);
        newcomers.truncate(sound.max(1));
        newcomers
    }

    /// Keeps new fragments away from a node whose disk has just refused one.
    pub(super) fn rest(&mut self, node: NodeId) {
        let until = self.now + self.settings.return_time();
        self.timers.set(Timer::Rest(node), until);
    }

    /// Looks again at the waiting objects of which this node could take a fragment. In a cluster
    /// that is nearly full, every deletion leads here, and nearly none of them helps.
    pub(crate) fn offer_to_waiting(&mut self, node: NodeId) {
        if let Some(session) = self.members.session(node) {
            let fits = |object: &Object| object.fragment_bytes() <= session.free;
            self.queue.review_waiting(|&&id| {
                !self.placements.on(node).contains(&id) && self.placements.get(id).is_some_and(fits)
            });
        }
    }

    fn is_resting(&self, node: NodeId) -> bool {
        self.timers.is_set(Timer::Rest(node))
    }

    /// The best `wanted` live nodes with room for a fragment of `object`: those with the lowest
    /// `penalty`, which is none for a node that will not do.
    ///
    /// Ties go by a hash of node and object. That spreads objects evenly, needs no state, and gives
    /// the same answer whichever repair happens to ask first.
    fn choose_nodes(
        &self,
        object: ObjectId,
        bytes: u64,
        wanted: usize,
        penalty: impl Fn(NodeId, &Session) -> Option<u32>,
    ) -> Vec<Contact> {
        let mut best: Vec<((u32, u64), NodeId)> = Vec::new();
        for (&node, member) in self.members.all() {
            let rank = rank(object.as_bytes(), node);
            // Most nodes of a large cluster are out on their rank alone.
            let beaten = best.len() == wanted && best.last().is_none_or(|w| w.0 < (0, rank));
            if let Presence::Live(session) = &member.presence
                && !beaten
                && session.free >= bytes
                && let Some(penalty) = penalty(node, session)
            {
                let entry = ((penalty, rank), node);
                best.insert(best.partition_point(|other| *other < entry), entry);
                best.truncate(wanted);
            }
        }
        let contact = |&(_, node): &(_, NodeId)| self.members.contact(node);
        best.iter().filter_map(contact).collect()
    }
}

/// Both ids are random already, so SplitMix64's finalizer is all the mixing that they need.
pub(super) fn rank(subject: &[u8], node: NodeId) -> u64 {
    let word = |bytes: &[u8]| bytes.first_chunk().map_or(0, |&b| u64::from_be_bytes(b));
    let mut mixed = word(subject) ^ word(node.as_bytes());
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}
