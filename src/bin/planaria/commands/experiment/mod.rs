//! `planaria experiment`: churn a cluster, and set the bytes that it moved beside the model's prediction.

pub(crate) mod files;

use anyhow::{Context, Result};
use planaria::internal::Setup;
use planaria::units::format_size;
use planaria::{Backend, ExperimentOptions, Measurements};
use planaria_report::experiment::write_runs_csv;
use tracing::level_filters::LevelFilter;

use self::files::Files;
use crate::output::{self, Format};
use crate::{progress, runtime};

#[derive(clap::Args, Debug)]
#[command(after_help = "\
By default: 4 MiB of random data, (30,20,25), rho = 1e-4 and the fixed timing, for d-mbr, c-msr and \
d-mbcr each at its cheapest threshold, with eager d-rs as the baseline.

The real-time back ends default to 1 MiB, (12,6,10), 16 nodes, the continuing timing and a departure rate \
that ends in a few minutes. They compare with the prediction at the repair rate that they measure.")]
pub(crate) struct Args {
    #[command(flatten)]
    options: ExperimentOptions,
    #[command(flatten)]
    files: Files,
    #[command(flatten)]
    format: Format,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (mut options, files, monitor) = (args.options, args.files, progress::monitor());
    if options.backend == Backend::Process {
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        options.program = Some(program);
    }
    // Departures are the point here, so the warnings that they cause are not news.
    runtime::run(LevelFilter::OFF, async |interrupt| {
        let mut setup = Setup::new(&options, &monitor).await?;
        let (seed, size) = (setup.sweep.results.seed, format_size(setup.content.size()));
        files
            .check(&options.recovered, &setup.content, seed)
            .await?;
        setup.announce(&interrupt).await?;
        let name = &setup.sweep.results.backend;
        output::log(format_args!(
            "seed {seed}: {size} on the {name} back end; Ctrl-C stops early"
        ));
        let sweep = &mut setup.sweep;
        sweep
            .run(&interrupt, &monitor, |it| files.save_results(it))
            .await;

        if !sweep.results.runs.is_empty() || sweep.failure.is_none() {
            let measured = setup.measurements();
            // Each is tried even if the other fails, so that the measurements reach somewhere.
            let saved = files.save(&measured.results, &setup.sweep);
            print(args.format, &measured).and(saved)?;
            measured.warnings.iter().for_each(output::warn);
        }
        setup.sweep.verdict()
    })
}

fn print(format: Format, measured: &Measurements) -> Result<()> {
    if format.json {
        output::json(measured)
    } else if format.csv {
        let mut csv = Vec::new();
        write_runs_csv(&measured.results, &mut csv)?;
        output::write(&csv)
    } else {
        output::line(measured)
    }
}
