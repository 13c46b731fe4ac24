//! Which nodes get an object's fragments: those of a put, and the newcomers of a repair.

use std::cmp::Reverse;

use planaria_coding::{FragmentIndex, ObjectId};
use planaria_wire::message::v2::Integrity;
use planaria_wire::{Contact, NodeId, Protocol};

use crate::machine::settings::PlacementRule;
use crate::machine::state::Machine;
use crate::machine::state::membership::{Presence, Session};
use crate::machine::state::object::{Object, Repair};
use crate::machine::state::placements::Spare;
use crate::machine::state::timers::Timer;

/// A newcomer with this much blame no longer shares a job with others, since its failure would
/// undo theirs.
const TOO_MUCH_BLAME: u32 = 2;
/// A slow node is worth a costlier repair once it would need this many seconds for its work.
const TOO_SLOW: f64 = 2.0;
/// Placement by age draws this many candidates for each node that it needs.
const CANDIDATES: usize = 4;
/// Age speaks for a node only while it has at most this many times the mean number of fragments.
const MOST_LOAD: usize = 2;

impl Machine {
    /// Up to `n` nodes for the fragments of a put, which have this size and format.
    pub(super) fn nodes_for_put(
        &self,
        id: ObjectId,
        (bytes, format): (u64, u16),
        n: usize,
    ) -> Vec<Contact> {
        self.choose_nodes((id, 0), bytes, n, |node, _| {
            let penalty = 2 * u32::from(self.is_resting(node)) + u32::from(self.is_doubtful(node));
            self.can_store(node, format).then_some(penalty)
        })
    }

    /// Fragment format 2 came with protocol 2.
    pub(super) fn can_store(&self, node: NodeId, format: u16) -> bool {
        format == 1 || self.members.protocol(node) != Protocol::V1
    }

    /// A newcomer for as many of the `missing` fragments as there are nodes for.
    ///
    /// A node has one file for each object. So one with a damaged fragment is the newcomer for that
    /// fragment and for no other, and no good block is ever overwritten by a different one.
    pub(super) fn newcomers(
        &self,
        object: &Object,
        repair: &Repair,
        missing: Vec<FragmentIndex>,
    ) -> Vec<(FragmentIndex, Contact)> {
        let (id, bytes) = (object.manifest.id(), object.file_bytes());
        let spares = self.placements.spares(id);
        let may_take = |node, session: &Session| {
            let holds = self.placements.on(node).contains(&id) || session.asked.contains_key(&id);
            !holds && !self.is_resting(node) && self.can_store(node, object.manifest.format())
        };
        let in_place = |index| {
            let holders = spares
                .iter()
                .filter(|s| s.readable().is_some_and(|h| h.index == index));
            let able = holders.map(|spare| spare.node).filter(|&node| {
                let session = self.members.session(node);
                session.is_some_and(|s| s.is_fit() && s.free >= bytes && may_take(node, s))
            });
            self.members
                .contact(able.min_by_key(|&node| repair.blame_of(node))?)
        };
        let penalty = |node| 2 * repair.blame_of(node) + u32::from(self.is_doubtful(node));
        let in_the_way = |spare: &Spare| spare.fragment.integrity != Integrity::Unreadable;
        let others =
            self.choose_nodes((id, object.plans), bytes, missing.len(), |node, session| {
                let occupied = spares
                    .iter()
                    .any(|spare| spare.node == node && in_the_way(spare));
                (may_take(node, session) && !occupied).then(|| penalty(node))
            });
        let mut others = others.into_iter().peekable();
        let (mut chosen, mut unplaced) = (Vec::new(), Vec::new());
        for index in missing {
            let holder = in_place(index).filter(|holder| {
                let repeated = chosen.iter().any(|(_, node)| node == holder);
                !repeated
                    && others
                        .peek()
                        .is_none_or(|other| penalty(holder.id) <= penalty(other.id))
            });
            match holder {
                Some(holder) => chosen.push((index, holder)),
                None => unplaced.push(index),
            }
        }
        chosen.extend(unplaced.into_iter().zip(others));
        let blame = |(_, node): &(_, Contact)| repair.blame_of(node.id);
        chosen.sort_by_key(blame);
        let sound = chosen.partition_point(|pair| blame(pair) < TOO_MUCH_BLAME);
        chosen.truncate(sound.max(1));
        chosen
    }

    /// Whether the node is slow or keeps dropping out, and so is used only when others will not do.
    pub(super) fn is_doubtful(&self, node: NodeId) -> bool {
        self.slow_nodes.speed_of(node).is_some() || self.members.is_flapping(node)
    }

    /// Whether the node is slow, and would need too long for so many bytes.
    pub(super) fn is_slow_for(&self, node: NodeId, bytes: u64) -> bool {
        let speed = self.slow_nodes.speed_of(node);
        speed.is_some_and(|speed| bytes as f64 > speed * TOO_SLOW)
    }

    /// Whether the node is slow, and one more job with a fragment of this size would be too much.
    /// Its jobs hold places on fast nodes too, so it never gets more than half of the places.
    pub(super) fn is_overloaded(&self, node: NodeId, bytes: u64) -> bool {
        self.slow_nodes.speed_of(node).is_some() && {
            let jobs = self.jobs.on(node).len();
            jobs >= self.settings.max_repairs_per_node.div_ceil(2)
                || self.is_slow_for(node, bytes.saturating_mul(jobs as u64 + 1))
        }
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
            // The first test is the cheap one.
            let fits = |object: &Object| {
                object.fragment_bytes() <= session.free && object.file_bytes() <= session.free
            };
            self.queue.review_waiting(|&&id| {
                !self.placements.on(node).contains(&id) && self.placements.get(id).is_some_and(fits)
            });
        }
    }

    fn is_resting(&self, node: NodeId) -> bool {
        self.timers.is_set(Timer::Rest(node))
    }

    /// The best `wanted` fit nodes with room for a fragment of `object`: those with the lowest
    /// `penalty`, which is none for a node that will not do. The placement rule breaks ties. Its
    /// draws follow from the object and the `round`, and not from which repair asks first.
    fn choose_nodes(
        &self,
        (object, round): (ObjectId, u64),
        bytes: u64,
        wanted: usize,
        penalty: impl Fn(NodeId, &Session) -> Option<u32>,
    ) -> Vec<Contact> {
        let draw = || self.derive(&[b"nodes", &object.as_bytes()[..]].concat(), round);
        let (subject, candidates) = match self.settings.placement {
            PlacementRule::Hash => (*object.as_bytes(), wanted),
            PlacementRule::Random => (draw(), wanted),
            PlacementRule::Age => (draw(), wanted * CANDIDATES),
        };
        let mut best = self.best_by_rank(&subject, bytes, candidates, penalty);
        best.sort_by_cached_key(|&((penalty, _), node)| (penalty, Reverse(self.seniority(node))));
        best.truncate(wanted);
        // Which fragment goes to which of them is the same under every rule.
        best.sort_by_key(|&((penalty, _), node)| (penalty, rank(object.as_bytes(), node)));
        let contact = |&(_, node): &(_, NodeId)| self.members.contact(node);
        best.iter().filter_map(contact).collect()
    }

    /// The node's age, in doublings so that nodes that were started together come to be equal. A
    /// node that has its share of fragments already has none.
    fn seniority(&self, node: NodeId) -> Option<i32> {
        let (held, nodes) = (self.placements.on(node).len(), self.members.all().len());
        let age = self.now - self.members.all().get(&node)?.arrived;
        (held * nodes <= MOST_LOAD * self.placements.fragments()).then(|| age.log2().floor() as i32)
    }

    fn best_by_rank(
        &self,
        subject: &[u8],
        bytes: u64,
        wanted: usize,
        penalty: impl Fn(NodeId, &Session) -> Option<u32>,
    ) -> Vec<((u32, u64), NodeId)> {
        let mut best: Vec<((u32, u64), NodeId)> = Vec::new();
        for (&node, member) in self.members.all() {
            let rank = rank(subject, node);
            // Most nodes of a large cluster are out on their rank alone.
            let beaten = best.len() == wanted && best.last().is_none_or(|w| w.0 < (0, rank));
            if let Presence::Live(session) = &member.presence
                && !beaten
                && session.is_fit()
                && session.free >= bytes
                && let Some(penalty) = penalty(node, session)
            {
                let entry = ((penalty, rank), node);
                best.insert(best.partition_point(|other| *other < entry), entry);
                best.truncate(wanted);
            }
        }
        best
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
