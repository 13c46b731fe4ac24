//! Running many trials while showing how far they have got.

use std::pin::pin;

use anyhow::{Error, Result, ensure};
use futures::StreamExt;
use indicatif::{MultiProgress, ProgressBar};
use planaria_controller::Clock;
use planaria_report::results::Results;
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Departures, Length, Outcome, Trial};
use planaria_wire::Transport;
use tokio_util::sync::CancellationToken;

use crate::{output, runtime};

/// Open files that the program needs for itself.
const SPARE_FILES: u64 = 32;

/// The result of a sweep. An outcome has the index of its trial, and is `None` if that did not end.
pub(crate) struct SweepResult {
    pub outcomes: Vec<Option<Outcome>>,
    /// What stopped it early, if it was not the user.
    pub failure: Option<Error>,
}

/// The results of a sweep on the back end of this `name`, before its first run.
pub(crate) fn blank_results(
    backend: &Backend,
    name: &str,
    transport: Transport,
    seed: u64,
    file_bytes: u64,
) -> Results {
    let clock = match backend.clock() {
        Clock::Warp => "warp",
        Clock::Real => "real",
    };
    let mut results = Results::new(seed, name, &transport.to_string(), clock, file_bytes);
    results
        .transport
        .take_if(|_| matches!(backend, Backend::Simulated));
    results
}

/// How many runs go at once: as asked, or one for each core, but no more than there are files for.
pub(crate) fn jobs(backend: &Backend, trials: &[Trial], asked: Option<usize>) -> Result<usize> {
    let limit = runtime::raise_open_files();
    let each = trials
        .iter()
        .map(|trial| backend.open_files(trial))
        .max()
        .unwrap_or(0)
        .max(1);
    let needed = each + SPARE_FILES;
    ensure!(
        needed <= limit,
        "this experiment may need {needed} open files, and the hard limit is {limit}: raise it \
         (ulimit -Hn, as root), lower -n, or use --transport memory"
    );
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Ok(asked
        .unwrap_or(cores)
        .min(((limit - SPARE_FILES) / each) as usize))
}

/// Runs the trials, and calls `ended` with all outcomes so far as each ends. A failure stops the
/// rest as an interruption does, so that what was measured is kept.
pub(crate) async fn run(
    backend: &Backend,
    trials: &[Trial],
    jobs: usize,
    interrupt: &CancellationToken,
    mut ended: impl FnMut(&[Option<Outcome>]) -> Result<()>,
) -> SweepResult {
    let (stop, display) = (interrupt.child_token(), MultiProgress::new());
    let bars: Vec<_> = trials.iter().map(|_| std::cell::OnceCell::new()).collect();
    let progress = |index: usize, cycles: usize| {
        let bar = bars[index].get_or_init(|| display.add(bar(trials, index)));
        bar.set_position(cycles as u64);
    };
    let mut swept = SweepResult {
        outcomes: vec![None; trials.len()],
        failure: None,
    };
    let mut runs = pin!(backend.sweep(trials, jobs, &stop, &progress));
    while let Some((index, outcome)) = runs.next().await {
        bars[index]
            .get()
            .into_iter()
            .for_each(ProgressBar::finish_and_clear);
        let kept = outcome.and_then(|outcome| {
            let cycles = outcome.run.cycles;
            if cycles == 0 && stop.is_cancelled() {
                return Ok(());
            }
            display
                .suspend(|| output::log(format_args!("{}: {cycles} cycles", label(trials, index))));
            swept.outcomes[index] = Some(outcome);
            ended(&swept.outcomes)
        });
        if let Err(error) = kept {
            stop.cancel();
            swept.failure.get_or_insert(error);
        }
    }
    swept
}

fn label(trials: &[Trial], index: usize) -> String {
    let design = trials[index].design;
    format!(
        "[{}/{}] {} at τ = {}",
        index + 1,
        trials.len(),
        design.scheme(),
        design.tau()
    )
}

fn bar(trials: &[Trial], index: usize) -> ProgressBar {
    let trial = &trials[index];
    let (bar, template) = match (&trial.departures, trial.length) {
        (Departures::Random(_), Length::Cycles(cycles)) => (
            ProgressBar::new(cycles.max(trial.objects) as u64),
            "{prefix:26} {wide_bar} {pos}/{len} cycles",
        ),
        _ => (ProgressBar::no_length(), "{prefix:26} {pos} cycles"),
    };
    bar.with_style(output::bar_style(template))
        .with_prefix(label(trials, index))
}
