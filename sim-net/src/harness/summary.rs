//! Setting what a run measured beside what the model predicts.

use anyhow::Result;
use planaria_coding::Code;
use planaria_controller::Clock;
use planaria_model::{Conditions, Rates, choose_threshold, predict};
use planaria_report::results::{Cycle, Run, Timeline};

use super::{Departures, Trial};

/// What came of a trial.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// Its totals, and the prediction.
    pub run: Run,
    /// The cycles that ended.
    pub cycles: Vec<Cycle>,
    /// Why an object that was not counted as lost failed to read back.
    pub failure: Option<String>,
}

pub(super) struct Measured {
    pub(super) clock: Clock,
    pub(super) cycles: Vec<Cycle>,
    /// Cycles that the end of a trace cut short. Their bytes and time count.
    pub(super) unfinished: Vec<Cycle>,
    pub(super) timeline: Timeline,
    pub(super) failed_attempts: u64,
    /// The size of one object, with its padding.
    pub(super) coded_bytes: u64,
    pub(super) wire_bytes: u64,
    pub(super) verified: bool,
    pub(super) failure: Option<String>,
}

pub(super) fn outcome(trial: &Trial, measured: Measured) -> Result<Outcome> {
    let Measured { clock, cycles, .. } = measured;
    let (design, linked) = (trial.design, trial.conditions.link().is_some());
    let conditions = match measured_mu(&cycles).filter(|_| clock == Clock::Real && !linked) {
        Some(mu) => {
            let rates = Rates::new(trial.conditions.rates().lambda(), mu)?;
            Conditions::new(rates, trial.conditions.timing())
        }
        None => trial.conditions,
    };
    let mut run = Run::new(
        &predict(design, &conditions)?,
        &conditions,
        trial.objects,
        measured.coded_bytes,
    );
    run.measure(
        &[&cycles[..], &measured.unfinished].concat(),
        trial.dependence(),
    );
    run.cycles = cycles.len() as u64;
    if clock == Clock::Real && linked {
        run.measured_repair_time = undisturbed_repair_time(&cycles, design.newcomers());
    }
    let best = choose_threshold(
        design.scheme(),
        design.params(),
        design.group(),
        &conditions,
        trial.floor,
    );
    run.optimal = best.ok().map(|best| best.prediction.design == design);
    run.min_mttdl = trial.floor;
    run.nodes = Some(trial.most_nodes());
    run.churn = Some(match &trial.departures {
        Departures::Random(churn) => churn.to_string(),
        Departures::Trace(_) => "trace".into(),
    });
    run.wire_bytes = measured.wire_bytes;
    run.verified = measured.verified;
    // Under the warp clock nobody leaves while bytes move, so a failure is the machine's doing.
    let overload = (clock == Clock::Warp && measured.failed_attempts > 0).then(|| format!("{} attempts at a repair failed, probably on an overloaded machine, so the payload may differ from its cost", measured.failed_attempts));
    run.caveat = overload.or(Code::new(design, Some(trial.content.size()))?.caveat());
    run.timeline = measured.timeline;
    Ok(Outcome {
        run,
        cycles,
        failure: measured.failure,
    })
}

/// Repairs that ended over all time spent repairing, which includes those that a loss cut short.
fn measured_mu(cycles: &[Cycle]) -> Option<f64> {
    let ended = cycles.iter().filter(|cycle| !cycle.lost).count() as f64;
    let time: f64 = cycles.iter().map(|cycle| cycle.repair_time).sum();
    (ended > 0.0 && time > 0.0).then(|| ended / time)
}

/// The link model predicts a repair that nobody leaves, so only such repairs are averaged.
fn undisturbed_repair_time(cycles: &[Cycle], newcomers: usize) -> Option<f64> {
    let undisturbed =
        |cycle: &&Cycle| cycle.departures == newcomers as u64 && cycle.wasted_bytes == 0;
    let times: Vec<_> = cycles
        .iter()
        .filter(undisturbed)
        .map(|cycle| cycle.repair_time)
        .collect();
    (!times.is_empty()).then(|| times.iter().sum::<f64>() / times.len() as f64)
}
