//! `planaria report`: draws saved results.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use planaria::Results;
use planaria::internal::is_stdout;
use planaria_report::Page;

use crate::flags::keep_off_stdout;
use crate::output::Json;
use crate::signals;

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

pub(crate) fn run(args: Args) -> Result<()> {
    if args.json {
        keep_off_stdout(&args.out, "--json")?;
    }
    let to_stdout = args.out != *"-" && is_stdout(&args.out);
    signals::exit_on_signal()?;
    let load = |path: &PathBuf| Results::load(path).with_context(|| format!("{path:?}"));
    let experiments: Vec<_> = args.results.iter().map(load).collect::<Result<_>>()?;
    let runs: usize = experiments.iter().map(|it| it.runs.len()).sum();
    ensure!(
        runs > 0,
        "the results hold no runs: let the experiment finish at least one"
    );

    let page = Page::of_results(&experiments);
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
    let document = serde_json::json!({ "report": report, "figures": figures });
    let paths = [vec![report], figures].concat().join("\n");
    Json { json: args.json }.print(&document, paths)
}
