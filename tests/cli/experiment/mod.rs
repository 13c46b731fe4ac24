//! `planaria experiment`.

mod churn;
mod command;
mod mixed;
mod payload;
mod placement;
mod policy;
mod reads;
mod resources;
mod returns;
mod rivals;
mod sampling;
mod simulated;

use serde_json::Value;

use crate::binary::{Outcome, planaria};

/// A code small enough for many cycles, with thresholds on both sides of d.
const SMALL: &str = "-n 7 -k 3 -d 5";

/// The runs of a seeded experiment.
fn runs(flags: &str) -> Vec<Value> {
    let results = planaria(&format!("experiment --seed 1 {flags}")).json();
    results["runs"].as_array().unwrap().clone()
}

fn count(run: &Value, field: &str) -> u64 {
    run[field]
        .as_u64()
        .unwrap_or_else(|| panic!("no {field} in {run}"))
}

fn figure(run: &Value, field: &str) -> f64 {
    run[field]
        .as_f64()
        .unwrap_or_else(|| panic!("no {field} in {run}"))
}

/// Whether the prediction lies within the 95% interval stretched to about 99.9%, so that a test of
/// many runs does not hang on the luck of its seed.
fn agrees(run: &Value) -> bool {
    let (measured, high) = (
        figure(run, "measured_rate"),
        run["ci95"][1].as_f64().unwrap(),
    );
    (figure(run, "predicted_rate") / measured).ln().abs() < 1.7 * (high / measured).ln()
}
