//! `planaria paper`: the paper's figures and table, from the model and from runs of a cluster.

mod folder;

use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use planaria_report::results::Results;
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::Outcome;
use planaria_sim_net::paper::{self, Cell, Paper, Part};
use planaria_wire::Transport;
use tracing::level_filters::LevelFilter;

use self::folder::OutputFolder;
use crate::commands::experiment::BackendName;
use crate::exit::bad_arguments;
use crate::flags::count;
use crate::output::{self, Format};
use crate::{runtime, sweep};

#[derive(clap::Args, Debug)]
#[command(after_help = "\
The default takes several minutes. Ctrl-C stops early, and draws what has been measured.")]
pub(crate) struct Args {
    /// The folder for index.html, the plots and the data behind them
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Cycles in each of the table's six runs; the figures' runs get fewer, in proportion
    /// [default: 100; simulated, as many as give each value to 1%]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = count::<1_000_000>, allow_hyphen_values = true)]
    cycles: Option<usize>,
    /// What a node is: embedded or simulated
    #[arg(
        long,
        value_enum,
        default_value_t,
        ignore_case = true,
        hide_possible_values = true
    )]
    backend: BackendName,
    /// Measure and draw only these: table, or figure 5, 6, 7, 8, 9 or 11
    #[arg(long, value_name = "PART[,PART…]", value_delimiter = ',')]
    only: Vec<Part>,
    /// Repeat the departures of an earlier run [default: random, and printed]
    #[arg(long)]
    seed: Option<u64>,
    /// What carries the traffic: tcp, quic or memory
    #[arg(long, default_value_t)]
    transport: Transport,
    /// Runs at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count::<1024>, allow_hyphen_values = true)]
    jobs: Option<usize>,
    /// Replace files that are in the way, such as earlier measurements
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    runtime::run(LevelFilter::OFF, async |interrupt| {
        let seed = args.seed.unwrap_or_else(|| rand::random::<u32>().into());
        let paper = Paper::new(&args.only)?;
        let (backend, trials) = match args.backend {
            BackendName::Embedded => (
                Backend::Embedded(args.transport),
                paper.trials(args.cycles.unwrap_or(Paper::DEFAULT_CYCLES), seed)?,
            ),
            BackendName::Simulated => (
                Backend::Simulated,
                paper.simulated_trials(args.cycles, seed)?,
            ),
            _ => {
                return Err(bad_arguments(
                    "the paper's timings need the warp clock: use --backend embedded or simulated",
                ));
            }
        };
        let jobs = sweep::jobs(&backend, &trials, args.jobs)?;

        let name = args.backend.name();
        let blank = sweep::blank_results(&backend, name, args.transport, seed, Paper::OBJECT_BYTES);
        let results = |outcomes: &[Option<Outcome>], interrupted| Results {
            runs: Vec::from_iter(outcomes.iter().flatten().map(|o| o.run.clone())),
            interrupted,
            ..blank.clone()
        };
        let folder = OutputFolder::prepare(&args.out, args.force, &paper, &results(&[], true))?;
        let runs = trials.len();
        output::log(format_args!("seed {seed}: {runs} runs; Ctrl-C stops early"));
        let save = |outcomes: &[_]| folder.save_results(&results(outcomes, true));
        let swept = sweep::run(&backend, &trials, jobs, &interrupt, save).await;

        let stopped = interrupt.is_cancelled() || swept.failure.is_some();
        let results = results(&swept.outcomes, stopped);
        let outcomes = Vec::from_iter(swept.outcomes.iter().flatten());
        let table = paper::table(&outcomes)?;
        // Each is tried even if the other fails, so that the measurements reach somewhere.
        let saved = folder.save(&paper, &results, &outcomes, &table);
        print(&args, &results, &table)?;
        saved?;
        output::log(format_args!("wrote {}", folder.index().display()));

        swept.failure.map_or(Ok(()), Err)?;
        if let Some(reason) = outcomes.iter().find_map(|o| o.failure.as_ref()) {
            bail!("an object did not read back: {reason}");
        }
        ensure!(!stopped, "interrupted: these are the results so far");
        Ok(())
    })
}

fn print(args: &Args, results: &Results, table: &[Cell]) -> Result<()> {
    let count = |test: fn(&Cell) -> bool| table.iter().filter(|cell| test(cell)).count();
    let document = serde_json::json!({
        "seed": results.seed,
        "backend": results.backend,
        "interrupted": results.interrupted,
        "matching_paper": count(Cell::matches_paper),
        "intervals": count(|cell| cell.ci95.is_some()),
        "intervals_holding_model": count(|cell| cell.agrees == Some(true)),
        "table": table,
    });
    args.format.print(&document, folder::flat(table), || {
        let rows = output::table(&Cell::headings(results), table.iter().map(Cell::texts));
        format!("{rows}\n\n{}", output::hang("", &paper::verdict(table)))
    })
}
