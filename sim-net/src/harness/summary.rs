//! Setting what a run measured beside what the model predicts.

use anyhow::Result;
use planaria_coding::Code;
use planaria_controller::Clock;
use planaria_model::Conditions;
use planaria_model::units::format_link_rate;
use planaria_report::results::{Cycle, Run};
use planaria_report::statistics::{self, Dependence};

use super::ledger::Ledger;
use super::{Departures, Trial};

const WINDOWS: usize = 8;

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

/// What a run counts besides its ledger.
#[derive(Default)]
pub(super) struct Measured {
    /// Cycles that the end of a trace cut short. Their bytes and time count.
    pub(super) unfinished: Vec<Cycle>,
    /// The size of one object, with its padding.
    pub(super) coded_bytes: u64,
    pub(super) wire_bytes: u64,
    /// How many objects read back whole.
    pub(super) verified: usize,
    pub(super) failure: Option<String>,
    pub(super) simulated: bool,
}

pub(super) fn outcome(
    trial: &Trial,
    clock: Clock,
    ledger: Ledger,
    measured: Measured,
) -> Result<Outcome> {
    let (cycles, failures) = (ledger.cycles, ledger.failures);
    let (design, linked) = (trial.design, trial.conditions.link().is_some());
    let model = match measured_mu(&cycles).filter(|_| clock == Clock::Real && !linked) {
        Some(mu) => trial.model()?.at_mu(mu)?,
        None => trial.model()?,
    };
    let mix = model.predict_mix(design, trial.start_chances.clone())?;
    let (prediction, conditions) = (mix.prediction, *model.conditions());
    let mut run = Run::new(
        &prediction,
        &conditions,
        trial.objects,
        measured.coded_bytes,
    );
    let all = [&cycles[..], &measured.unfinished].concat();
    run.measure(&all, trial.dependence());
    if run.ci95.is_none()
        && run.payload_bytes > 0
        && matches!(trial.departures, Departures::Trace(_))
    {
        run.ci95 = interval_over_windows(&all, &run);
    }
    run.cycles = cycles.len() as u64;
    if clock == Clock::Real && linked {
        run.measured_repair_time = undisturbed_repair_time(&cycles, design.newcomers());
    }
    let (scheme, params) = (design.scheme(), design.params());
    let best = model.choose_threshold(scheme, params, design.group(), trial.floor);
    let is_plain = mix.start_chances.is_empty();
    run.optimal = (best.ok()).map(|best| is_plain && best.prediction.design == design);
    run.min_mttdl = trial.floor;
    run.nodes = Some(trial.most_nodes());
    run.churn = Some(match &trial.departures {
        Departures::Random(churn) => churn.to_string(),
        Departures::Trace(_) => "trace".into(),
    });
    run.wire_bytes = measured.wire_bytes;
    run.verified = measured.verified == trial.objects;
    // Under the warp clock nobody leaves while bytes move, so a failure is the machine's doing.
    let overload = (clock == Clock::Warp && failures > 0).then(|| {
        format!(
            "{failures} attempts at a repair failed, probably on an overloaded machine, so the \
             payload may differ from its cost"
        )
    });
    let code = Code::new(design, Some(trial.content.size()))?.caveat();
    let caveats = [overload, code, left_out(trial, conditions, &run)];
    run.caveat = caveats
        .into_iter()
        .flatten()
        .reduce(|all, next| all + "; " + &next);
    run.timeline = ledger.timeline;
    let time = run.elapsed * trial.objects as f64;
    let extras = run.extras_mut();
    (extras.simulated, extras.start_chance) = (measured.simulated, mix.start_chances);
    (extras.grace, extras.returns) = ((clock == Clock::Warp).then_some(trial.grace), trial.returns);
    extras.unreadable = (time > 0.0).then(|| ledger.unreadable_time / time);
    Ok(Outcome {
        run,
        cycles,
        failure: measured.failure,
    })
}

/// The interval for a trace in which an object has too few cycles for batches of them. Equal parts
/// of the trace stand in for those, each with the payload of the cycles that ended in it.
fn interval_over_windows(cycles: &[Cycle], run: &Run) -> Option<[f64; 2]> {
    let end = |cycle: &Cycle| cycle.start + cycle.length;
    let span = cycles.iter().map(end).reduce(f64::max)?;
    let mut windows = [Cycle {
        length: run.elapsed / WINDOWS as f64,
        ..Cycle::default()
    }; WINDOWS];
    for cycle in cycles {
        let window = (end(cycle) / span * WINDOWS as f64) as usize;
        windows[window.min(WINDOWS - 1)].payload_bytes += cycle.payload_bytes;
    }
    statistics::rate(&windows, Dependence::Independent)?.ci95
}

/// What the prediction leaves out, if anything, and the figures with it.
fn left_out(trial: &Trial, conditions: Conditions, run: &Run) -> Option<String> {
    let mut measured = trial.clone();
    measured.conditions = conditions;
    let (fuller, added) = measured.fuller_prediction()?;
    Some(format!(
        "the prediction is the plain model's. With {added} it is {}, and an MTTDL of {}",
        format_link_rate(fuller.rate * run.coded_bytes as f64),
        fuller.mttdl
    ))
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
