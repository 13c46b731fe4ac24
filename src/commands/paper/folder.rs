//! The files that `paper` writes.

use std::path::{Path, PathBuf};

use anyhow::Result;
use planaria_report::results::{CycleCsv, Results};
use planaria_sim_net::harness::Outcome;
use planaria_sim_net::paper::{self, Cell, Paper, Quantity};
use serde::Serialize;

use crate::commands::experiment::files::{check, replace};
use crate::exit::bad_arguments;
use crate::output::to_csv;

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
        let drawn = folder.draw(paper, blank, &paper::table(&[])?);
        drawn.map_err(bad_arguments)?;
        Ok(folder)
    }

    pub(super) fn index(&self) -> PathBuf {
        self.path.join("index.html")
    }

    pub(super) fn save_results(&self, results: &Results) -> Result<()> {
        let json = serde_json::to_string_pretty(results)? + "\n";
        replace(&self.path.join(RESULTS), json.as_bytes())
    }

    pub(super) fn save(
        &self,
        paper: &Paper,
        results: &Results,
        outcomes: &[&Outcome],
        table: &[Cell],
    ) -> Result<()> {
        self.save_results(results)?;
        for (name, rows) in [
            (TABLE, to_csv(flat(table))?),
            (CURVES, to_csv(paper.dots(&results.runs))?),
            (CYCLES, cycles_csv(outcomes)?),
        ] {
            replace(&self.path.join(name), &rows)?;
        }
        self.draw(paper, results, table)
    }

    fn draw(&self, paper: &Paper, results: &Results, table: &[Cell]) -> Result<()> {
        let page = paper.page(results, table)?;
        page.save_figures(self.path, self.force)?;
        Ok(page.save(&self.index(), self.force)?)
    }
}

fn cycles_csv(outcomes: &[&Outcome]) -> Result<Vec<u8>> {
    let mut rows = Vec::new();
    let mut csv = CycleCsv::new(&mut rows)?;
    let mut runs = outcomes.iter().enumerate();
    runs.try_for_each(|(index, outcome)| csv.write(index, &outcome.run, &outcome.cycles))?;
    drop(csv);
    Ok(rows)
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
