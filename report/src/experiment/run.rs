//! One design, measured under one set of conditions.

use planaria_model::{
    Bursts, Conditions, Link, LinkRates, Load, Model, Prediction, Rates, StartChances, Timing,
};
use planaria_scheme::{Design, Params, Scheme};
use serde::{Deserialize, Serialize};

use super::{Cycle, LearnedStays, LoadSeries, Reads, Sampling, Timeline};
use crate::statistics::{self, Dependence, Estimate};
use crate::trace::Figures;

/// What was predicted and what was measured. [`Run::new`] fills in the prediction,
/// [`Run::measure`] the figures that follow from the cycles, and the harness the rest.
///
/// Counts are totals over the run's cycles and objects, without the first store and the last read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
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
    /// Each node's bandwidth in bytes a second, if all had the same limit.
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
    /// The model's rate × `coded_bytes`. Nothing is predicted under a policy, nor for periodic
    /// repair under bursts or a trace.
    pub predicted_rate: Option<f64>,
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
    /// Whether it ran with no sockets and no coded bytes.
    #[serde(default)]
    pub simulated: bool,
    /// The chances of starting a repair above `tau`.
    #[serde(default)]
    pub start_chance: StartChances,
    /// The controller's grace, where the harness set it.
    pub grace: Option<f64>,
    /// Whether a node that was added again kept its data.
    #[serde(default)]
    pub returns: bool,
    /// The share of an object's time for which it had fewer than k live fragments.
    pub unreadable: Option<f64>,
    /// The first object's live fragments over time.
    #[serde(default)]
    pub timeline: Timeline,
    /// The nodes' bandwidths with their shares, if they differed.
    pub link_mix: Option<LinkRates>,
    /// The bytes a second of the channel that all transfers shared, if there was one.
    pub channel: Option<f64>,
    /// The share of the channel's capacity that repairs used, wasted ones included.
    pub channel_load: Option<f64>,
    /// That share over time.
    pub channel_loads: Option<LoadSeries>,
    /// How its waits were drawn.
    #[serde(default)]
    pub sampling: Sampling,
    /// The share of the baseline's measured rate that it saved, if the experiment had a baseline.
    pub saving: Option<f64>,
    /// Its 95% interval, if both rates have one.
    pub saving_ci95: Option<[f64; 2]>,
    /// A 95% interval for the mean of `losses` over runs as long as this one, under churn of the
    /// same kind. Only the continuing timing has losses, and so an interval.
    pub losses_ci95: Option<[f64; 2]>,
    /// The placement rule, as the controller named it. Releases before 0.3 did not record it.
    pub placement: Option<String>,
    /// What the controller had learned of stays by the end, if enough nodes had departed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learned_stays: Option<LearnedStays>,
    /// The rate of a simulated replay of its trace. Daemons on a trace are judged by this.
    pub replay_rate: Option<f64>,
    /// The losses that the replay gives for as many objects.
    pub replay_losses: Option<f64>,
    /// Whether it, or the replay, lost so much that `predicted_mttdl` must be wrong.
    #[serde(default)]
    pub mttdl_refuted: bool,
    /// The likely cause of its losses or the replay's, on a trace.
    pub loss_cause: Option<String>,
    /// The nodes over whose links the prediction spreads the load, if objects shared them.
    pub load_nodes: Option<usize>,
    /// The share of the links' capacity that the model says those objects need.
    pub offered_load: Option<f64>,
    /// What came of its gets, if it made any beside the last read.
    pub reads: Option<Reads>,
    /// The name of the policy that it ran under. `tau` is then only what that policy was offered.
    pub policy: Option<String>,
    /// The seconds between periodic repairs. `tau` is then n − 1.
    pub repair_every: Option<f64>,
}

fn one() -> usize {
    1
}

impl Run {
    /// What to say wherever a simulated run is shown.
    pub const SIMULATED: &str = "Simulated: the controller and its plans are real, but no daemon \
        ran and no byte was coded or sent. Bytes are counted from the plans.";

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
        let rates = conditions.link().and_then(Link::rates);
        let coded_bytes = coded_bytes_each.saturating_mul(objects as u64);
        Self {
            scheme: design.scheme(),
            n: design.params().n(),
            k: design.params().k(),
            d: design.params().d(),
            tau: design.tau(),
            group: design.group(),
            timing: prediction.timing,
            lambda,
            mu: prediction.mu,
            rho: lambda / prediction.mu,
            alpha: Some(prediction.alpha),
            objects,
            churn: Some("exp".into()),
            load_nodes: conditions.load().map(|load| load.nodes),
            link: rates.and_then(|rates| rates.single()),
            link_mix: rates.filter(|rates| rates.single().is_none()),
            channel: conditions.link().and_then(Link::channel),
            coded_bytes,
            repair_every: prediction.repair_every,
            predicted_rate: Some(prediction.rate * coded_bytes as f64),
            predicted_cycle_bytes: Some(prediction.cost * coded_bytes_each as f64),
            predicted_mttdl: Some(prediction.mttdl.seconds()),
            predicted_repair_time: Some(prediction.repair_time),
            ..Self::default()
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
        if self.timing == Timing::Continuing || !self.follows_threshold() {
            self.losses_ci95 = statistics::losses(cycles, dependence).and_then(|it| it.ci95);
        }
        self.visits = (self.follows_threshold()).then(|| total(|cycle| cycle.visits));
        self.regenerations = Some(total(|cycle| cycle.regenerations));
        self.reconstructions = Some(total(|cycle| cycle.reconstructions));

        let objects = self.objects.max(1) as f64;
        self.elapsed = cycles.iter().fold(0.0, |sum, cycle| sum + cycle.length) / objects;
        self.measured_rate = (self.elapsed > 0.0).then(|| self.payload_bytes as f64 / self.elapsed);
        self.ci95 = statistics::rate(cycles, dependence).and_then(|rate| rate.scaled(objects).ci95);
        self.measured_repair_time =
            statistics::mean(cycles, dependence, |cycle| cycle.repair_time).map(|mean| mean.value);
        let carried = self.payload_bytes as f64 + self.wasted_bytes as f64;
        let channel = self.channel.filter(|_| self.elapsed > 0.0);
        self.channel_load = channel.map(|rate| carried / (rate * self.elapsed));
    }

    /// Whether links or a channel decided how long its repairs took.
    pub fn limits_bandwidth(&self) -> bool {
        self.link.is_some() || self.link_mix.is_some() || self.channel.is_some()
    }

    /// The measured rate with its interval.
    pub fn rate(&self) -> Option<Estimate> {
        let ci95 = self.ci95;
        self.measured_rate.map(|value| Estimate { value, ci95 })
    }

    /// Whether the measured interval holds the predicted rate, if there is an interval.
    pub fn agrees(&self) -> Option<bool> {
        let predicted = self.predicted_rate?;
        let covers = |rate: Estimate| rate.covers(predicted);
        self.ci95.map(|_| self.rate().is_some_and(covers))
    }

    /// What it counted for one object, with the rate in files, once some time has passed.
    pub fn figures(&self) -> Option<Figures> {
        let in_files = |bytes: f64| bytes / self.coded_bytes as f64;
        let for_each = |count: f64| count / self.objects as f64;
        Some(Figures {
            rate: in_files(self.measured_rate?),
            ci95: self.ci95.map(|ends| ends.map(in_files)),
            losses: for_each(self.losses as f64),
            losses_ci95: self.losses_ci95.map(|ends| ends.map(for_each)),
            unreadable: self.unreadable,
            repair_time: self.measured_repair_time,
            wasted_rate: Some(in_files(self.wasted_bytes as f64 / self.elapsed)),
            channel_load: self.channel_load,
        })
    }

    /// The measured rate in files per mean stay, which is how plots show it.
    pub(crate) fn rate_over_lambda(&self) -> Option<Estimate> {
        let unit = self.coded_bytes as f64 * self.lambda;
        Some(self.rate()?.scaled(1.0 / unit))
    }

    /// Whether this run measured `design` under `conditions`.
    pub(crate) fn is_of(&self, design: Design, conditions: &Conditions) -> bool {
        self.follows_threshold() && self.model_inputs() == Ok((design, Model::from(*conditions)))
    }

    /// How many nodes departed at a time, if the run had bursts of one size.
    pub fn burst_size(&self) -> Option<usize> {
        self.churn.as_ref()?.strip_prefix("burst:")?.parse().ok()
    }

    /// All that the model predicts for it, with its thresholds mixed as they were, or at its period.
    pub fn prediction(&self) -> Option<Prediction> {
        let (design, model) = self.predicted_rate.and(self.model_inputs().ok())?;
        if let Some(period) = self.repair_every {
            return (model.predict_periodic(design.scheme(), design.params(), period)).ok();
        }
        let mix = model.predict_mix(design, self.start_chance.clone());
        Some(mix.ok()?.prediction)
    }

    /// The design and the model that the prediction comes from, or why there are none.
    pub fn model_inputs(&self) -> Result<(Design, Model), String> {
        let build = || -> Result<_, Box<dyn std::error::Error>> {
            let params = Params::new(self.n, self.k, self.d)?;
            let design = Design::new(self.scheme, params, self.tau, self.group)?;
            self.start_chance.check(design)?;
            let mut conditions = Conditions::new(Rates::new(self.lambda, self.mu)?, self.timing);
            let each = self.coded_bytes.checked_div(self.objects as u64);
            let each = each.ok_or("objects must be 1 or more")?;
            if self.limits_bandwidth() {
                let uniform = self.link.map(LinkRates::uniform).transpose()?;
                let link = Link::shared(uniform.or(self.link_mix), self.channel, each)?;
                conditions = conditions.with_link(link);
            }
            if let Some(nodes) = self.load_nodes {
                conditions = conditions.with_load(Load::new(self.objects as f64, nodes));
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
