//! `planaria paper`: the paper's figures and table, from the model and from runs of a cluster.

mod folder;

use std::path::PathBuf;

use anyhow::Result;
use planaria::internal::{Sweep, bad_arguments, count, hang, seed_or_random, table};
use planaria::{Results, Transport};
use planaria_report::internal::{Paper, table_cells, table_headings};
use planaria_report::paper::{self, Cell, Part};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::internal::{PAPER_OBJECT_BYTES, paper_trials};
use tracing::level_filters::LevelFilter;

use self::folder::OutputFolder;
use crate::output::{self, Format};
use crate::{progress, runtime};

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
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    #[arg(hide_possible_values = true)]
    backend: planaria::Backend,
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
        let seed = seed_or_random(args.seed);
        let paper = Paper::new(&args.only)?;
        let backend = match args.backend {
            planaria::Backend::Embedded => Backend::Embedded(args.transport),
            planaria::Backend::Simulated => Backend::Simulated,
            _ => {
                return Err(bad_arguments(
                    "the paper's timings need the warp clock: use --backend embedded or simulated",
                ));
            }
        };
        let trials = paper_trials(&paper, &backend, args.cycles, seed)?;
        let runs = trials.len();
        let mut sweep = Sweep::new(backend, trials, args.jobs, seed, PAPER_OBJECT_BYTES)?;
        let folder = OutputFolder::prepare(&args.out, args.force, &paper, &sweep.results)?;
        output::log(format_args!("seed {seed}: {runs} runs; Ctrl-C stops early"));
        let save = |results: &Results| folder.save_results(results);
        sweep.run(&interrupt, &progress::monitor(), save).await;

        let cells = table_cells(&Vec::from_iter(sweep.outcomes.values()))?;
        // Each is tried even if the other fails, so that the measurements reach somewhere.
        let saved = folder.save(&paper, &sweep, &cells);
        print(&args, &sweep.results, &cells).and(saved)?;
        output::log(format_args!("wrote {}", folder.index().display()));
        sweep.verdict()
    })
}

fn print(args: &Args, results: &Results, cells: &[Cell]) -> Result<()> {
    let count = |test: fn(&Cell) -> bool| cells.iter().filter(|cell| test(cell)).count();
    let document = serde_json::json!({
        "seed": results.seed,
        "backend": results.backend,
        "interrupted": results.interrupted,
        "matching_paper": count(Cell::matches_paper),
        "intervals": count(|cell| cell.ci95.is_some()),
        "intervals_holding_model": count(|cell| cell.agrees == Some(true)),
        "table": cells,
    });
    let rows = table(&table_headings(results), cells.iter().map(Cell::texts));
    let text = format!("{rows}\n\n{}", hang("", &paper::verdict(cells)));
    args.format.print(&document, folder::flat(cells), text)
}
