//! `planaria report`: draws saved results.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use planaria_files::Target;
use planaria_report::Page;
use planaria_report::trace::Experiment;

use crate::destination::keep_off_stdout;
use crate::{output, signals};

#[derive(clap::Args, Debug)]
pub(crate) struct Args {
    /// Saved output of `planaria experiment --json`
    #[arg(required = true, value_name = "RESULTS.json")]
    results: Vec<PathBuf>,
    /// The HTML file to write
    #[arg(long, value_name = "PATH.html")]
    out: PathBuf,
    /// Also write each plot into this folder, as an SVG file
    #[arg(long, value_name = "DIR")]
    svg_dir: Option<PathBuf>,
    /// Replace files even if planaria did not draw them
    #[arg(long)]
    force: bool,
    /// Print the paths written as JSON
    #[arg(long)]
    json: bool,
}

/// The flags of another command that can also draw its outcome.
#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct ReportFlags {
    /// Also write an HTML report with plots
    #[arg(long, value_name = "PATH.html")]
    pub report: Option<PathBuf>,
    /// Replace a file even if planaria did not write it
    #[arg(long)]
    pub force: bool,
}

impl ReportFlags {
    /// Draws and writes the page, if one was asked for.
    pub(crate) fn save(&self, page: impl FnOnce() -> Page) -> Result<()> {
        if let Some(path) = &self.report {
            keep_off_stdout(path, "the table")?;
            signals::exit_on_signal()?;
            page().save(path, self.force)?;
            output::log(format_args!("wrote {}", path.display()));
        }
        Ok(())
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    if args.json {
        keep_off_stdout(&args.out, "--json")?;
    }
    let to_stdout = Target::of(&args.out).is_ok_and(|target| target == Target::Stdout);
    signals::exit_on_signal()?;
    let load = |path: &PathBuf| Experiment::load(path).with_context(|| format!("{path:?}"));
    let experiments: Vec<_> = args.results.iter().map(load).collect::<Result<_>>()?;
    let runs: usize = experiments.iter().map(|it| it.results.runs.len()).sum();
    ensure!(
        runs > 0,
        "the results hold no runs: let the experiment finish at least one"
    );

    let page = planaria_report::of_experiments(&experiments);
    planaria_report::check_destination(&args.out, args.force)?;
    let figures = match &args.svg_dir {
        Some(folder) => page.save_figures(folder, args.force)?,
        None => Vec::new(),
    };
    page.save(&args.out, args.force)?;
    if to_stdout {
        return Ok(());
    }

    let report = args.out.to_string_lossy();
    let figures: Vec<_> = figures.iter().map(|path| path.to_string_lossy()).collect();
    if args.json {
        return output::json(&serde_json::json!({ "report": report, "figures": figures }));
    }
    [report].iter().chain(&figures).try_for_each(output::line)
}
