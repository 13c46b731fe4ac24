//! The runs that measure the paper's figures and table. `planaria-report` draws them.

mod budget;
#[cfg(test)]
mod tests;

use anyhow::Result;
use planaria_model::Prediction;
use planaria_report::internal::Paper;

use crate::backend::Backend;
use crate::harness::{Content, Length, Trial};

/// The size of an object. Rates are drawn in files, so a larger one would only take longer.
pub const PAPER_OBJECT_BYTES: u64 = 4096;
/// The cycles in each of the table's runs on daemons, where the user gives none.
pub(crate) const DEFAULT_CYCLES: usize = 100;
/// Where the user gives no cycles, a simulation measures the table's values this tightly.
const SIMULATED_PRECISION: f64 = 0.01;

/// The trials that measure `paper` on `backend`, the table's first. Those have `cycles` each, and
/// the others a number in proportion. A point that several plots show has one trial.
pub fn paper_trials(
    paper: &Paper,
    backend: &Backend,
    cycles: Option<usize>,
    seed: u64,
) -> Result<Vec<Trial>> {
    let content = Content::random(PAPER_OBJECT_BYTES)?;
    let mut trials: Vec<Trial> = Vec::new();
    let mut add = |Prediction { design, .. }, conditions, length| {
        if !(trials.iter()).any(|t| (t.design, t.conditions) == (design, conditions)) {
            let mut trial = Trial::new(design, conditions, content.clone(), seed);
            (trial.length, trial.precise_counts) = (length, true);
            trials.push(trial);
        }
    };
    let simulated = matches!(backend, Backend::Simulated);
    let table_cycles = cycles.unwrap_or(DEFAULT_CYCLES);
    for (point, conditions) in paper.table_points()? {
        let length = match cycles {
            None if simulated => Length::Precision(SIMULATED_PRECISION),
            _ => Length::Cycles(table_cycles),
        };
        add(point, conditions, length);
    }
    for (point, conditions) in paper.figure_points() {
        let cycles = match simulated {
            true => budget::simulated_cycles(&point, cycles),
            false => budget::cycles(&point, table_cycles),
        };
        add(point, conditions, Length::Cycles(cycles));
    }
    Ok(trials)
}
