//! Setting what a run measured beside what the model predicts.

use anyhow::Result;
use planaria_coding::Code;
use planaria_controller::Clock;
use planaria_model::Conditions;
use planaria_model::units::format_link_rate;
use planaria_report::experiment::{Cycle, Outcome, Run, Sampling};
use planaria_report::statistics::{self, Dependence};

use super::ledger::Ledger;
use super::{Cluster, Departures, Trial, policy, strata};

/// How many parts [`interval_over_windows`] cuts a trace into.
const WINDOWS: usize = 8;
/// Pauses lower the rate on shared links. A run says so if they are more than this share of its time.
const NOTABLE_PAUSE: f64 = 0.02;

/// What a run counts besides its ledger.
#[derive(Default)]
pub(super) struct Measured {
    /// Cycles that the end of a trace cut short. Their bytes and time count.
    pub(super) unfinished: Vec<Cycle>,
    /// The size of one object, with its padding.
    pub(super) coded_bytes: u64,
    pub(super) wire_bytes: u64,
    /// The share of the time for which departures were held back.
    pub(super) paused_share: f64,
    /// How many objects read back whole.
    pub(super) verified: usize,
    pub(super) failure: Option<String>,
}

/// Sums up a run on a cluster of type `C`.
pub(super) fn outcome<C: Cluster>(
    trial: &Trial,
    ledger: Ledger,
    measured: Measured,
) -> Result<Outcome> {
    let (design, objects, cycles) = (trial.design, trial.objects, ledger.cycles);
    let (in_real_time, linked) = (C::CLOCK == Clock::Real, trial.conditions.link().is_some());
    let model = match measured_mu(&cycles).filter(|_| in_real_time && !linked) {
        Some(mu) => trial.model()?.at_mu(mu)?,
        None => trial.model()?,
    };
    let mix = model.predict_mix(design, trial.start_chances.clone())?;
    let conditions = *model.conditions();
    let prediction = trial.periodic_prediction(&model).unwrap_or(mix.prediction);
    let mut run = Run::new(&prediction, &conditions, objects, measured.coded_bytes);

    // These fields say what the trial asked for.
    let (scheme, params) = (design.scheme(), design.params());
    let best = model.choose_threshold(scheme, params, design.group(), trial.floor);
    let is_plain = mix.start_chances.is_empty();
    run.optimal = (best.ok()).map(|best| is_plain && best.prediction.design == design);
    run.start_chance = mix.start_chances;
    run.min_mttdl = trial.floor;
    run.nodes = Some(trial.most_nodes());
    run.churn = Some(match &trial.departures {
        Departures::Random(churn) => churn.to_string(),
        Departures::Trace(_) => "trace".into(),
    });
    run.grace = (!in_real_time).then_some(trial.grace);
    run.returns = trial.returns;
    run.simulated = !C::HAS_BYTES;
    trial.restate(&mut run);

    // These fields say what was measured.
    let all = [&cycles[..], &measured.unfinished].concat();
    run.measure(&all, trial.dependence());
    if run.ci95.is_none() && run.payload_bytes > 0 && trial.trace().is_some() {
        run.ci95 = interval_over_windows(&all, &run);
    }
    if strata::applies(trial, C::CLOCK) {
        run.sampling = Sampling::Stratified;
        run.ci95 = strata::rate(trial, C::CLOCK, &all).map_or(run.ci95, |rate| rate.ci95);
    }
    run.cycles = cycles.len() as u64;
    if linked {
        // A lone object in real time checks the link model, which is of a repair that nobody leaves.
        let is_undisturbed =
            |it: &Cycle| it.departures == design.newcomers() as u64 && it.wasted_bytes == 0;
        let checks_model = in_real_time && objects == 1 && trial.follows_threshold();
        let counts = |it: &&Cycle| !it.lost && (!checks_model || is_undisturbed(it));
        run.measured_repair_time = mean_repair_time(cycles.iter().filter(counts));
    }
    run.wire_bytes = measured.wire_bytes;
    run.verified = measured.verified == objects;
    run.timeline = ledger.timeline;
    let time = run.elapsed * objects as f64;
    run.unreadable = (time > 0.0).then(|| ledger.unreadable_time / time);

    // Under the warp clock nobody leaves while bytes move, unless they cross links. So only overload
    // makes an attempt fail.
    let failures = ledger.failures;
    let overload = (!in_real_time && !linked && failures > 0).then(|| {
        format!(
            "{failures} attempts at a repair failed, probably on an overloaded machine, so the \
             payload may differ from its cost"
        )
    });
    let code = Code::new(design, Some(trial.content.size()))?.caveat();
    let paused = (linked && objects > 1 && measured.paused_share > NOTABLE_PAUSE).then(|| {
        format!(
            "nobody departed for the {:.0}% of the time in which some object was being repaired; \
             --timing continuing lets departures go on",
            100.0 * measured.paused_share
        )
    });
    let of_rule = policy::caveat(&run, measured.paused_share);
    let left_out = of_rule.or_else(|| left_out(trial, conditions, &run));
    let caveats = [overload, paused, code, left_out].into_iter();
    run.caveat = caveats.flatten().reduce(|all, next| all + "; " + &next);

    let mut outcome = Outcome::default();
    (outcome.run, outcome.cycles, outcome.failure) = (run, cycles, measured.failure);
    Ok(outcome)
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

fn mean_repair_time<'a>(cycles: impl Iterator<Item = &'a Cycle>) -> Option<f64> {
    let times = Vec::from_iter(cycles.map(|it| it.repair_time));
    (!times.is_empty()).then(|| times.iter().sum::<f64>() / times.len() as f64)
}
