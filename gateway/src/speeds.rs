//! What a gateway remembers from one get to the next about how fast nodes are.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use planaria_wire::NodeId;

/// The time of a smaller block is mostly latency, and says little about bandwidth.
const MIN_TIMED_BYTES: usize = 32 << 10;
/// How often a slow node is probed, for as long as gets would like to use it.
const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// A node that has not been found slow for this long gets another chance without a probe.
const SLOW_MEMORY: Duration = Duration::from_secs(600);
/// The least time between two reports to the controller of one node's speed in gets.
const REPORT_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Speeds(Mutex<State>);

#[derive(Default)]
struct State {
    slow: HashMap<NodeId, Slow>,
    reported: HashMap<NodeId, Instant>,
    /// A moving average over all nodes, in seconds for each byte.
    usual_pace: Option<f64>,
}

struct Slow {
    /// The size of the block that the node was late with.
    block_bytes: usize,
    found: Instant,
    next_probe: Instant,
}

impl Speeds {
    /// Notes that a node was late with a block of this size.
    pub(crate) fn mark_slow(&self, node: NodeId, block_bytes: usize) {
        let (now, slow) = (Instant::now(), &mut self.state().slow);
        slow.retain(|_, slow| slow.found.elapsed() < SLOW_MEMORY);
        let entry = slow.entry(node).or_insert(Slow {
            block_bytes,
            found: now,
            next_probe: now,
        });
        (entry.block_bytes, entry.found) = (block_bytes, now);
    }

    pub(crate) fn mark_recovered(&self, node: NodeId) {
        self.state().slow.remove(&node);
    }

    pub(crate) fn is_slow(&self, node: NodeId) -> bool {
        let found = self.state().slow.get(&node).map(|slow| slow.found);
        found.is_some_and(|found| found.elapsed() < SLOW_MEMORY)
    }

    /// Whether the caller should now probe this node with a block of this size. A much smaller
    /// block than the one that the node was late with would prove nothing.
    pub(crate) fn claim_probe(&self, node: NodeId, block_bytes: usize) -> bool {
        let now = Instant::now();
        match self.state().slow.get_mut(&node) {
            Some(slow) if slow.next_probe <= now && block_bytes >= slow.block_bytes / 2 => {
                slow.next_probe = now + PROBE_INTERVAL;
                true
            }
            _ => false,
        }
    }

    /// Takes the time from asking a node for a block to having it. Returns the node's speed if
    /// the controller is due to hear of it.
    pub(crate) fn record(&self, node: NodeId, block_bytes: usize, time: Duration) -> Option<f64> {
        if !shows_bandwidth(block_bytes) {
            return None;
        }
        let (mut state, pace) = (self.state(), time.as_secs_f64() / block_bytes as f64);
        let usual = state.usual_pace.get_or_insert(pace);
        *usual += (pace - *usual) / 8.0;
        let recent = |reported: &Instant| reported.elapsed() < REPORT_INTERVAL;
        if state.reported.get(&node).is_some_and(recent) {
            return None;
        }
        state.reported.retain(|_, reported| recent(reported));
        state.reported.insert(node, Instant::now());
        Some(pace.recip())
    }

    /// How long a block of this size has lately taken, or zero if none has been timed.
    pub(crate) fn usual_time(&self, block_bytes: usize) -> Duration {
        Duration::from_secs_f64(self.state().usual_pace.unwrap_or(0.0) * block_bytes as f64)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether the time of a block of this size is a fair measure of a node's bandwidth.
pub(crate) fn shows_bandwidth(block_bytes: usize) -> bool {
    block_bytes >= MIN_TIMED_BYTES
}
