//! The controller's own policies: thresholds, periodic repair and the placement rules.

use std::cmp::Reverse;

use super::{Decision, NodeView, ObjectView, Policy, PolicyError};
use crate::machine::settings::PlacementRule;

/// Expected stays are told apart in this many steps to a doubling.
const STEPS: f64 = 8.0;
/// A rule speaks for a node only while it has at most this many times the mean number of fragments.
const MOST_LOAD: f64 = 2.0;

/// Repairs at the object's threshold, whether that is set, the model's, or drawn from a mix.
pub(crate) struct AtThreshold;

impl Policy for AtThreshold {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        Ok(match object.live <= object.tau {
            true => Decision::Repair,
            false => Decision::Wait,
        })
    }
}

/// Repairs whatever is missing at each multiple of so many seconds.
pub struct Periodic(pub f64);

impl Policy for Periodic {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        let next = ((object.now / self.0).floor() + 1.0) * self.0;
        Ok(match object.woken {
            true => Decision::Repair,
            false => Decision::WaitUntil(next),
        })
    }
}

/// The node with the highest score comes first, and of equals the one that was drawn first.
impl Policy for PlacementRule {
    fn rank(&self, candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        let score = |node: &NodeView| (node.load <= MOST_LOAD).then(|| self.score(node));
        candidates.sort_by_key(|node| Reverse(score(node)));
        Ok(())
    }
}

impl PlacementRule {
    /// How many nodes to draw for each that is needed. More find longer stays, but send more of
    /// the repairs of one moment to the same few nodes.
    pub(crate) fn candidates(self) -> usize {
        match self {
            Self::Random | Self::Hash => 1,
            Self::Age => 4,
            Self::Lifetime => 8,
        }
    }

    /// Scores are coarse, so that nodes that were started together come to be equal and fill evenly.
    fn score(self, node: &NodeView) -> i32 {
        let steps =
            |seconds: f64, per_doubling: f64| (seconds.log2() * per_doubling).floor() as i32;
        match self {
            Self::Random | Self::Hash => 0,
            Self::Age => steps(node.age, 1.0),
            Self::Lifetime => node.expected_stay.map_or(0, |stay| steps(stay, STEPS)),
        }
    }
}
