//! The files that an experiment writes. Each is checked before the first run, so that hours of
//! measuring cannot end with nowhere to go.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use planaria::Results;
use planaria::internal::{Sweep, bad_arguments, is_taken, refuse_if};
use planaria_files::{SHARED, Staging, Target, write_whole};
use planaria_report::Page;
use planaria_report::experiment::write_cycles_csv;
use planaria_report::internal::is_cycles_csv;
use planaria_sim_net::harness::Content;

use crate::flags::keep_off_stdout;
use crate::output::to_json;

#[derive(clap::Args, Debug)]
pub(crate) struct Files {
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
    pub(super) async fn check(
        &self,
        recovered: &Option<PathBuf>,
        content: &Content,
        seed: u64,
    ) -> Result<()> {
        let mut places = Vec::new();
        let paths = [&self.out, &self.cycles_csv, &self.report, recovered];
        for path in paths.into_iter().flatten() {
            keep_off_stdout(path, "the table")?;
            let place = path.canonicalize().or_else(|_| std::path::absolute(path))?;
            let refusal = format!("{path:?} is named twice: give each file its own path");
            refuse_if(places.contains(&place), refusal)?;
            places.push(place);
        }
        if let Some(path) = &self.out {
            check(path, self.force)?;
        }
        if let Some(path) = &self.cycles_csv {
            check(path, self.force || has_cycles(path))?;
        }
        if let Some(path) = &self.report {
            planaria_report::check_destination(path, self.force).map_err(bad_arguments)?;
        }
        if let Some(path) = recovered {
            check(path, self.force || content.is_at(path, seed).await?)?;
        }
        Ok(())
    }

    pub(super) fn save_results(&self, results: &Results) -> Result<()> {
        let Some(path) = &self.out else { return Ok(()) };
        replace(path, &to_json(results)?)
    }

    pub(super) fn save(&self, results: &Results, sweep: &Sweep) -> Result<()> {
        self.save_results(results)?;
        if let Some(path) = self.report.as_ref().filter(|_| !results.runs.is_empty()) {
            Page::of_results(std::slice::from_ref(results)).save(path, self.force)?;
        }
        if let Some(path) = &self.cycles_csv {
            replace(path, &cycles_csv(sweep)?)?;
        }
        Ok(())
    }
}

/// Whether the file is an earlier experiment's cycles. A pipe is not opened, since that could block.
fn has_cycles(path: &Path) -> bool {
    let mut start = Vec::new();
    let mut read = || File::open(path)?.take(4096).read_to_end(&mut start);
    path.is_file() && read().is_ok() && is_cycles_csv(&start)
}

pub(crate) fn cycles_csv(sweep: &Sweep) -> Result<Vec<u8>> {
    let mut rows = Vec::new();
    write_cycles_csv(&Vec::from_iter(sweep.outcomes.values()), &mut rows)?;
    Ok(rows)
}

pub(crate) fn check(path: &Path, may_replace: bool) -> Result<()> {
    let unwritable =
        |error: std::io::Error| bad_arguments(format!("cannot write {path:?}: {}", error.kind()));
    let is_special = path.is_dir() || Target::of(path).map_err(unwritable)? != Target::File;
    let refusal = format!("{path:?} is not a regular file: choose another path");
    refuse_if(is_special, refusal)?;
    let refusal = format!("{path:?} exists: choose another path, or add --force");
    refuse_if(is_taken(path) && !may_replace, refusal)?;
    // A missing folder is more likely a slip than a wish for one.
    path.with_file_name(".").metadata().map_err(unwritable)?;
    Staging::single(path, SHARED).map(drop).map_err(unwritable)
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    write_whole(path, SHARED, bytes).with_context(|| format!("cannot write {path:?}"))
}
