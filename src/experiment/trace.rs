//! The replays that an experiment on a trace is judged by, and what is saved of that trace.

use anyhow::{Result, anyhow};
use planaria_model::Margins;
use planaria_report::trace::refutes;
use planaria_sim_net::harness::Trial;

use crate::replays::{Candidate, Replayer};
use crate::{Monitor, ReplayOptions, Run, TraceRecord};

/// The trace of `trial`, if it has one, with each method's figures beside those of `runs`. All runs
/// share that trial's trace and settings, and each is told what its replay says of it.
pub(super) fn record(
    trial: &Trial,
    runs: &mut [Run],
    monitor: &Monitor,
) -> Result<Option<TraceRecord>> {
    let Some(trace) = trial.trace() else {
        return Ok(None);
    };
    let is_simulated = runs.iter().any(|run| run.simulated);
    // Objects that share links slow each other down, so a replay must then have as many.
    let has_own_objects = is_simulated || trial.conditions.link().is_some();
    let options = ReplayOptions {
        returns: trial.returns,
        placement: Some(trial.placement),
        objects: has_own_objects.then_some(trial.objects),
        // With the runs' own seed, the replay would share some of their luck.
        seed: Some(!trial.seed),
        ..ReplayOptions::default()
    };
    let replayer = Replayer::new(trace.clone(), trial.design.params().n(), &options, monitor);
    let candidate = |run: &&mut Run| -> Result<Candidate> {
        let (design, alone) = run.model_inputs().map_err(|problem| anyhow!(problem))?;
        let conditions = alone.conditions().with_grace(trial.grace);
        let chain = replayer.chain(conditions, Margins::default())?;
        let mix = chain.predict_mix(design, run.start_chance.clone())?;
        Ok((chain, mix))
    };
    // A replay goes by thresholds, so it says nothing of a policy or a period.
    let is_judged = |run: &&mut Run| run.measured_rate.is_some() && run.follows_threshold();
    let runs = Vec::from_iter(runs.iter_mut().filter(is_judged));
    let candidates = runs.iter().map(candidate).collect::<Result<Vec<_>>>()?;
    let as_replay =
        |(run, it): (&&mut Run, _)| replayer.judge(it, run.figures().unwrap_or_default());
    let replayed = match is_simulated {
        true => runs.iter().zip(&candidates).map(as_replay).collect(),
        false => replayer.run(&candidates),
    };

    let mut record = trace.record(trial.conditions.burst_window());
    for (run, replayed) in runs.into_iter().zip(replayed?) {
        let mut comparison = replayed.comparison;
        let replay = comparison.replay;
        if !is_simulated {
            comparison.daemons = run.figures();
            run.replay_rate = Some(replay.rate * run.coded_bytes as f64);
            run.replay_losses = Some(replay.losses * run.objects as f64);
        }
        run.mttdl_refuted = refutes(replay, comparison.paper, replayed.objects);
        let cause = || replayer.loss_cause(&replayed.model, replayed.mix.prediction.design);
        run.loss_cause = (run.losses > 0 || replay.losses > 0.0).then(cause);
        if let Some(caveat) = run.caveat.as_mut().filter(|_| comparison.mttdl_refuted) {
            *caveat += "; the replay refutes the MTTDL";
        }
        record.designs.push(comparison);
    }
    Ok(Some(record))
}
