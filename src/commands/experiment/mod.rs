//! `planaria experiment`: churn a cluster, and set the bytes that it moved beside the model's prediction.

mod args;
mod docker;
pub(crate) mod files;
mod table;
mod trace;
mod trials;

use anyhow::{Context, Result, bail, ensure};
use planaria_model::units::format_size;
use planaria_report::results::{self, Results, Run};
use planaria_report::trace::Experiment;
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Outcome, Trial};
use planaria_wire::Transport;
use tracing::level_filters::LevelFilter;

pub(crate) use self::args::{Args, BackendName};
use crate::exit::bad_arguments;
use crate::{output, predictions, runtime, sweep, trace_flags};

pub(crate) fn run(args: Args) -> Result<()> {
    // Departures are the point here, so the warnings that they cause are not news.
    runtime::run(LevelFilter::OFF, async |interrupt| {
        // It fits a double, so that every reader of the JSON gets it back exactly.
        let seed = args.seed.unwrap_or_else(|| rand::random::<u32>().into());
        let backend = backend(&args).await?;
        let content = args.content()?;
        let reading = args.trace.read(args.nodes)?;
        let trials = trials::from(&args, &backend, &content, reading.as_ref(), seed)?;
        let jobs = sweep::jobs(&backend, &trials, args.jobs)?;
        args.files.check(&content, seed).await?;
        reading.iter().for_each(trace_flags::announce);
        docker::warn_of_other_objects(&backend, &interrupt).await?;

        let name = args.backend.name();
        let blank = sweep::blank_results(&backend, name, args.transport, seed, content.size());
        let results = |outcomes: &[Option<Outcome>], interrupted| Results {
            runs: outcomes
                .iter()
                .flatten()
                .map(|outcome| outcome.run.clone())
                .collect(),
            interrupted,
            ..blank.clone()
        };
        let size = format_size(content.size());
        output::log(format_args!(
            "seed {seed}: {size} on the {name} back end; Ctrl-C stops early"
        ));
        let save = |outcomes: &[_]| args.files.save_results(&results(outcomes, true).into());
        let swept = sweep::run(&backend, &trials, jobs, &interrupt, save).await;

        let results = results(
            &swept.outcomes,
            interrupt.is_cancelled() || swept.failure.is_some(),
        );
        if !results.runs.is_empty() || swept.failure.is_none() {
            let mut experiment = Experiment::from(results.clone());
            if !results.interrupted && (args.format.json || args.files.keep_the_trace()) {
                match trace::record(&trials[0], &results.runs) {
                    Ok(record) => experiment.trace = record,
                    Err(error) => output::warn(format_args!("the trace is left out: {error:#}")),
                }
            }
            // Each is tried even if the other fails, so that the measurements reach somewhere.
            let saved = args.files.save(&experiment, &swept.outcomes);
            print(&args, &experiment).and(saved)?;
            results.runs.iter().filter_map(risk).for_each(output::warn);
            trials
                .iter()
                .filter_map(broken_floor)
                .for_each(output::warn);
        }
        swept.failure.map_or(Ok(()), Err)?;
        if let Some(reason) = swept
            .outcomes
            .iter()
            .flatten()
            .find_map(|o| o.failure.as_ref())
        {
            bail!("an object did not read back: {reason}");
        }
        ensure!(
            !results.interrupted,
            "interrupted: these are the results so far"
        );
        Ok(())
    })
}

/// The warning that `predict` gives for a threshold that was picked for its cost alone.
fn risk(run: &Run) -> Option<String> {
    let cheapest = run.optimal == Some(true) && run.min_mttdl.is_none();
    predictions::risk(&run.prediction().filter(|_| cheapest)?)
}

/// A warning if what the table's MTTDL leaves out takes a run under its floor.
fn broken_floor(trial: &Trial) -> Option<String> {
    let (floor, (fuller, added)) = (trial.floor?, trial.fuller_prediction()?);
    (!fuller.mttdl.meets(floor)).then(|| {
        format!(
            "with {added}, {} at τ = {} has an MTTDL of {}, which is under the floor",
            trial.design.scheme(),
            trial.design.tau(),
            fuller.mttdl
        )
    })
}

async fn backend(args: &Args) -> Result<Backend> {
    match (args.backend, args.transport) {
        (BackendName::Docker, _) => docker::project(args).await.map(Backend::Docker),
        _ if args.project.is_some() => Err(bad_arguments("--project needs --backend docker")),
        (BackendName::Embedded, transport) => Ok(Backend::Embedded(transport)),
        (BackendName::Simulated, _) if args.files.recovered.is_some() => Err(bad_arguments(
            "a simulation has no bytes to recover: drop --recovered, or use --backend embedded",
        )),
        (BackendName::Simulated, _) => Ok(Backend::Simulated),
        (_, Transport::Memory) => Err(bad_arguments(
            "the memory transport cannot leave its process: use tcp or quic, or --backend embedded",
        )),
        (BackendName::Process, transport) => {
            let program = std::env::current_exe().context("cannot find this program's own file")?;
            Ok(Backend::Process(transport, program))
        }
    }
}

fn print(args: &Args, experiment: &Experiment) -> Result<()> {
    let results = &experiment.results;
    if args.format.json {
        output::json(experiment)
    } else if args.format.csv {
        let mut csv = Vec::new();
        results::write_runs_csv(results, &mut csv)?;
        output::write(&csv)
    } else {
        output::line(table::of(results))
    }
}
