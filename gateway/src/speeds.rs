//! What a gateway remembers from one get to the next about how fast nodes are.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use planaria_protocol::NodeId;

/// The time of a smaller block is mostly latency, and says little about bandwidth.
pub(crate) const MIN_TIMED_BYTES: usize = 32 << 10;
/// How often a slow node is probed, for as long as gets would like to use it.
const PROBE_INTERVAL: Duration = Duration::from_secs(2);
/// A node that lags in this many reads in a row is slow, even if never by enough for a hedge.
const LAGS_IN_A_ROW: u32 = 3;
/// A node that has not been found slow for this long gets another chance without a probe.
const SLOW_MEMORY: Duration = Duration::from_secs(600);
/// The least time between two reports to the controller of one node's speed in gets.
const REPORT_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Speeds(Mutex<State>);

#[derive(Default)]
struct State {
    slow: HashMap<NodeId, Slow>,
    /// How many of its last reads each node has lagged in, and when the last was.
    lags: HashMap<NodeId, (u32, Instant)>,
    reported: HashMap<NodeId, Instant>,
    /// A moving average over all nodes, in seconds for each byte.
    usual_pace: Option<f64>,
}

struct Slow {
    /// The size of the block that the node was late with.
    block_bytes: usize,
    found: Instant,
    last_probe: Option<Instant>,
}

/// What a probe of a slow node is to find out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Probe {
    /// How slow it is, for the controller. This is the first probe.
    Measure,
    /// Only whether it is in time again, which takes little of the bandwidth that it has.
    Recheck,
}

impl Speeds {
    /// Notes that a node was late with a block of this size.
    pub(crate) fn mark_slow(&self, node: NodeId, block_bytes: usize) {
        let (now, slow) = (Instant::now(), &mut self.0.lock().slow);
        slow.retain(|_, slow| slow.found.elapsed() < SLOW_MEMORY);
        let entry = slow.entry(node).or_insert(Slow {
            block_bytes,
            found: now,
            last_probe: None,
        });
        (entry.block_bytes, entry.found) = (block_bytes, now);
    }

    /// Notes whether a node lagged behind the others of a read. True if that shows it to be slow.
    pub(crate) fn keeps_lagging(&self, node: NodeId, lagged: bool) -> bool {
        let lags = &mut self.0.lock().lags;
        let before = lags.remove(&node).map_or(0, |(count, _)| count);
        if lagged && before + 1 < LAGS_IN_A_ROW {
            lags.retain(|_, (_, last)| last.elapsed() < SLOW_MEMORY);
            lags.insert(node, (before + 1, Instant::now()));
            return false;
        }
        lagged
    }

    pub(crate) fn mark_recovered(&self, node: NodeId) {
        self.0.lock().slow.remove(&node);
    }

    pub(crate) fn is_slow(&self, node: NodeId) -> bool {
        let found = self.0.lock().slow.get(&node).map(|slow| slow.found);
        found.is_some_and(|found| found.elapsed() < SLOW_MEMORY)
    }

    /// The probe of this node that the caller should now make with a block of this size. A much
    /// smaller block than the one that the node was late with would prove nothing.
    pub(crate) fn claim_probe(&self, node: NodeId, block_bytes: usize) -> Option<Probe> {
        let mut state = self.0.lock();
        let slow = state.slow.get_mut(&node)?;
        let too_soon = slow
            .last_probe
            .is_some_and(|last| last.elapsed() < PROBE_INTERVAL);
        if too_soon || block_bytes < slow.block_bytes / 2 {
            return None;
        }
        let last = slow.last_probe.replace(Instant::now());
        Some(last.map_or(Probe::Measure, |_| Probe::Recheck))
    }

    /// Records the time from asking a node for a block to having it. Returns the node's speed if
    /// the controller is due to hear of it.
    pub(crate) fn record(&self, node: NodeId, block_bytes: usize, time: Duration) -> Option<f64> {
        if !shows_bandwidth(block_bytes) {
            return None;
        }
        let (mut state, pace) = (self.0.lock(), time.as_secs_f64() / block_bytes as f64);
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
        Duration::from_secs_f64(self.0.lock().usual_pace.unwrap_or(0.0) * block_bytes as f64)
    }
}

/// Whether the time of a block of this size is a fair measure of a node's bandwidth.
pub(crate) fn shows_bandwidth(block_bytes: usize) -> bool {
    block_bytes >= MIN_TIMED_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lagging_three_times_in_a_row_shows_a_node_to_be_slow() {
        let (speeds, node) = (Speeds::default(), NodeId::from_bytes([1; 32]));
        let verdicts =
            [true, true, false, true, true, true].map(|lag| speeds.keeps_lagging(node, lag));
        assert_eq!(verdicts, [false, false, false, false, false, true]);
    }

    #[test]
    fn a_slow_node_is_probed_once_by_many_gets_and_not_with_a_small_block() {
        let (speeds, node) = (Speeds::default(), NodeId::from_bytes([1; 32]));
        assert!(speeds.claim_probe(node, 1000).is_none());
        speeds.mark_slow(node, 1000);
        assert!(speeds.claim_probe(node, 100).is_none());
        assert!(speeds.claim_probe(node, 1000) == Some(Probe::Measure));
        assert!(speeds.claim_probe(node, 1000).is_none());
    }
}
