//! Which move, if any, would even out an object's zones or the nodes' fill levels.
//!
//! No move for the sake of fill levels makes zones less even, and each of either kind lowers a sum
//! that has a floor. So they come to an end.

use std::collections::{BTreeSet, HashMap};

use planaria_protocol::NodeId;

use super::Chooser;
use crate::machine::state::object::{Object, Slot};
use crate::machine::state::timers::Timer;
use crate::machine::state::zones::Zone;

/// A fragment moves only if its node would still be this many times as full as the one that gets it.
const TOLERANCE: f64 = 1.1;

/// How full the nodes are that rebalancing may use, once the moves under way have ended.
pub(super) struct Levels {
    by_node: HashMap<NodeId, Level>,
    /// Those that may be given fragments, the emptiest first.
    takers: Vec<(NodeId, Zone, Level)>,
    zones: usize,
}

#[derive(Clone, Copy)]
struct Level {
    used: f64,
    capacity: f64,
}

impl Level {
    /// The share of its capacity that it would use with so many bytes more.
    fn with(self, bytes: f64) -> f64 {
        (self.used + bytes) / self.capacity
    }
}

impl Chooser<'_> {
    pub(super) fn levels(&self) -> Levels {
        let level = |&node: &NodeId| {
            let session = self.members.session(node).filter(|it| it.is_fit())?;
            let is_out = self.members.is_draining(node) || self.timers.is_set(Timer::Shunned(node));
            let used = self.placements.bytes_on(node) as f64;
            let capacity = session.capacity.max(1) as f64;
            (!is_out).then_some((node, Level { used, capacity }))
        };
        let mut by_node = HashMap::from_iter(self.members.all().keys().filter_map(level));
        for (_, job) in self.jobs.moves().filter(|(_, job)| !job.succeeded()) {
            let object = self.placements.get(job.object);
            let bytes = object.map_or(0.0, |object| object.manifest.file_bytes as f64);
            for &node in &job.nodes {
                let gains = job.newcomers.contains_key(&node);
                let change = |level: &mut Level| level.used += if gains { bytes } else { -bytes };
                by_node.entry(node).and_modify(change);
            }
        }
        let is_settled = |node| !self.timers.is_set(Timer::Settling(node));
        let may_take = |node| is_settled(node) && !self.is_unreliable(node);
        let takers = by_node.iter().filter(|&(&node, _)| may_take(node));
        let mut takers =
            Vec::from_iter(takers.map(|(&it, &level)| (it, self.members.zone(it), level)));
        takers.sort_by(|a, b| a.2.with(0.0).total_cmp(&b.2.with(0.0)).then(a.0.cmp(&b.0)));
        Levels {
            zones: BTreeSet::from_iter(takers.iter().map(|&(_, zone, _)| zone)).len(),
            by_node,
            takers,
        }
    }

    /// The fragment to move, and the node to give it. Each node that is weighed adds one to `work`.
    pub(super) fn balancing_move<'a>(
        &self,
        object: &'a Object,
        levels: &Levels,
        work: &mut usize,
    ) -> Option<(Slot<'a>, NodeId)> {
        let (spread, bytes) = (
            self.placements.spread(object),
            object.manifest.file_bytes as f64,
        );
        let share = object.params().n().div_ceil(levels.zones.max(1));
        let with_level = |slot: Slot<'a>| Some((slot, *levels.by_node.get(&slot.node)?));
        let mut sources = Vec::from_iter(self.placements.live_slots(object).filter_map(with_level));
        sources.sort_by(|a, b| b.1.with(0.0).total_cmp(&a.1.with(0.0)));
        for (slot, from) in sources {
            let here = spread.count(slot.zone);
            for &(node, zone, to) in &levels.takers {
                *work += 1;
                if here <= share && from.with(0.0) <= TOLERANCE * to.with(0.0) {
                    break;
                }
                let there = spread.count(zone);
                let evens_zones = here > share && there + 1 < here;
                let evens_fill = from.with(-bytes) > TOLERANCE * to.with(bytes)
                    && (zone == slot.zone || there < here);
                if (evens_zones || evens_fill) && self.may_receive(node, object) {
                    return Some((slot, node));
                }
            }
        }
        None
    }
}
