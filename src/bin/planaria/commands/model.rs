//! `planaria predict` and `planaria plan`.

use std::path::PathBuf;

use anyhow::Result;
use planaria::{PlanOptions, PredictOptions, Row};
use serde::Serialize;

use crate::flags::keep_off_stdout;
use crate::output::{self, Format};
use crate::{progress, signals};

#[derive(clap::Args, Debug)]
#[command(
    after_help = "Defaults: --scheme all -n 30 -k 20 -d 25 --tau auto --rho 1e-4 --mu 1 \
    --timing fixed. A list of --rho gives a table for each."
)]
pub(crate) struct PredictArgs {
    #[command(flatten)]
    options: PredictOptions,
    #[command(flatten)]
    format: Format,
    /// Also write an HTML report with plots
    #[arg(long, value_name = "PATH.html")]
    report: Option<PathBuf>,
    /// Replace a file even if planaria did not write it
    #[arg(long)]
    force: bool,
}

#[derive(clap::Args, Debug)]
#[command(
    after_help = "With --trace and --returns, plan chooses the grace unless --grace gives it. With \
    --channel, it ranks designs by the most that they can keep, unless --objects says how much to keep."
)]
pub(crate) struct PlanArgs {
    #[command(flatten)]
    options: PlanOptions,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn predict(args: PredictArgs) -> Result<()> {
    let found = planaria::predict(&args.options, &progress::monitor())?;
    if let Some(path) = &args.report {
        keep_off_stdout(path, "the table")?;
        signals::exit_on_signal()?;
        found.save_report(path, args.force)?;
        output::log(format_args!("wrote {}", path.display()));
    }
    (args.format).print(&found, lines(&found.rows), &found)?;
    found.warnings.iter().for_each(output::warn);
    Ok(())
}

pub(crate) fn plan(args: PlanArgs) -> Result<()> {
    let plan = planaria::plan(&args.options, &progress::monitor())?;
    (args.format).print(&plan, lines(&plan.rows), &plan)?;
    plan.warnings.iter().for_each(output::warn);
    Ok(())
}

/// Some columns of a line of CSV, in which nothing can be nested.
#[derive(Serialize)]
#[serde(untagged)]
enum Columns {
    Model(Box<Row>),
    Chances {
        start_chance: String,
    },
    Trace {
        grace: Option<f64>,
        losses: Option<f64>,
        paper_rate: Option<f64>,
        paper_losses: Option<f64>,
        replay_rate: f64,
        replay_ci95_low: Option<f64>,
        replay_ci95_high: Option<f64>,
        replay_losses: f64,
        replay_unreadable: Option<f64>,
        mttdl_refuted: Option<bool>,
        loss_cause: Option<String>,
        replay_losses_ci95_low: Option<f64>,
        replay_losses_ci95_high: Option<f64>,
    },
    Links {
        kept_bytes: Option<u64>,
        offered_load: Option<f64>,
        max_bytes: Option<u64>,
    },
}

/// The lines of CSV. Each has the columns for links if any row has a figure for them.
fn lines(rows: &[Row]) -> impl Iterator<Item = Vec<Columns>> {
    let has_links = (rows.iter()).any(|row| row.kept_bytes.or(row.max_bytes).is_some());
    rows.iter().map(move |row| columns(row, has_links))
}

fn columns(row: &Row, has_links: bool) -> Vec<Columns> {
    let mut row = Box::new(row.clone());
    let chances = row.start_chance.take().map(|chances| Columns::Chances {
        start_chance: chances.to_string(),
    });
    let trace = row.replay.take().map(|replay| Columns::Trace {
        grace: row.grace.take(),
        losses: row.losses.take(),
        paper_rate: row.paper_rate.take(),
        paper_losses: row.paper_losses.take(),
        replay_rate: replay.rate,
        replay_ci95_low: replay.ci95.map(|[low, _]| low),
        replay_ci95_high: replay.ci95.map(|[_, high]| high),
        replay_losses: replay.losses,
        replay_unreadable: replay.unreadable,
        mttdl_refuted: row.mttdl_refuted.take(),
        loss_cause: row.loss_cause.take(),
        replay_losses_ci95_low: replay.losses_ci95.map(|[low, _]| low),
        replay_losses_ci95_high: replay.losses_ci95.map(|[_, high]| high),
    });
    let links = has_links.then(|| Columns::Links {
        kept_bytes: row.kept_bytes.take(),
        offered_load: row.offered_load.take(),
        max_bytes: row.max_bytes.take(),
    });
    let parts = [Some(Columns::Model(row)), chances, trace, links];
    parts.into_iter().flatten().collect()
}
