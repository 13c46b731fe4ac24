//! The files that `paper` writes.

use std::path::{Path, PathBuf};

use anyhow::Result;
use planaria::Results;
use planaria::internal::{Sweep, bad_arguments};
use planaria_report::internal::{Paper, table_cells};
use planaria_report::paper::{Cell, Quantity};
use serde::Serialize;

use crate::commands::experiment::files::{check, cycles_csv, replace};
use crate::output::{to_csv, to_json};

const RESULTS: &str = "results.json";
const TABLE: &str = "table.csv";
const CURVES: &str = "curves.csv";
const CYCLES: &str = "cycles.csv";

pub(super) struct OutputFolder<'a> {
    path: &'a Path,
    force: bool,
}

impl<'a> OutputFolder<'a> {
    /// Checks that every file can be written, so that minutes of measuring cannot end with nowhere
    /// to go, and draws a first page, of the model alone, for the user to read meanwhile.
    pub(super) fn prepare(
        path: &'a Path,
        force: bool,
        paper: &Paper,
        blank: &Results,
    ) -> Result<Self> {
        let folder = Self { path, force };
        planaria_report::check_destination(&folder.index(), force).map_err(bad_arguments)?;
        for name in [RESULTS, TABLE, CURVES, CYCLES] {
            check(&path.join(name), force)?;
        }
        let drawn = folder.draw(paper, blank, &table_cells(&[])?);
        drawn.map_err(bad_arguments)?;
        Ok(folder)
    }

    pub(super) fn index(&self) -> PathBuf {
        self.path.join("index.html")
    }

    pub(super) fn save_results(&self, results: &Results) -> Result<()> {
        replace(&self.path.join(RESULTS), &to_json(results)?)
    }

    pub(super) fn save(&self, paper: &Paper, sweep: &Sweep, table: &[Cell]) -> Result<()> {
        let results = &sweep.results;
        self.save_results(results)?;
        replace(&self.path.join(TABLE), &to_csv(flat(table))?)?;
        replace(&self.path.join(CURVES), &to_csv(paper.dots(&results.runs))?)?;
        replace(&self.path.join(CYCLES), &cycles_csv(sweep)?)?;
        self.draw(paper, results, table)
    }

    fn draw(&self, paper: &Paper, results: &Results, table: &[Cell]) -> Result<()> {
        let page = paper.page(results, table)?;
        page.save_figures(self.path, self.force)?;
        Ok(page.save(&self.index(), self.force)?)
    }
}

/// A [`Cell`] with its interval in two columns.
#[derive(Serialize)]
pub(super) struct CsvRow {
    tau: usize,
    lambda: f64,
    quantity: Quantity,
    paper: f64,
    model: f64,
    measured: Option<f64>,
    ci95_low: Option<f64>,
    ci95_high: Option<f64>,
    agrees: Option<bool>,
    cycles: usize,
    simulated: bool,
}

pub(super) fn flat(table: &[Cell]) -> impl Iterator<Item = CsvRow> {
    table.iter().map(|cell| CsvRow {
        tau: cell.tau,
        lambda: cell.lambda,
        quantity: cell.quantity,
        paper: cell.paper,
        model: cell.model,
        measured: cell.measured,
        ci95_low: cell.ci95.map(|ends| ends[0]),
        ci95_high: cell.ci95.map(|ends| ends[1]),
        agrees: cell.agrees,
        cycles: cell.cycles,
        simulated: cell.simulated,
    })
}
