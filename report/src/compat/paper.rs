//! The paper's figures and table, from the released runs.

use anyhow::Result;
use planaria_model::{Conditions, Prediction};

use super::results::{Cycle, Results, Run};
use crate::experiment::Outcome;
use crate::page::Page;
use crate::paper::parts::Paper;
use crate::paper::table::{HEADINGS, table_cells, table_headings};
use crate::paper::{Cell, Dot, Part};

#[deprecated(note = "use the command `planaria paper`")]
#[doc(hidden)]
pub struct Selection(Paper);

impl Selection {
    pub fn new(parts: &[Part]) -> Result<Self> {
        Paper::new(parts).map(Self)
    }

    pub fn table_points(&self) -> Result<Vec<(Prediction, Conditions)>> {
        self.0.table_points()
    }

    pub fn figure_points(&self) -> impl Iterator<Item = (Prediction, Conditions)> {
        self.0.figure_points()
    }

    pub fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        self.0.dots(&Vec::from_iter(runs.iter().map(Run::current)))
    }

    pub fn page(&self, results: &Results, table: &[Cell]) -> Result<Page> {
        self.0.page(&results.current(), table)
    }
}

#[deprecated(note = "use the command `planaria paper`")]
#[doc(hidden)]
pub fn table(runs: &[(&Run, &[Cycle])]) -> Result<Vec<Cell>> {
    let outcomes = Vec::from_iter(runs.iter().map(|(run, cycles)| Outcome {
        run: run.current(),
        cycles: cycles.to_vec(),
        ..Outcome::default()
    }));
    table_cells(&Vec::from_iter(&outcomes))
}

impl Cell {
    #[deprecated(note = "use the command `planaria paper`")]
    #[doc(hidden)]
    pub const HEADINGS: [&str; 8] = HEADINGS;

    #[deprecated(note = "use the command `planaria paper`")]
    #[doc(hidden)]
    pub fn headings(results: &Results) -> [&'static str; 8] {
        table_headings(&results.current())
    }
}
