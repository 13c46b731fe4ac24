//! Which nodes get an object's fragments: those of a put, and the newcomers of a repair.

use planaria_coding::{FragmentIndex, ObjectId};
use planaria_wire::message::v2::Integrity;
use planaria_wire::{Contact, NodeId, Protocol};

use super::choice::{Penalty, Wanted};
use crate::machine::state::Machine;
use crate::machine::state::membership::Session;
use crate::machine::state::object::{Object, Repair};
use crate::machine::state::spares::Spare;
use crate::machine::state::timers::Timer;
use crate::machine::state::zones::Spread;

/// A newcomer with this much blame no longer shares a job with others, since its failure would
/// undo theirs.
const TOO_MUCH_BLAME: u32 = 2;
/// A slow node is worth a costlier repair once it would need this many seconds for its work.
const TOO_SLOW: f64 = 2.0;

impl Machine {
    /// Up to `n` nodes for the fragments of a put, which have this size and format.
    pub(super) fn nodes_for_put(
        &self,
        id: ObjectId,
        (bytes, format): (u64, u16),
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
            let penalty = || self.penalty(node, self.is_resting(node).into());
            self.can_store(node, format).then(penalty)
        })
    }

    pub(super) fn penalty(&self, node: NodeId, failures: u32) -> Penalty {
        let doubtful = self.is_doubtful(node);
        Penalty { failures, doubtful }
    }

    /// Whether the node may be given a fragment of the object, if it has room and no spare of it.
    pub(super) fn may_take(&self, node: NodeId, session: &Session, object: &Object) -> bool {
        !self.placements.holds(node, object)
            && !session.asked.contains_key(&object.id())
            && !self.is_resting(node)
            && self.can_store(node, object.manifest.format)
    }

    /// Whether a fragment of the object may be moved to the node. One of protocol 1 would call any
    /// fragment listed.
    pub(super) fn may_receive(&self, node: NodeId, object: &Object) -> bool {
        let mut spares = self.placements.spares.of(object.id()).iter();
        self.members.session(node).is_some_and(|session| {
            session.free >= object.manifest.file_bytes
                && self.may_take(node, session, object)
                && !spares.any(|spare| spare.node == node)
                && (object.is_listed() || self.members.protocol(node) != Protocol::V1)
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
        let (id, bytes) = (object.id(), object.manifest.file_bytes);
        let spares = self.placements.spares.of(id);
        let in_place = |index| {
            let holders = spares
                .iter()
                .filter(|s| s.readable().is_some_and(|h| h.index == index));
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
                round: object.plans,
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
                !repeated
                    && others
                        .first()
                        .is_none_or(|other| penalty(holder.id) <= penalty(other.id))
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
            let jobs = self.jobs.repairs_on(node);
            jobs >= self.settings.max_repairs_per_node.div_ceil(2)
                || self.is_slow_for(node, bytes.saturating_mul(jobs as u64 + 1))
        }
    }

    /// Keeps new fragments away from a node whose disk has just refused one.
    pub(super) fn rest(&mut self, node: NodeId) {
        let until = self.now + self.settings.return_time();
        self.timers.set(Timer::Rest(node), until);
    }

    /// Looks again at the objects that wait for a node like this one, which had so much room before.
    /// In a cluster that is nearly full, every deletion leads here, and nearly none of them helps.
    pub(crate) fn offer_to_waiting(&mut self, node: NodeId, room_before: u64) {
        let Some(session) = self.members.session(node) else {
            return;
        };
        let fits = |object: &Object| {
            object.manifest.file_bytes <= session.free && !self.placements.holds(node, object)
        };
        (self.queue).review_waiting(|&&id| self.placements.get(id).is_some_and(fits));
        if self.queue.exposed_bytes > Some(room_before) && self.members.zones().len() > 1 {
            // Nodes often come several at a time, and one look serves for all of them.
            let time = self.now + self.settings.silence() / 5.0;
            (self.timers).advance(Timer::Exposed, time.max(self.members.held_until));
        }
        self.reconsider_moves();
    }

    /// Whether the loss of one zone would end the object, and a repair now would prevent that.
    pub(super) fn needs_protection(&mut self, id: ObjectId) -> bool {
        let is_auto = |object: &&Object| self.thresholds.is_auto(&object.class);
        let Some(object) = self.placements.get(id).filter(is_auto) else {
            return false;
        };
        let (n, k) = (object.params().n(), object.params().k());
        let mut spread = self.placements.spread(object);
        if object.present() == n || spread.clone().can_lose(k) > 0 {
            return false;
        }
        if n.div_ceil(self.members.zones().len().max(1)) <= n - k {
            let vacancies = object.vacancies().collect();
            let newcomers = self.newcomers(object, &Repair::default(), vacancies);
            spread.extend(newcomers.iter().map(|(_, node)| self.members.zone(node.id)));
            if spread.can_lose(k) > 0 {
                return true;
            }
        }
        let bytes = Some(object.manifest.file_bytes);
        self.queue.exposed_bytes = self.queue.exposed_bytes.max(bytes);
        false
    }

    fn is_resting(&self, node: NodeId) -> bool {
        self.timers.is_set(Timer::Rest(node))
    }
}
