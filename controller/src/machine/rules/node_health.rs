//! What is wrong with a node, and the rest of its status.

use planaria_model::units::format_link_rate;
use planaria_protocol::{Address, NodeId};

use super::NodeHealth;
use crate::{NodeState, NodeStatus, ObjectState, Route};

impl NodeHealth<'_> {
    pub(crate) fn status(&self, id: NodeId) -> NodeStatus {
        let (member, session) = (self.members.all().get(&id), self.members.session(id));
        let reached = session.filter(|session| session.unreachable.is_none());
        let route = reached.map(|session| session.reach.route);
        NodeStatus {
            id: id.to_string(),
            state: match member {
                Some(_) if self.members.is_fit(id) => NodeState::Live,
                Some(_) => NodeState::Suspect,
                None => NodeState::Departed,
            },
            address: member.and_then(|member| Some(member.address?.to_string())),
            fragments: self.placements.count_on(id),
            damaged: self.placements.spares.damaged_on(id),
            strays: session.map_or(0, |session| session.strays),
            free: session.map(|session| session.free),
            reachable: session.map(|_| route == Some(Route::Direct)),
            route,
            problem: self.problem(id),
            zone: member.and_then(|member| Some(member.zone_name.as_deref()?.into())),
            used: self.placements.bytes_on(id),
            draining: self.members.is_draining(id),
            drained: self.is_drained(id),
            disk_bytes: session.and_then(|session| session.disk_bytes),
            out_of_inodes: session.is_some_and(|session| session.out_of_inodes),
        }
    }

    /// Why the node does not count as healthy, if it does not.
    pub(super) fn problem(&self, node: NodeId) -> Option<String> {
        let session = self.members.session(node);
        let unfit = session.and_then(|s| s.store_fault.clone().or_else(|| s.unreachable.clone()));
        let dropouts = || {
            let flapping = self.members.is_flapping(node);
            flapping.then(|| "it keeps losing its session: check its log and its network".into())
        };
        let slow = || {
            let speed = format_link_rate(self.slow_nodes.speed_of(node)?);
            Some(format!("at {speed}, it is far slower than most nodes"))
        };
        let copy = || self.recent_copy(node).map(copy_warning);
        let stranded = || {
            let advice = "it cannot be drained, since no other node can take some of its fragments: \
                          add a node, or make room";
            self.is_stranded(node).then(|| advice.into())
        };
        let inodes = || {
            let advice = "its file system has no inodes left, so it can take no fragments: delete \
                          other files there, or move its folder to one with more inodes";
            session?.out_of_inodes.then(|| advice.into())
        };
        let worst = unfit.or_else(copy).or_else(stranded).or_else(inodes);
        worst.or_else(dropouts).or_else(slow)
    }

    fn is_stranded(&self, node: NodeId) -> bool {
        self.sweeps.stranded.contains(&node) && self.placements.count_on(node) > 0
    }

    pub(super) fn recent_copy(&self, node: NodeId) -> Option<Address> {
        let (address, time) = self.members.session(node)?.copy?;
        (self.now < time + self.settings.fault_memory()).then_some(address)
    }

    /// Whether a draining node has no fragment that counts, and none is on its way there, and its disk
    /// is not needed to bring an object back.
    fn is_drained(&self, node: NodeId) -> bool {
        self.members.is_draining(node)
            && self.placements.count_on(node) == 0
            && self.jobs.on(node).is_empty()
            && !self.pending_puts.is_writing_to(node)
            && !self.may_hold_last_fragments(node)
    }

    /// Fragments also stop counting when their node departs or is unfit, with no copy made.
    fn may_hold_last_fragments(&self, node: NodeId) -> bool {
        let mut groups = self.placements.tallies().by_health();
        let is_any_lost = groups.any(|(it, all)| it.state == ObjectState::Lost && !all.is_empty());
        let spares = self.placements.spares.on(node).into_iter();
        let mut objects = spares.filter_map(|id| self.placements.get(id));
        (is_any_lost && self.members.has_left_undrained(node))
            || objects.any(|object| object.is_listed() && object.live() < object.params().k())
    }
}

pub(super) fn copy_warning(address: Address) -> String {
    format!(
        "a second process at {address} has the same key, and is kept out: if it runs on a copy of \
         this node's folder, stop it, or give it an empty --data"
    )
}
