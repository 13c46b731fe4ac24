//! Measures a repair policy of your own beside the threshold that the model chooses.

use std::sync::Arc;

use planaria::{
    Backend, Decision, ExperimentOptions, Monitor, NodeView, ObjectView, Policy, PolicyError,
};

/// Repairs at the threshold, but leaves no object degraded for longer than an hour after a loss.
struct Impatient;

impl Policy for Impatient {
    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        Ok(match object.live <= object.tau || object.woken {
            true => Decision::Repair,
            false => Decision::WaitUntil(object.now + 3600.0),
        })
    }

    fn rank(&self, candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        candidates.sort_by(|a, b| b.age.total_cmp(&a.age));
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = ExperimentOptions::default();
    (options.backend, options.nodes, options.seed) = (Backend::Simulated, Some(20), Some(7));
    options.model.scheme = Some("d-mbr".parse()?);
    (options.model.n, options.model.k, options.model.d) = (Some(9), Some(4), Some(6));
    println!("{}\n", planaria::experiment(&options, &Monitor::default())?);

    options.policy = Some(Arc::new(Impatient));
    println!("{}", planaria::experiment(&options, &Monitor::default())?);
    Ok(())
}
