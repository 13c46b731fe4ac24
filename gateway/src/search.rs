//! Which k fragments a get tries next.
//!
//! A broken stream names its node. A wrong stripe does not, so every node of that attempt takes
//! blame, and the least blamed go first. That corners one culprit in a few attempts. Several could
//! take turns for ever, so no set is tried twice for one stripe.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt::Display;

use planaria_wire::NodeId;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use crate::GatewayError;

/// A node whose stream breaks this often at one stripe is left out until the next.
const BREAKS_ALLOWED: u32 = 2;
/// The most sets to try for one stripe. The default (12,6) has 924.
const MAX_SETS: usize = 1024;
/// Enough to come upon the last untried one of [`MAX_SETS`], but for a chance of e^-16.
const MAX_DRAWS: usize = 16 * MAX_SETS;

#[derive(Default)]
pub(super) struct Search {
    records: HashMap<NodeId, Record>,
    /// Since the last good stripe: how often each node's stream broke, and which sets were wrong.
    breaks: HashMap<NodeId, u32>,
    wrong_sets: HashSet<BTreeSet<NodeId>>,
    last_fault: String,
}

/// How a node has done in the whole get.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Record {
    breaks: u32,
    wrong_stripes: u32,
}

impl Search {
    /// Puts the k sources to try first. With no fault so far, they stay as they are.
    pub(super) fn arrange<T>(
        &self,
        sources: &mut Vec<T>,
        k: usize,
        node: impl Fn(&T) -> NodeId,
    ) -> Result<(), GatewayError> {
        sources.retain(|source| self.breaks.get(&node(source)) < Some(&BREAKS_ALLOWED));
        let readable = sources.len();
        if readable < k {
            return Err(GatewayError::TooFewFragments { k, readable });
        }
        if self.wrong_sets.len() >= MAX_SETS {
            return Err(self.failure());
        }
        sources.sort_by_key(|source| self.records.get(&node(source)).copied().unwrap_or_default());
        let mut draws = StdRng::seed_from_u64(self.wrong_sets.len() as u64);
        for _ in 0..MAX_DRAWS {
            let set: BTreeSet<_> = sources[..k].iter().map(&node).collect();
            if !self.wrong_sets.contains(&set) {
                return Ok(());
            }
            sources.shuffle(&mut draws);
        }
        Err(self.failure())
    }

    /// A stripe came out right.
    pub(super) fn found(&mut self) {
        self.breaks.clear();
        self.wrong_sets.clear();
    }

    pub(super) fn broke(&mut self, node: NodeId, error: &impl Display) {
        self.records.entry(node).or_default().breaks += 1;
        *self.breaks.entry(node).or_default() += 1;
        self.last_fault = format!("node {node}: {error}");
    }

    /// One of these nodes sent wrong bytes. Returns those that had no such blame before.
    pub(super) fn wrong(&mut self, nodes: &[NodeId], error: &impl Display) -> Vec<NodeId> {
        self.wrong_sets.insert(nodes.iter().copied().collect());
        self.last_fault = error.to_string();
        let first_time = |node: &NodeId| {
            let record = self.records.entry(*node).or_default();
            record.wrong_stripes += 1;
            record.wrong_stripes == 1
        };
        nodes.iter().copied().filter(first_time).collect()
    }

    pub(super) fn last_fault(&self) -> &str {
        &self.last_fault
    }

    pub(super) fn failure(&self) -> GatewayError {
        GatewayError::Unreadable(self.last_fault.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(number: &u8) -> NodeId {
        NodeId::from_bytes([*number; 32])
    }

    /// How many attempts it takes to get past the nodes whose bits are set in `liars`.
    fn attempts(n: u8, k: usize, liars: u32) -> Result<usize, GatewayError> {
        let mut search = Search::default();
        loop {
            let mut sources: Vec<_> = (0..n).collect();
            search.arrange(&mut sources, k, node)?;
            if sources[..k].iter().all(|source| liars >> source & 1 == 0) {
                return Ok(search.wrong_sets.len() + 1);
            }
            search.wrong(&Vec::from_iter(sources[..k].iter().map(node)), &"wrong");
        }
    }

    #[test]
    fn k_honest_nodes_are_found_wherever_the_others_stand() {
        for liars in (0..1_u32 << 6).filter(|liars| liars.count_ones() <= 3) {
            assert!(attempts(6, 3, liars).is_ok(), "{liars:06b}");
        }
        assert!(matches!(
            attempts(6, 3, 0b111_100),
            Err(GatewayError::Unreadable(_))
        ));
    }

    #[test]
    fn one_liar_among_thirty_is_cornered_in_three_attempts() {
        for liar in 0..30 {
            assert!(attempts(30, 20, 1 << liar).unwrap() <= 3, "{liar}");
        }
    }

    #[test]
    fn a_node_that_broke_at_earlier_stripes_is_still_a_last_resort() {
        let mut search = Search::default();
        (0..BREAKS_ALLOWED).for_each(|_| search.broke(node(&0), &"reset"));
        assert!(search.arrange(&mut vec![0, 1], 2, node).is_err());
        search.found();
        let mut sources = vec![0, 1];
        search.arrange(&mut sources, 2, node).unwrap();
        assert_eq!(sources, [1, 0]);
    }
}
