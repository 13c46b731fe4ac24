//! The runs that measure the paper's figures and table. `planaria-report` draws them.

mod budget;
#[cfg(test)]
mod tests;

use anyhow::Result;
use planaria_model::Prediction;
use planaria_report::Page;
use planaria_report::paper::Selection;
pub use planaria_report::paper::{Cell, Dot, Part, Quantity, verdict};
use planaria_report::results::{Results, Run};

use crate::harness::{Content, Length, Outcome, Trial};

const SIMULATED_PRECISION: f64 = 0.01;

/// The parts of the paper that are to be measured and drawn.
pub struct Paper(Selection);

impl Paper {
    /// The cycles in each of the table's runs where the user gives none.
    pub const DEFAULT_CYCLES: usize = 100;
    /// Rates are drawn in files, so a larger object would only take longer.
    pub const OBJECT_BYTES: u64 = 4096;

    /// These parts, or all of them if there are none.
    pub fn new(parts: &[Part]) -> Result<Self> {
        Selection::new(parts).map(Self)
    }

    /// The runs to make, the table's first. Those have `cycles` each and the others a number in
    /// proportion. A point that several plots show has one run.
    pub fn trials(&self, cycles: usize, seed: u64) -> Result<Vec<Trial>> {
        let for_figure = |point: &_| budget::cycles(point, cycles);
        self.budgeted(Length::Cycles(cycles), for_figure, seed)
    }

    /// The same runs for the simulated back end. Without `cycles`, the table's go on until each of
    /// its values is known to 1%.
    pub fn simulated_trials(&self, cycles: Option<usize>, seed: u64) -> Result<Vec<Trial>> {
        let length = cycles.map_or(Length::Precision(SIMULATED_PRECISION), Length::Cycles);
        self.budgeted(
            length,
            |point| budget::simulated_cycles(point, cycles),
            seed,
        )
    }

    fn budgeted(
        &self,
        for_table: Length,
        for_figure: impl Fn(&Prediction) -> usize,
        seed: u64,
    ) -> Result<Vec<Trial>> {
        let content = Content::random(Self::OBJECT_BYTES)?;
        let mut trials: Vec<Trial> = Vec::new();
        let mut add = |Prediction { design, .. }, conditions, length| {
            if !(trials.iter()).any(|t| (t.design, t.conditions) == (design, conditions)) {
                let mut trial = Trial::new(design, conditions, content.clone(), seed);
                (trial.length, trial.precise_counts) = (length, true);
                trials.push(trial);
            }
        };
        for (point, conditions) in self.0.table_points()? {
            add(point, conditions, for_table);
        }
        for (point, conditions) in self.0.figure_points() {
            add(point, conditions, Length::Cycles(for_figure(&point)));
        }
        Ok(trials)
    }

    /// See [`Selection::dots`].
    pub fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        self.0.dots(runs)
    }

    /// See [`Selection::page`].
    pub fn page(&self, results: &Results, table: &[Cell]) -> Result<Page> {
        self.0.page(results, table)
    }
}

/// All 24 cells of the table, with measurements where `outcomes` has them.
pub fn table(outcomes: &[&Outcome]) -> Result<Vec<Cell>> {
    let runs = outcomes.iter().map(|it| (&it.run, it.cycles.as_slice()));
    planaria_report::paper::table(&Vec::from_iter(runs))
}
