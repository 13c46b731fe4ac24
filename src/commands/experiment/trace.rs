//! What is saved of the trace that an experiment replayed.

use anyhow::{Result, anyhow};
use planaria_report::results::Run;
use planaria_report::trace::{Figures, TraceRecord};
use planaria_sim_net::harness::{Departures, Trial};

use crate::replays::{Candidate, Replayer};

/// The trace of `trial`, if it has one, with each method's figures beside those of `runs`. All runs
/// share that trial's trace and settings.
pub(super) fn record(trial: &Trial, runs: &[Run]) -> Result<Option<TraceRecord>> {
    let Departures::Trace(trace) = &trial.departures else {
        return Ok(None);
    };
    let replayer = Replayer {
        trace: trace.clone(),
        returns: trial.returns,
        placement: trial.placement,
        objects: Replayer::default_objects(trace, trial.design.params().n()),
        // With the runs' own seed, the replay would share some of their luck.
        seed: !trial.seed,
    };
    let candidate = |run: &Run| -> Result<Candidate> {
        let (design, alone) = run.model_inputs().map_err(|problem| anyhow!(problem))?;
        let chain = trace.model(alone.conditions().with_grace(trial.grace))?;
        let mix = chain.predict_mix(design, run.extras().start_chance.clone())?;
        Ok((chain, mix))
    };
    let runs = Vec::from_iter(runs.iter().filter(|run| run.measured_rate.is_some()));
    let candidates = runs.iter().copied().map(candidate);
    let candidates = candidates.collect::<Result<Vec<_>>>()?;

    let mut record = trace.record(trial.conditions.burst_window());
    if runs.iter().any(|run| run.extras().simulated) {
        for (run, (chain, mix)) in runs.into_iter().zip(&candidates) {
            let mut comparison = replayer.predictions(chain, mix)?;
            comparison.replay = figures(run);
            record.designs.push(comparison);
        }
    } else {
        for (run, mut replayed) in runs.into_iter().zip(replayer.run(&candidates)?) {
            replayed.comparison.daemons = Some(figures(run));
            record.designs.push(replayed.comparison);
        }
    }
    Ok(Some(record))
}

/// What a run counted, for one object.
fn figures(run: &Run) -> Figures {
    let in_files = |bytes: f64| bytes / run.coded_bytes as f64;
    let mut figures = Figures::default();
    figures.rate = in_files(run.measured_rate.unwrap_or_default());
    figures.ci95 = run.ci95.map(|ends| ends.map(in_files));
    figures.losses = run.losses as f64 / run.objects as f64;
    figures.unreadable = run.extras().unreadable;
    figures
}
