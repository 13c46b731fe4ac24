//! Turning away nodes that hold another cluster's fragments.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use planaria_protocol::NodeId;
use tokio::time::Instant;

pub(super) const REASON: &str = "its folder holds the fragments of another cluster. Give it the \
     token of that cluster, or an empty --data; or bring them into this one with --adopt. A node that lacks \
     that flag must be upgraded first";

/// A node dials again within a few seconds.
const MEMORY: Duration = Duration::from_secs(5);
const KEPT: usize = 4096;

/// The nodes from before 0.3 that have just been turned away. They understand a refusal only before
/// they have shown their inventory, so they get it when they next ask to join.
#[derive(Default)]
pub(super) struct OwedRefusals(Mutex<VecDeque<(NodeId, Instant)>>);

impl OwedRefusals {
    pub(super) fn add(&self, node: NodeId) {
        let mut owed = self.0.lock();
        if owed.len() == KEPT {
            owed.pop_front();
        }
        owed.push_back((node, Instant::now()));
    }

    /// Whether the node is owed one. It is not afterwards, since it may come back with another folder.
    pub(super) fn take(&self, node: NodeId) -> bool {
        let mut owed = self.0.lock();
        owed.retain(|(_, since)| since.elapsed() < MEMORY);
        let place = owed.iter().position(|&(other, _)| other == node);
        place.and_then(|place| owed.remove(place)).is_some()
    }
}
