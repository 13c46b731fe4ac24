//! Showing nodes to the policies that rank them.

use planaria_protocol::NodeId;

use super::Chooser;
use crate::machine::policy::{NodeView, Policy};

impl<'a> Chooser<'a> {
    /// Sorts the nodes, with the best first. The placement rule sorts those that were `drawn` for it,
    /// which come first, and any other policy then sorts them all.
    pub(super) fn rank_nodes(&self, nodes: &mut [NodeView], drawn: usize) {
        let drawn = drawn.min(nodes.len());
        // No placement rule ever fails.
        let _ = self.settings.placement.rank(&mut nodes[..drawn]);
        if let Some(policy) = self.settings.policy().filter(|_| !nodes.is_empty()) {
            policy.rank(nodes);
        }
    }

    /// What a policy sees of a member that has this `place` in a list.
    pub(super) fn view(&self, id: NodeId, place: usize) -> Option<NodeView<'a>> {
        let (member, fragments) = (self.members.all().get(&id)?, self.placements.count_on(id));
        let (nodes, all) = (self.members.all().len(), self.placements.fragments());
        let usual_link = || self.settings.policy()?.usual_link;
        Some(NodeView {
            id,
            age: self.now - member.arrived,
            expected_stay: self.lifetimes.expected_stay(member.arrived, self.now),
            zone: member.zone_name.as_deref().unwrap_or_default(),
            link: self.slow_nodes.link_of(id).or_else(usual_link),
            fragments,
            load: (fragments * nodes) as f64 / all.max(1) as f64,
            place,
        })
    }
}
