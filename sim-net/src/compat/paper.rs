//! The paper's trials, figures and table, with the released runs.

use anyhow::Result;
use planaria_protocol::Transport;
pub use planaria_report::paper::{Cell, Dot, Part, Quantity, verdict};
use planaria_report::results::{Results, Run};
use planaria_report::{Page, internal};

use super::Outcome;
use crate::backend::Backend;
use crate::harness::Trial;
use crate::paper_trials::{DEFAULT_CYCLES, PAPER_OBJECT_BYTES, paper_trials};

#[deprecated(note = "use the command `planaria paper`")]
#[doc(hidden)]
pub struct Paper(internal::Paper);

impl Paper {
    pub const DEFAULT_CYCLES: usize = DEFAULT_CYCLES;
    pub const OBJECT_BYTES: u64 = PAPER_OBJECT_BYTES;

    pub fn new(parts: &[Part]) -> Result<Self> {
        internal::Paper::new(parts).map(Self)
    }

    pub fn trials(&self, cycles: usize, seed: u64) -> Result<Vec<Trial>> {
        let daemons = Backend::Embedded(Transport::Tcp);
        paper_trials(&self.0, &daemons, Some(cycles), seed)
    }

    pub fn simulated_trials(&self, cycles: Option<usize>, seed: u64) -> Result<Vec<Trial>> {
        paper_trials(&self.0, &Backend::Simulated, cycles, seed)
    }

    pub fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        let runs = runs.iter().cloned().map(Into::into);
        self.0.dots(&Vec::from_iter(runs))
    }

    pub fn page(&self, results: &Results, table: &[Cell]) -> Result<Page> {
        self.0.page(&results.clone().into(), table)
    }
}

#[deprecated(note = "use the command `planaria paper`")]
#[doc(hidden)]
pub fn table(outcomes: &[&Outcome]) -> Result<Vec<Cell>> {
    let runs = outcomes.iter().map(|it| (&it.run, it.cycles.as_slice()));
    planaria_report::paper::table(&Vec::from_iter(runs))
}
