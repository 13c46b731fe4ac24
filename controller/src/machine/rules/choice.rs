//! Choosing some nodes out of those that could take a fragment.
//!
//! These count, from the most to the least: having failed lately, the spread over zones, being slow
//! or unreliable, free space, and the order that policies give, which is in `ranking.rs`.

use planaria_coding::ObjectId;
use planaria_protocol::{Contact, NodeId};

use super::Chooser;
use crate::machine::settings::PlacementRule;
use crate::machine::state::membership::{Membership, Presence, Session};
use crate::machine::state::zones::{Spread, Zone};

/// Nodes with at least this share of the most free space that any has are treated alike.
const ROOMY: f64 = 0.75;

/// What speaks against a node. The fields are in order of weight.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Penalty {
    pub(super) failures: u32,
    pub(super) unreliable: bool,
}

/// So many nodes are wanted, for fragments of this object and size.
pub(super) struct Wanted {
    pub(super) object: ObjectId,
    /// The draws follow from the object and this, and not from which repair asks first.
    pub(super) round: u32,
    pub(super) bytes: u64,
    pub(super) count: usize,
    /// The zones of the object's other fragments.
    pub(super) spread: Spread,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    penalty: Penalty,
    /// Zero for a node whose lot lets it take part. See [`shortage`].
    shortage: u32,
    /// Its lot in the draw, and later its place in the policies' order.
    rank: u64,
    node: NodeId,
    zone: Zone,
}

impl Chooser<'_> {
    /// The best of the fit nodes that have room and are not draining. A node with no `penalty` will
    /// not do. Which fragment goes to which of them is the same under every rule.
    pub(super) fn choose_nodes(
        &self,
        wanted: &Wanted,
        penalty: impl Fn(NodeId, &Session) -> Option<Penalty>,
    ) -> Vec<Contact> {
        let object = wanted.object.as_bytes();
        let purpose = || [b"nodes", &object[..]].concat();
        let subject = match self.settings.placement {
            PlacementRule::Hash => *object,
            _ => self.settings.derive(&purpose(), wanted.round.into()),
        };
        let drawn = wanted.count * self.settings.placement.candidates();
        let choose_among = |limit| {
            let mut candidates = self.candidates(&subject, wanted.bytes, limit, &penalty);
            self.sort_by_policy(&mut candidates, drawn);
            spread_evenly(candidates, wanted, self.members)
        };
        // Those that are drawn usually cover the zones, and then the rest need not be looked at. A
        // policy that the controller was given sees them all.
        let among_drawn = (self.settings.policy().is_none()).then(|| choose_among(drawn));
        let mut chosen = match among_drawn {
            Some((chosen, true)) => chosen,
            _ => choose_among(usize::MAX).0,
        };
        chosen.sort_by_key(|it| (it.penalty, rank(object, it.node)));
        let contacts = chosen.iter().filter_map(|it| self.members.contact(it.node));
        contacts.collect()
    }

    /// Puts the candidates in the order of the policies, among those with the same penalty and shortage.
    fn sort_by_policy(&self, candidates: &mut [Candidate], drawn: usize) {
        let shown = match self.settings.policy() {
            Some(_) => candidates.len(),
            None => drawn.min(candidates.len()),
        };
        let mut views = Vec::with_capacity(shown);
        views.extend((0..shown).filter_map(|place| self.view(candidates[place].node, place)));
        self.rank_nodes(&mut views, drawn);
        for (rank, view) in (0..).zip(&views) {
            candidates[view.place].rank = rank;
        }
        candidates[..shown].sort_unstable();
    }

    /// The first `limit` candidates, in their order.
    fn candidates(
        &self,
        subject: &[u8],
        bytes: u64,
        limit: usize,
        penalty: impl Fn(NodeId, &Session) -> Option<Penalty>,
    ) -> Vec<Candidate> {
        let (mut best, mut bar) = (Vec::new(), None);
        let most_free = self.members.most_free();
        for (&node, member) in self.members.all() {
            let rank = rank(subject, node);
            // Most nodes of a large cluster are out on their rank alone.
            let beaten = bar.is_some_and(|bar| bar < (Penalty::default(), 0, rank));
            if let Presence::Live(session) = &member.presence
                && !beaten
                && !member.draining
                && session.is_fit()
                && session.free >= bytes
                && let Some(penalty) = penalty(node, session)
            {
                best.push(Candidate {
                    penalty,
                    shortage: shortage(session.free, most_free, rank),
                    rank,
                    node,
                    zone: member.zone,
                });
            }
            if best.len() / 2 >= limit {
                best.sort_unstable();
                best.truncate(limit);
                bar = best.last().map(|it| (it.penalty, it.shortage, it.rank));
            }
        }
        best.sort_unstable();
        best.truncate(limit);
        best
    }
}

/// Takes one candidate at a time from a zone that has the fewest fragments so far, and otherwise in
/// the order given. It says whether no other of the `members` could have done better.
fn spread_evenly(
    mut left: Vec<Candidate>,
    wanted: &Wanted,
    members: &Membership,
) -> (Vec<Candidate>, bool) {
    if members.zones().len() <= 1 {
        left.truncate(wanted.count);
        return (left, true);
    }
    let (mut chosen, mut spread, mut is_even) = (Vec::new(), wanted.spread.clone(), true);
    while chosen.len() < wanted.count {
        let key = |&place: &usize| (left[place].penalty.failures, spread.count(left[place].zone));
        let Some(next) = (0..left.len()).min_by_key(key).map(|it| left.remove(it)) else {
            break;
        };
        let count = spread.count(next.zone);
        is_even &= count == 0 || members.zones().all(|zone| spread.count(zone) >= count);
        spread.add(next.zone);
        chosen.push(next);
    }
    (chosen, is_even)
}

/// A node takes part in a choice with a chance in proportion to its free space, so that all fill up
/// together. This is zero if it does, and otherwise says by how far its lot missed.
fn shortage(free: u64, most_free: u64, rank: u64) -> u32 {
    let chance = free as f64 / (ROOMY * most_free as f64);
    // The rank's order rests on its high bits, so its low bits serve as a second lot.
    let lot = f64::from(rank as u32) / f64::from(u32::MAX);
    if lot <= chance {
        0
    } else {
        (lot / chance * 1024.0) as u32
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
