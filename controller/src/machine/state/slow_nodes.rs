//! Which nodes are far slower than the rest.

use std::collections::BTreeMap;

use planaria_protocol::NodeId;

/// A node is slow when the median node is this many times as fast. Load alone seldom does that.
const SLOWER: f64 = 10.0;
/// A slow node is worth a costlier repair once it would need this many seconds for its work.
const TOO_SLOW: f64 = 2.0;

/// All speeds are in bytes a second.
#[derive(Default)]
pub(crate) struct SlowNodes {
    /// The bandwidths that nodes say they are held to.
    links: BTreeMap<NodeId, f64>,
    /// What reads have shown, and when.
    measured: BTreeMap<NodeId, (f64, f64)>,
    slow: BTreeMap<NodeId, f64>,
}

impl SlowNodes {
    /// The node's speed, if it was slow at the last [`revise`](Self::revise).
    pub(crate) fn speed_of(&self, node: NodeId) -> Option<f64> {
        self.slow.get(&node).copied()
    }

    /// The bandwidth that the node says it is held to.
    pub(crate) fn link_of(&self, node: NodeId) -> Option<f64> {
        self.links.get(&node).copied()
    }

    /// Whether the node is slow, and would need too long for so many bytes.
    pub(crate) fn is_slow_for(&self, node: NodeId, bytes: u64) -> bool {
        let speed = self.speed_of(node);
        speed.is_some_and(|speed| bytes as f64 > speed * TOO_SLOW)
    }

    pub(crate) fn all(&self) -> Vec<NodeId> {
        self.slow.keys().copied().collect()
    }

    /// Whether the node has declared its speed, or has been measured since this time.
    pub(crate) fn is_known(&self, node: NodeId, since: f64) -> bool {
        let measured = self.measured.get(&node);
        self.links.contains_key(&node) || measured.is_some_and(|&(_, time)| time >= since)
    }

    pub(crate) fn set_link(&mut self, node: NodeId, speed: f64) {
        self.links.insert(node, speed);
    }

    pub(crate) fn set_measured(&mut self, node: NodeId, speed: f64, now: f64) {
        self.measured.insert(node, (speed.max(1.0), now));
    }

    pub(crate) fn forget(&mut self, node: NodeId) {
        self.links.remove(&node);
        self.measured.remove(&node);
    }

    /// Drops the measurements from before `since`, and finds the slow ones among so many nodes.
    ///
    /// A node that declares no link has no limit, but one that has not been measured may be as slow
    /// as any. So links are compared among all nodes, and measurements only with each other.
    pub(crate) fn revise(&mut self, nodes: usize, since: f64) {
        self.measured.retain(|_, &mut (_, time)| time >= since);
        let links = self.links.iter().map(|(&node, &speed)| (node, speed));
        let measured = self.measured.iter().map(|(&node, it)| (node, it.0));
        let measured = outliers(measured.collect(), self.measured.len());
        self.slow = measured.chain(outliers(links.collect(), nodes)).collect();
    }
}

/// The speeds that are far below the median of `count`, of which those not given are infinite.
fn outliers(mut speeds: Vec<(NodeId, f64)>, count: usize) -> impl Iterator<Item = (NodeId, f64)> {
    let mut median = f64::INFINITY;
    if count / 2 < speeds.len() {
        let (_, middle, _) = speeds.select_nth_unstable_by(count / 2, |a, b| a.1.total_cmp(&b.1));
        median = middle.1;
    }
    speeds.retain(|(_, speed)| speed * SLOWER < median);
    speeds.into_iter()
}
