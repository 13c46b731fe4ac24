//! Which nodes get an object's fragments: those of a put, and the newcomers of a repair.

use planaria_coding::{FragmentIndex, ObjectId};
use planaria_protocol::{Contact, Integrity, NodeId};

use super::Chooser;
use super::choice::{Penalty, Wanted};
use crate::machine::state::compact_manifest::Needs;
use crate::machine::state::membership::Session;
use crate::machine::state::object::{Object, Repair};
use crate::machine::state::spares::Spare;
use crate::machine::state::timers::Timer;
use crate::machine::state::zones::Spread;

/// A newcomer with this much blame no longer shares a job with others, since its failure would
/// undo theirs.
const TOO_MUCH_BLAME: u32 = 2;

impl Chooser<'_> {
    /// Up to `n` nodes for the fragments of a put, which have this size and these needs.
    pub(super) fn nodes_for_put(
        &self,
        id: ObjectId,
        (bytes, needs): (u64, Needs),
        n: usize,
    ) -> Vec<Contact> {
        let wanted = Wanted {
            object: id,
            round: 0,
            bytes,
            count: n,
            spread: Spread::default(),
        };
        self.choose_nodes(&wanted, |node, _| {
            let penalty = || self.penalty(node, self.is_cooling_down(node).into());
            self.can_store(node, needs).then(penalty)
        })
    }

    /// The node that is to take over one of the object's fragments from a draining node.
    pub(super) fn successor(&self, object: &Object, from: NodeId) -> Option<NodeId> {
        let staying = self.placements.slots(object);
        let staying = staying.filter(|slot| !self.members.is_draining(slot.node));
        let wanted = Wanted {
            object: object.id(),
            round: object.attempts,
            bytes: object.manifest.file_bytes,
            count: 1,
            spread: staying.map(|slot| slot.zone).collect(),
        };
        let chosen = self.choose_nodes(&wanted, |node, _| {
            let penalty = || self.penalty(node, self.timers.is_set(Timer::Shunned(node)).into());
            let has_way = self.members.can_pull(node, from, self.settings.relays);
            (has_way && self.may_receive(node, object)).then(penalty)
        });
        Some(chosen.first()?.id)
    }

    fn penalty(&self, node: NodeId, failures: u32) -> Penalty {
        let unreliable = self.is_unreliable(node);
        Penalty {
            failures,
            unreliable,
        }
    }

    /// Whether the node may be given a fragment of the object, if it has room and no spare of it.
    fn may_take(&self, node: NodeId, session: &Session, object: &Object) -> bool {
        !self.placements.holds(node, object)
            && !session.asked.contains_key(&object.id())
            && !self.is_cooling_down(node)
            && self.can_store(node, object.manifest.needs)
    }

    /// Whether a fragment of the object may be moved to the node. One that keeps no marks would
    /// call any fragment listed.
    pub(super) fn may_receive(&self, node: NodeId, object: &Object) -> bool {
        let mut spares = self.placements.spares.of(object.id()).iter();
        self.members.session(node).is_some_and(|session| {
            session.free >= object.manifest.file_bytes
                && self.may_take(node, session, object)
                && !spares.any(|spare| spare.node == node)
                && (object.is_listed() || self.members.features(node).marks_listed)
        })
    }

    pub(super) fn can_store(&self, node: NodeId, needs: Needs) -> bool {
        match needs {
            Needs::Nothing => true,
            Needs::Format2 => self.members.features(node).stores_format_2,
            Needs::Notes => self.members.keeps_notes(node),
        }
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
        let (id, bytes) = (object.id(), object.manifest.file_bytes);
        let spares = self.placements.spares.of(id);
        let in_place = |index| {
            let has_it = |spare: &&Spare| spare.readable().is_some_and(|held| held.index == index);
            let holders = spares.iter().filter(has_it);
            let able = holders.map(|spare| spare.node).filter(|&node| {
                let session = self.members.session(node);
                let has_room = |s: &Session| s.is_fit() && s.free >= bytes;
                session.is_some_and(|s| has_room(s) && self.may_take(node, s, object))
                    && !self.members.is_draining(node)
            });
            self.members
                .contact(able.min_by_key(|&node| repair.blame_of(node))?)
        };
        let penalty = |node| self.penalty(node, repair.blame_of(node));
        let in_the_way = |spare: &Spare| spare.fragment.integrity != Integrity::Unreadable;
        let choose = |count, spread| {
            let wanted = Wanted {
                object: id,
                round: object.attempts,
                bytes,
                count,
                spread,
            };
            self.choose_nodes(&wanted, |node, session| {
                let occupied = |spare: &Spare| spare.node == node && in_the_way(spare);
                let may_take = self.may_take(node, session, object) && !spares.iter().any(occupied);
                may_take.then(|| penalty(node))
            })
        };
        let mut spread = self.placements.spread(object);
        let mut others = choose(missing.len(), spread.clone());
        let (mut chosen, mut unplaced) = (Vec::new(), Vec::new());
        for index in missing {
            let holder = in_place(index).filter(|holder| {
                let repeated = chosen.iter().any(|(_, node)| node == holder);
                let is_no_worse = |other: &Contact| penalty(holder.id) <= penalty(other.id);
                !repeated && others.first().is_none_or(is_no_worse)
            });
            match holder {
                Some(holder) => chosen.push((index, holder)),
                None => unplaced.push(index),
            }
        }
        if !chosen.is_empty() {
            spread.extend(chosen.iter().map(|(_, node)| self.members.zone(node.id)));
            others = choose(unplaced.len(), spread);
        }
        chosen.extend(unplaced.into_iter().zip(others));
        let blame = |(_, node): &(_, Contact)| repair.blame_of(node.id);
        chosen.sort_by_key(blame);
        let sound = chosen.partition_point(|pair| blame(pair) < TOO_MUCH_BLAME);
        chosen.truncate(sound.max(1));
        chosen
    }

    /// Whether the node is slow or keeps dropping out, and so is used only when others will not do.
    pub(super) fn is_unreliable(&self, node: NodeId) -> bool {
        self.slow_nodes.speed_of(node).is_some() || self.members.is_flapping(node)
    }

    /// Whether the node is slow, and one more job with a fragment of this size would be too much.
    /// Its jobs hold places on fast nodes too, so it never gets more than half of the places.
    pub(super) fn is_overloaded(&self, node: NodeId, bytes: u64) -> bool {
        self.slow_nodes.speed_of(node).is_some() && {
            let jobs = self.jobs.repairs_on(node);
            let work = bytes.saturating_mul(jobs as u64 + 1);
            jobs >= self.settings.max_repairs_per_node.div_ceil(2)
                || self.slow_nodes.is_slow_for(node, work)
        }
    }

    fn is_cooling_down(&self, node: NodeId) -> bool {
        self.timers.is_set(Timer::Cooldown(node))
    }
}

#[cfg(test)]
mod tests {
    use planaria_protocol::{Address, Features};

    use super::*;
    use crate::machine::state::lifetimes::Lifetimes;
    use crate::machine::state::membership::Membership;

    #[test]
    fn a_put_spreads_over_zones_and_passes_over_full_and_draining_nodes() {
        let (mut members, node) = (Membership::default(), |n| NodeId::from_bytes([n; 32]));
        for (number, zone) in (0..).zip(["a", "a", "a", "b", "b", "b"]) {
            let (id, address) = (node(number), Address::Memory(number.into()));
            members.connect(Contact { id, address }, Features::ALL, zone, 0.0);
            members.set_free(id, if number == 3 { 0 } else { 100 }, 0);
        }
        members.set_draining(node(4), true);
        let rule = Chooser {
            now: 1.0,
            settings: &Default::default(),
            members: &members,
            slow_nodes: &Default::default(),
            lifetimes: &Lifetimes::new(0.0, 0.0, 0.0),
            placements: &Default::default(),
            jobs: &Default::default(),
            timers: &Default::default(),
        };
        let choose = |n| rule.nodes_for_put(ObjectId::from_bytes([7; 16]), (10, Needs::Nothing), n);
        assert!(choose(2).iter().any(|chosen| chosen.id == node(5)));
        assert_eq!(choose(6).len(), 4);
    }
}
