//! Finds the cheapest design for a cluster, and measures it on real daemons.

use planaria::{ExperimentOptions, Monitor, PlanOptions, Schemes, Thresholds, units};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut options = PlanOptions::default();
    options.nodes = Some(9);
    options.model.lambda = Some(units::parse_rate("1/30d")?);
    options.model.mu = Some(units::parse_rate("1/h")?);
    options.model.min_mttdl = Some(100.0 * units::YEAR);
    let plan = planaria::plan(&options, &Monitor::default())?;
    println!("{plan}\n");

    let (best, mut model) = (&plan.rows[0], options.model);
    model.scheme = Some(Schemes::Listed(vec![best.scheme]));
    (model.n, model.k, model.d) = (Some(best.n), Some(best.k), Some(best.d));
    model.tau = Some(Thresholds::Listed(vec![best.tau]));
    let mut options = ExperimentOptions::default();
    (options.model, options.size) = (model, Some(256 << 10));
    println!("{}", planaria::experiment(&options, &Monitor::default())?);
    Ok(())
}
