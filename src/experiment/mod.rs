//! Churning a cluster, and setting the bytes that it moved beside the model's prediction.

mod docker;
mod options;
mod reads;
pub(crate) mod sweep;
mod table;
mod trace;
mod trials;

use std::fmt;

use anyhow::Result;
use planaria_sim_net::backend;
use planaria_sim_net::harness::{Content, Trial};
use planaria_sim_net::trace::Reading;
use serde::Serialize;
use tokio_util::sync::CancellationToken;

pub use self::options::{Backend, ExperimentOptions};
use self::sweep::{Sweep, seed_or_random};
use crate::error::bad_arguments;
use crate::options::announce;
use crate::runtime::new_runtime;
use crate::{Cycle, Error, Monitor, Results, Run, Transport, rows, shared_links};

/// What [`experiment`] measured.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Measurements {
    /// How it was started, its runs and any trace.
    #[serde(flatten)]
    pub results: Results,
    /// The repair cycles of each run.
    #[serde(skip)]
    pub cycles: Vec<Vec<Cycle>>,
    /// Warnings about the designs.
    #[serde(skip)]
    pub warnings: Vec<String>,
    /// Warnings about the options and the trace, which the monitor heard as they arose.
    #[serde(skip)]
    pub input_warnings: Vec<String>,
}

impl fmt::Display for Measurements {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&table::of(&self.results))?;
        formatter.write_str(&reads::table(&self.results))
    }
}

/// Churns a cluster, and sets the bytes that repair moved beside the prediction. If it is cancelled
/// or fails on the way, [`Error::Unfinished`] has what it measured. If its policy fails,
/// [`Error::Policy`] has that too.
///
/// It raises this process's limit on open files to the hard limit, since daemons need many sockets.
/// [`Backend::Docker`] erases the project's nodes, after a warning and ten seconds if they hold data.
pub fn experiment(options: &ExperimentOptions, monitor: &Monitor) -> Result<Measurements, Error> {
    new_runtime(None)?.block_on(async {
        let mut setup = Setup::new(options, monitor).await?;
        setup.announce(&monitor.stop).await?;
        setup.sweep.run(&monitor.stop, monitor, |_| Ok(())).await;
        let measured = setup.measurements();
        match setup.sweep.verdict() {
            Ok(()) => Ok(measured),
            Err(error) => Err(match error.downcast() {
                Ok(failure) => Error::Policy(failure, measured.into()),
                Err(error) => Error::Unfinished(format!("{error:#}"), measured.into()),
            }),
        }
    })
}

/// The stages of an experiment, between which the command checks and writes its files.
pub struct Setup {
    /// Its trials.
    pub sweep: Sweep,
    /// What each object holds.
    pub content: Content,
    reading: Option<Reading>,
    monitor: Monitor,
}

impl Setup {
    /// Checks the options and makes the trials. It starts nothing.
    pub async fn new(options: &ExperimentOptions, monitor: &Monitor) -> Result<Self> {
        options.check()?;
        let (seed, monitor) = (seed_or_random(options.seed), monitor.for_one_call());
        (options.trace).warn_if_ignored(&[("--returns", options.returns)], &monitor);
        options.model.warn_if_mu_ignored(&monitor);
        let backend = backend(options).await?;
        let content = options.content()?;
        let reading = options.trace.read(options.nodes, false, &monitor)?;
        let trials = trials::from(
            options,
            &backend,
            &content,
            reading.as_ref(),
            seed,
            &monitor,
        )?;
        reads::check(&trials, &backend, &monitor)?;
        Ok(Self {
            sweep: Sweep::new(backend, trials, options.jobs, seed, content.size())?,
            content,
            reading,
            monitor,
        })
    }

    /// Says how the trace was read, and gives the owner of a cluster with data time to interrupt.
    pub async fn announce(&self, interrupt: &CancellationToken) -> Result<()> {
        let monitor = &self.monitor;
        self.reading.iter().for_each(|it| announce(it, monitor));
        docker::warn_of_other_objects(&self.sweep.backend, interrupt, monitor).await
    }

    /// What the sweep measured. On a trace this takes replays, which its runs are judged by.
    pub fn measurements(&self) -> Measurements {
        let (sweep, mut results, monitor) =
            (&self.sweep, self.sweep.results.clone(), &self.monitor);
        if !results.interrupted {
            match trace::record(&sweep.trials[0], &mut results.runs, monitor) {
                Ok(record) => results.trace = record,
                Err(error) => monitor.warn(format_args!("the trace is left out: {error:#}")),
            }
        }
        for run in &mut results.runs {
            run.mttdl_refuted = run.refutes_mttdl();
            let inputs = run.model_inputs().ok().filter(|_| run.follows_threshold());
            run.offered_load = inputs.and_then(|(it, model)| model.offered_load(it));
        }
        let leading = leading_warnings(&results.runs).into_iter();
        let risks = leading.chain(results.runs.iter().filter_map(risk));
        let broken_floors = sweep.trials.iter().filter_map(broken_floor);
        Measurements {
            cycles: Vec::from_iter(sweep.outcomes.values().map(|it| it.cycles.clone())),
            warnings: risks.chain(broken_floors).collect(),
            input_warnings: monitor.warnings(),
            results,
        }
    }
}

/// The losses, and a load that the links cannot carry.
fn leading_warnings(runs: &[Run]) -> Vec<String> {
    let losses = runs.iter().filter_map(Run::loss_warning);
    losses
        .chain(shared_links::overload(runs.iter().map(Into::into)))
        .collect()
}

/// The warning that `predict` gives for a threshold that was picked for its cost alone.
fn risk(run: &Run) -> Option<String> {
    let cheapest = run.optimal == Some(true) && run.min_mttdl.is_none() && !run.mttdl_refuted;
    rows::risk(&run.prediction().filter(|_| cheapest)?)
}

/// A warning if what the table's MTTDL leaves out takes a run under its floor.
fn broken_floor(trial: &Trial) -> Option<String> {
    let (floor, (fuller, added)) = (trial.floor?, trial.fuller_prediction()?);
    (!fuller.mttdl.meets(floor)).then(|| {
        format!(
            "with {added}, {} has an MTTDL of {}, which is under the floor",
            trial.label(),
            fuller.mttdl
        )
    })
}

async fn backend(options: &ExperimentOptions) -> Result<backend::Backend> {
    use backend::Backend::{Docker, Embedded, Process, Simulated};
    match (options.backend, options.transport) {
        (Backend::Process | Backend::Docker, _) if options.policy.is_some() => {
            Err(bad_arguments(backend::Backend::NO_POLICY))
        }
        (Backend::Docker, _) if !options.repair_every.is_empty() => {
            Err(bad_arguments(backend::Backend::NO_PERIOD))
        }
        (Backend::Docker, _) => docker::project(options).await.map(Docker),
        _ if options.project.is_some() => Err(bad_arguments("--project needs --backend docker")),
        (Backend::Embedded, transport) => Ok(Embedded(transport)),
        (Backend::Simulated, _) if options.recovered.is_some() => Err(bad_arguments(
            "a simulation has no bytes to recover: drop --recovered, or use --backend embedded",
        )),
        (Backend::Simulated, _) => Ok(Simulated),
        (_, Transport::Memory) => Err(bad_arguments(
            "the memory transport cannot leave its process: use tcp or quic, or --backend embedded",
        )),
        (Backend::Process, transport) => {
            let program = options.program.clone().unwrap_or("planaria".into());
            Ok(Process(transport, program))
        }
    }
}
