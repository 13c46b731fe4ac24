//! Running many trials, and telling how far they have got.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::pin::pin;

use anyhow::{Result, ensure};
use futures::StreamExt;
use planaria_controller::Clock;
use planaria_report::experiment::Outcome;
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Departures, Length, Trial};
use tokio_util::sync::CancellationToken;

use crate::runtime::{cores, raise_open_files};
use crate::{Event, Monitor, Results, Transport, Unit};

/// Open files that the program needs for itself.
const SPARE_FILES: u64 = 32;

/// Trials, and what has come of them.
pub struct Sweep {
    pub(super) backend: Backend,
    pub(super) trials: Vec<Trial>,
    jobs: usize,
    /// The runs that have ended. They count as interrupted until all have.
    pub results: Results,
    /// The outcome of each of those runs, by the index of its trial.
    pub outcomes: BTreeMap<usize, Outcome>,
    /// What stopped it early, if it was not the user.
    pub failure: Option<anyhow::Error>,
}

/// A random seed fits a double, so that every reader of the JSON gets it back exactly.
pub fn seed_or_random(seed: Option<u64>) -> u64 {
    seed.unwrap_or_else(|| rand::random::<u32>().into())
}

impl Sweep {
    /// As many runs go at once as `jobs` says, or one for each core, but no more than there are
    /// open files for.
    pub fn new(
        backend: Backend,
        trials: Vec<Trial>,
        jobs: Option<usize>,
        seed: u64,
        file_bytes: u64,
    ) -> Result<Self> {
        let limit = raise_open_files();
        let each = trials.iter().map(|trial| backend.open_files(trial));
        let each = each.fold(1, u64::max);
        let needed = each + SPARE_FILES;
        ensure!(
            needed <= limit,
            "this experiment may need {needed} open files, and the hard limit is {limit}: raise it \
             (ulimit -Hn, as root), lower -n, or use --transport memory"
        );
        let room = ((limit - SPARE_FILES) / each) as usize;

        let (name, transport) = match backend {
            Backend::Embedded(transport) => ("embedded", Some(transport)),
            Backend::Process(transport, _) => ("process", Some(transport)),
            Backend::Docker(_) => ("docker", Some(Transport::Tcp)),
            _ => ("simulated", None),
        };
        let clock = match backend.clock() {
            Clock::Warp => "warp",
            Clock::Real => "real",
        };
        let mut results = Results::new(seed, name, "", clock, file_bytes);
        (results.transport, results.interrupted) = (transport.map(|it| it.to_string()), true);
        Ok(Self {
            backend,
            trials,
            jobs: jobs.unwrap_or_else(cores).min(room),
            results,
            outcomes: BTreeMap::new(),
            failure: None,
        })
    }

    /// Runs the trials, and calls `save` as each ends. A failure stops the rest as an interruption
    /// does, so that what was measured is kept.
    pub async fn run(
        &mut self,
        interrupt: &CancellationToken,
        monitor: &Monitor,
        mut save: impl FnMut(&Results) -> Result<()>,
    ) {
        let (trials, stop) = (&self.trials, interrupt.child_token());
        let tasks = RefCell::new(BTreeMap::new());
        let progress = |index: usize, cycles: usize| {
            let start = || monitor.task(label(trials, index), Unit::Cycles, length(&trials[index]));
            let mut tasks = tasks.borrow_mut();
            let task = tasks.entry(index).or_insert_with(start);
            task.update(|_| cycles as u64);
        };
        let mut runs = pin!(self.backend.run_all(trials, self.jobs, &stop, &progress));
        while let Some((index, outcome)) = runs.next().await {
            tasks.borrow_mut().remove(&index);
            let kept = outcome.and_then(|outcome| {
                let (label, cycles) = (label(trials, index), outcome.run.cycles);
                if cycles == 0 && stop.is_cancelled() {
                    return Ok(());
                }
                monitor.tell(Event::Note(&format!("{label}: {cycles} cycles")));
                self.outcomes.insert(index, outcome);
                self.results.runs = self.outcomes.values().map(|it| it.run.clone()).collect();
                self.results.set_savings();
                save(&self.results)
            });
            if let Err(error) = kept {
                stop.cancel();
                self.failure.get_or_insert(error);
            }
        }
        self.results.interrupted = stop.is_cancelled();
    }

    /// Fails unless every trial ran to its end, and every object that was not lost read back.
    pub fn verdict(self) -> Result<()> {
        self.failure.map_or(Ok(()), Err)?;
        if let Some(reason) = self.outcomes.values().find_map(|it| it.failure.as_ref()) {
            anyhow::bail!("an object did not read back: {reason}");
        }
        let stopped = self.results.interrupted;
        ensure!(!stopped, "interrupted: these are the results so far");
        Ok(())
    }
}

fn label(trials: &[Trial], index: usize) -> String {
    format!("[{}/{}] {}", index + 1, trials.len(), trials[index].label())
}

/// How many cycles a trial has, if that is known beforehand.
fn length(trial: &Trial) -> Option<u64> {
    match (&trial.departures, trial.length) {
        (Departures::Random(_), Length::Cycles(cycles)) => Some(cycles.max(trial.objects) as u64),
        _ => None,
    }
}
