//! The files that an experiment writes. Each is checked before the first run, so that hours of
//! measuring cannot end with nowhere to go.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use planaria_files::{SHARED, Staging, Target, write_whole};
use planaria_report::results::CycleCsv;
use planaria_report::trace::Experiment;
use planaria_sim_net::harness::{Content, Outcome};

use crate::destination::keep_off_stdout;
use crate::exit::bad_arguments;
use crate::offline::is_taken;

#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct Files {
    /// Write the file here, as it was read back after the last run
    #[arg(long, value_name = "PATH")]
    pub recovered: Option<PathBuf>,
    /// Draw the results in one HTML file
    #[arg(long, value_name = "PATH.html")]
    report: Option<PathBuf>,
    /// Save the results as JSON, afresh after each run
    #[arg(long, value_name = "PATH.json")]
    out: Option<PathBuf>,
    /// Save one row for each cycle
    #[arg(long, value_name = "PATH.csv")]
    cycles_csv: Option<PathBuf>,
    /// Replace files that are in the way
    #[arg(long)]
    force: bool,
}

impl Files {
    pub(super) async fn check(&self, content: &Content, seed: u64) -> Result<()> {
        let mut places = Vec::new();
        let paths = [&self.out, &self.cycles_csv, &self.report, &self.recovered];
        for path in paths.into_iter().flatten() {
            keep_off_stdout(path, "the table")?;
            let place = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            if places.contains(&place) {
                return Err(bad_arguments(format!(
                    "{path:?} is named twice: give each file its own path"
                )));
            }
            places.push(place);
        }
        for path in [&self.out, &self.cycles_csv].into_iter().flatten() {
            check(path, self.force)?;
        }
        if let Some(path) = &self.report {
            planaria_report::check_destination(path, self.force).map_err(bad_arguments)?;
        }
        if let Some(path) = &self.recovered {
            check(path, self.force || content.is_at(path, seed).await?)?;
        }
        Ok(())
    }

    /// Whether any of them has a place for the trace that was replayed.
    pub(super) fn keep_the_trace(&self) -> bool {
        self.out.is_some() || self.report.is_some()
    }

    pub(super) fn save_results(&self, experiment: &Experiment) -> Result<()> {
        let Some(path) = &self.out else { return Ok(()) };
        replace(
            path,
            (serde_json::to_string_pretty(experiment)? + "\n").as_bytes(),
        )
    }

    pub(super) fn save(&self, experiment: &Experiment, outcomes: &[Option<Outcome>]) -> Result<()> {
        self.save_results(experiment)?;
        if let Some(path) = self
            .report
            .as_ref()
            .filter(|_| !experiment.results.runs.is_empty())
        {
            planaria_report::of_experiments(std::slice::from_ref(experiment))
                .save(path, self.force)?;
        }
        if let Some(path) = &self.cycles_csv {
            let mut rows = Vec::new();
            let mut csv = CycleCsv::new(&mut rows)?;
            for (index, outcome) in outcomes.iter().flatten().enumerate() {
                csv.write(index, &outcome.run, &outcome.cycles)?;
            }
            drop(csv);
            replace(path, &rows)?;
        }
        Ok(())
    }
}

pub(crate) fn check(path: &Path, may_replace: bool) -> Result<()> {
    let unwritable =
        |error: std::io::Error| bad_arguments(format!("cannot write {path:?}: {}", error.kind()));
    if path.is_dir() || Target::of(path).map_err(unwritable)? != Target::File {
        return Err(bad_arguments(format!(
            "{path:?} is not a regular file: choose another path"
        )));
    }
    if is_taken(path) && !may_replace {
        return Err(bad_arguments(format!(
            "{path:?} exists: choose another path, or add --force"
        )));
    }
    // A missing folder is more likely a slip than a wish for one.
    path.with_file_name(".").metadata().map_err(unwritable)?;
    Staging::single(path, SHARED).map(drop).map_err(unwritable)
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    write_whole(path, SHARED, bytes).with_context(|| format!("cannot write {path:?}"))
}
