//! One design, measured under one set of conditions.

use planaria_model::{Bursts, Conditions, Link, Model, Prediction, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};
use serde::{Deserialize, Serialize};

use super::{Cycle, Extras, Timeline};
use crate::statistics::{self, Dependence, Estimate};

/// What was predicted and what was measured. [`Run::new`] fills in the prediction,
/// [`Run::measure`] the figures that follow from the cycles, and the harness the rest.
///
/// Counts are totals over the run's cycles and objects, without the first store and the last read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The scheme.
    pub scheme: Scheme,
    /// The number of fragments.
    pub n: usize,
    /// How many give the object back.
    pub k: usize,
    /// The helpers in a regeneration.
    pub d: usize,
    /// The threshold.
    pub tau: usize,
    /// The size of a cooperative group, if one was asked for.
    pub group: Option<usize>,
    /// Whether `tau` is τ*, under the floor if there is one.
    pub optimal: Option<bool>,
    /// The durability floor.
    pub min_mttdl: Option<f64>,
    /// The timing.
    pub timing: Timing,
    /// The departure rate, as given or as fitted to a trace.
    pub lambda: f64,
    /// The rate of a repair clock that the prediction uses.
    pub mu: f64,
    /// λ/μ.
    #[serde(default)]
    pub rho: f64,
    /// The size of a fragment, in files.
    pub alpha: Option<f64>,
    /// The objects that shared the pool.
    #[serde(default = "one")]
    pub objects: usize,
    /// The size of the pool.
    pub nodes: Option<usize>,
    /// `exp`, `weibull:SHAPE`, `burst:SIZE` or `trace`.
    pub churn: Option<String>,
    /// Each node's bandwidth in bytes a second, if it was limited.
    pub link: Option<f64>,
    /// Finished cycles.
    pub cycles: u64,
    /// Departures of holders. One that hits several objects counts for each.
    pub departures: u64,
    /// The size of all objects together, with their padding.
    pub coded_bytes: u64,
    /// What newcomers received in repairs that finished.
    pub payload_bytes: u64,
    /// What they received in repairs that were given up.
    pub wasted_bytes: u64,
    /// All that the sockets received.
    pub wire_bytes: u64,
    /// The time of an object's cycles, averaged over the objects.
    pub elapsed: f64,
    /// `payload_bytes` / `elapsed`, once some time has passed.
    pub measured_rate: Option<f64>,
    /// Its 95% interval, once there are enough cycles.
    pub ci95: Option<[f64; 2]>,
    /// r(τ) × `coded_bytes`.
    pub predicted_rate: f64,
    /// The predicted payload of one cycle of one object.
    pub predicted_cycle_bytes: Option<f64>,
    /// The predicted mean time to the loss of one object.
    pub predicted_mttdl: Option<f64>,
    /// The mean time from reaching τ to the end of the cycle.
    pub measured_repair_time: Option<f64>,
    /// The mean length of a repair that no departure disturbs.
    pub predicted_repair_time: Option<f64>,
    /// Visits to τ.
    pub visits: Option<u64>,
    /// Fragments restored from d helpers.
    pub regenerations: Option<u64>,
    /// Fragments restored from the whole object.
    pub reconstructions: Option<u64>,
    /// Cycles that ended in a loss.
    pub losses: u64,
    /// Whether what was read back equals what was stored.
    pub verified: bool,
    /// Why measurement and prediction need not agree here, in words.
    pub caveat: Option<String>,
    /// The first object's live fragments over time.
    #[serde(flatten, with = "super::cycle::with_extras")]
    pub timeline: Timeline,
}

fn one() -> usize {
    1
}

impl Run {
    /// A run under exponential churn that has measured nothing yet, of `objects` objects that are
    /// each `coded_bytes_each` long with their padding.
    pub fn new(
        prediction: &Prediction,
        conditions: &Conditions,
        objects: usize,
        coded_bytes_each: u64,
    ) -> Self {
        let design = prediction.design;
        let lambda = conditions.rates().lambda();
        let coded_bytes = coded_bytes_each.saturating_mul(objects as u64);
        Self {
            scheme: design.scheme(),
            n: design.params().n(),
            k: design.params().k(),
            d: design.params().d(),
            tau: design.tau(),
            group: design.group(),
            optimal: None,
            min_mttdl: None,
            timing: prediction.timing,
            lambda,
            mu: prediction.mu,
            rho: lambda / prediction.mu,
            alpha: Some(prediction.alpha),
            objects,
            nodes: None,
            churn: Some("exp".into()),
            link: conditions.link().map(Link::bytes_per_second),
            cycles: 0,
            departures: 0,
            coded_bytes,
            payload_bytes: 0,
            wasted_bytes: 0,
            wire_bytes: 0,
            elapsed: 0.0,
            measured_rate: None,
            ci95: None,
            predicted_rate: prediction.rate * coded_bytes as f64,
            predicted_cycle_bytes: Some(prediction.cost * coded_bytes_each as f64),
            predicted_mttdl: Some(prediction.mttdl.seconds()),
            measured_repair_time: None,
            predicted_repair_time: Some(prediction.repair_time),
            visits: None,
            regenerations: None,
            reconstructions: None,
            losses: 0,
            verified: false,
            caveat: None,
            timeline: Timeline::default(),
        }
    }

    /// Sets every figure that follows from `cycles`, which are all of the run's so far.
    pub fn measure(&mut self, cycles: &[Cycle], dependence: Dependence) {
        let total = |count: fn(&Cycle) -> u64| cycles.iter().map(count).sum::<u64>();
        self.cycles = cycles.len() as u64;
        self.departures = total(|cycle| cycle.departures);
        self.payload_bytes = total(|cycle| cycle.payload_bytes);
        self.wasted_bytes = total(|cycle| cycle.wasted_bytes);
        self.losses = total(|cycle| cycle.lost.into());
        self.visits = Some(total(|cycle| cycle.visits));
        self.regenerations = Some(total(|cycle| cycle.regenerations));
        self.reconstructions = Some(total(|cycle| cycle.reconstructions));

        let objects = self.objects.max(1) as f64;
        self.elapsed = cycles.iter().fold(0.0, |sum, cycle| sum + cycle.length) / objects;
        self.measured_rate = (self.elapsed > 0.0).then(|| self.payload_bytes as f64 / self.elapsed);
        self.ci95 = statistics::rate(cycles, dependence).and_then(|rate| rate.scaled(objects).ci95);
        self.measured_repair_time =
            statistics::mean(cycles, dependence, |cycle| cycle.repair_time).map(|mean| mean.value);
    }

    /// The fields that came after release 0.1. Replacing `timeline` replaces them too.
    pub fn extras(&self) -> &Extras {
        &self.timeline.extras
    }

    /// The same, to set them.
    pub fn extras_mut(&mut self) -> &mut Extras {
        &mut self.timeline.extras
    }

    /// The measured rate with its interval.
    pub fn rate(&self) -> Option<Estimate> {
        let ci95 = self.ci95;
        self.measured_rate.map(|value| Estimate { value, ci95 })
    }

    /// Whether this run measured `design` under `conditions`.
    pub(crate) fn is_of(&self, design: Design, conditions: &Conditions) -> bool {
        self.model_inputs() == Ok((design, Model::from(*conditions)))
    }

    /// How many nodes departed at a time, if the run had bursts of one size.
    pub fn burst_size(&self) -> Option<usize> {
        self.churn.as_ref()?.strip_prefix("burst:")?.parse().ok()
    }

    /// All that the model predicts for it, with its thresholds mixed as they were.
    pub fn prediction(&self) -> Option<Prediction> {
        let (design, model) = self.model_inputs().ok()?;
        let mix = model.predict_mix(design, self.extras().start_chance.clone());
        Some(mix.ok()?.prediction)
    }

    /// The design and the model that the prediction comes from, or why there are none.
    pub fn model_inputs(&self) -> Result<(Design, Model), String> {
        let build = || -> Result<_, Box<dyn std::error::Error>> {
            let params = Params::new(self.n, self.k, self.d)?;
            let design = Design::new(self.scheme, params, self.tau, self.group)?;
            self.extras().start_chance.check(design)?;
            let mut conditions = Conditions::new(Rates::new(self.lambda, self.mu)?, self.timing);
            let each = self.coded_bytes.checked_div(self.objects as u64);
            let each = each.ok_or("objects must be 1 or more")?;
            if let Some(rate) = self.link {
                conditions = conditions.with_link(Link::new(rate, each)?);
            }
            let Some(size) = self.burst_size() else {
                return Ok((design, conditions.into()));
            };
            let bursts = Bursts::of_size(size, self.nodes.unwrap_or(self.n), self.lambda)?;
            Ok((design, Model::with_bursts(conditions, bursts)?))
        };
        build().map_err(|error| error.to_string())
    }
}
