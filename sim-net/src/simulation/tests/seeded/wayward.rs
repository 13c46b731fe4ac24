//! A policy that does whatever a policy can, so that the machine is seen to keep its promise anyway.

use std::hash::{DefaultHasher, Hash, Hasher};

use planaria_controller::machine::{Decision, NodeView, ObjectView, Policy, PolicyError};

/// Its whims follow from the seed and from what it is shown. It never waits for good at or below the
/// threshold, so that the cluster still heals.
pub(super) struct Wayward(pub(super) u64);

impl Wayward {
    fn whim(&self, about: impl Hash) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.0, about).hash(&mut hasher);
        hasher.finish()
    }
}

impl Policy for Wayward {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        Ok(match self.whim(object.now.to_bits()) % 64 {
            0 => Decision::WaitUntil(f64::NAN),
            1..16 => Decision::Repair,
            16..24 => Decision::WaitUntil(0.0),
            24..40 => Decision::WaitUntil(object.now + 20.0),
            40..56 if object.live > object.tau => Decision::Wait,
            _ => Decision::Default,
        })
    }

    fn rank(&self, candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        candidates.sort_by_key(|node| self.whim((node.id, node.fragments)));
        if self.whim(candidates[0].age.to_bits()).is_multiple_of(64) {
            candidates.fill(candidates[0]);
        }
        Ok(())
    }
}
