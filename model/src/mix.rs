//! Mixed thresholds: chance decides, for each cycle, at which threshold its repair starts.
//!
//! Each cycle is then a cycle of one plain threshold, so the mix's cost, length and chance of loss
//! are weighted means of theirs. The floor is one linear constraint on the weights, and so the
//! cheapest mix that meets it has at most two thresholds.

use std::f64::consts::LN_10;

use planaria_scheme::{Design, Params, Scheme};

use crate::cycle::MeanCycle;
use crate::model::Solver;
use crate::threshold::cheaper;
use crate::{ChainCounts, Model, ModelError, Mttdl, Prediction, StartChances, Timing};

/// A mix aims this far above its floor, as a logarithm, so that rounding cannot leave it below.
const MARGIN: f64 = 1e-9;
/// A frontier has points at these multiples of each plain threshold's MTTDL. It bends just above.
const FRONTIER_STEPS: [f64; 8] = [1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 6.0, 30.0];

/// A design whose repairs may start early by chance, with its figures.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Mix {
    /// The figures of the mix as a whole. Its design has the lowest of the thresholds.
    pub prediction: Prediction,
    /// The chances of starting above that threshold. A plain threshold has none.
    pub start_chances: StartChances,
}

impl From<Prediction> for Mix {
    fn from(prediction: Prediction) -> Self {
        Self {
            prediction,
            start_chances: StartChances::default(),
        }
    }
}

impl Model {
    /// What `design` costs and how long it lasts when its repairs also start by `start_chances`.
    pub fn predict_mix(
        &self,
        design: Design,
        start_chances: StartChances,
    ) -> Result<Mix, ModelError> {
        start_chances.check(design)?;
        let solver = self.solver(design.params().n());
        let mut prediction = solver.predict(design)?;
        if !start_chances.is_empty() {
            let mut parts = Vec::new();
            for (tau, share) in start_chances.shares(design.tau()) {
                let plain = Design::new(design.scheme(), design.params(), tau, None)?;
                let durability = solver.cycle(plain, Timing::Continuing);
                parts.push((share, solver.predict(plain)?, durability));
            }
            prediction = weighted_mean(prediction, &parts);
        }
        Ok(Mix {
            prediction,
            start_chances,
        })
    }

    /// The cheapest mix of thresholds whose MTTDL is at least `floor_seconds`. Where no mix beats
    /// it, this is the plain threshold of [`Model::choose_threshold`].
    pub fn choose_mix(
        &self,
        scheme: Scheme,
        params: Params,
        group: Option<usize>,
        floor_seconds: f64,
    ) -> Result<Mix, ModelError> {
        let choice = self.choose_threshold(scheme, params, group, Some(floor_seconds))?;
        let plain = self.solver(params.n()).plain_thresholds(scheme, params);
        let pair = cheapest_pair(&plain, floor_seconds.ln(), choice.prediction.rate);
        self.mix_or(pair, choice.prediction.into(), floor_seconds)
    }

    /// The MTTDL and the rate of the cheapest mix at a range of floors, from the cheapest threshold
    /// to the safest. It is empty for a scheme whose code is built for one threshold.
    pub fn mixed_frontier(&self, scheme: Scheme, params: Params) -> Vec<(Mttdl, f64)> {
        let plain = self.solver(params.n()).plain_thresholds(scheme, params);
        let cheapest = plain.iter().min_by(|a, b| a.rate().total_cmp(&b.rate()));
        let steps = |it: &Plain| FRONTIER_STEPS.map(|step| it.ln_mttdl + step.ln());
        let mut floors: Vec<_> = plain.iter().flat_map(steps).collect();
        floors.retain(|&floor| cheapest.is_some_and(|it| floor >= it.ln_mttdl));
        floors.sort_by(f64::total_cmp);
        let point = |ln_floor| {
            let durable = plain.iter().filter(|it| it.ln_mttdl >= ln_floor);
            let unmixed = durable.map(Plain::rate).reduce(f64::min)?;
            let rate = cheapest_pair(&plain, ln_floor, unmixed).map_or(unmixed, |pair| pair.rate);
            Some((Mttdl::from_ln(ln_floor), rate))
        };
        floors.into_iter().filter_map(point).collect()
    }

    /// The mix of `pair`, or `fallback` if there is no pair or its chance has too few digits to
    /// hold the floor.
    pub(crate) fn mix_or(
        &self,
        pair: Option<Pair>,
        fallback: Mix,
        floor_seconds: f64,
    ) -> Result<Mix, ModelError> {
        let Some(pair) = pair else {
            return Ok(fallback);
        };
        let chances = StartChances([(pair.higher_tau, pair.chance)].into());
        let mix = self.predict_mix(pair.lower, chances)?;
        let holds = mix.prediction.mttdl.meets(floor_seconds);
        Ok(if holds { mix } else { fallback })
    }
}

/// `parts` are each threshold's share of the cycles, its figures and its cycle under `continuing`.
fn weighted_mean(mut mixed: Prediction, parts: &[(f64, Prediction, MeanCycle)]) -> Prediction {
    let mean = |figure: &dyn Fn(&Prediction, &MeanCycle) -> f64| -> f64 {
        let weighted = |(share, part, cycle): &(f64, _, _)| share * figure(part, cycle);
        parts.iter().map(weighted).sum()
    };
    let losses = parts.iter().map(|(.., cycle)| cycle.ln_loss);
    let worst = losses.fold(f64::MIN, f64::max);
    let ln_loss = worst + mean(&|_, cycle| (cycle.ln_loss - worst).exp()).ln();
    mixed.cost = mean(&|part, _| part.cost);
    mixed.cycle_time = mean(&|part, _| part.cycle_time);
    mixed.rate = mixed.cost / mixed.cycle_time;
    mixed.repair_time = mean(&|part, _| part.repair_time);
    mixed.mttdl = Mttdl::from_ln(mean(&|_, cycle| cycle.time).ln() - ln_loss);
    mixed.loss_probability = ln_loss.exp();
    mixed.paper_mttdl = None;
    let count = |count: fn(ChainCounts) -> f64| mean(&|part, _| part.chain.map_or(0.0, count));
    mixed.chain = mixed.chain.map(|_| ChainCounts {
        visits: count(|chain| chain.visits),
        regenerations: count(|chain| chain.regenerations),
        reconstructions: count(|chain| chain.reconstructions),
    });
    mixed
}

/// What the search for a mix needs to know of one plain threshold.
pub(crate) struct Plain {
    design: Design,
    cycle: MeanCycle,
    cost: f64,
    /// E[Δ] under `continuing`, which weighs this threshold's share of the losses.
    continuing_time: f64,
    ln_mttdl: f64,
}

impl Plain {
    fn rate(&self) -> f64 {
        self.cost / self.cycle.time
    }

    /// Prices the same cycle for a code that differs in d alone.
    pub(crate) fn reprice(&mut self, params: Params) {
        if let Ok(design) = Design::new(self.design.scheme(), params, self.design.tau(), None) {
            (self.design, self.cost) = (design, self.cycle.cost(design));
        }
    }
}

impl Solver {
    /// The thresholds that can be mixed, lowest first. A code built for one τ has none.
    pub(crate) fn plain_thresholds(&self, scheme: Scheme, params: Params) -> Vec<Plain> {
        let plain = |design| {
            let cycle = self.cycle(design, self.conditions.timing());
            let figures = |it: &MeanCycle| (it.time, it.mttdl().log10() * LN_10);
            let (continuing_time, ln_mttdl) = match self.conditions.timing() {
                Timing::Continuing => figures(&cycle),
                _ => figures(&self.cycle(design, Timing::Continuing)),
            };
            Plain {
                design,
                cost: cycle.cost(design),
                cycle,
                continuing_time,
                ln_mttdl,
            }
        };
        let designs = Design::each_threshold(scheme, params, None);
        let designs = designs.filter(|_| !scheme.fixes_threshold());
        designs.map(plain).collect()
    }
}

/// Two thresholds, mixed so that they just meet a floor.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub rate: f64,
    lower: Design,
    higher_tau: usize,
    /// The chance of starting at the higher threshold.
    chance: f64,
}

/// The cheapest mix of a threshold below the floor with one above it, if it beats `rate_to_beat`.
pub(crate) fn cheapest_pair(plain: &[Plain], ln_floor: f64, rate_to_beat: f64) -> Option<Pair> {
    // By how much a cycle outlasts the time that the floor demands for its chance of loss.
    let slack = |it: &Plain| -it.continuing_time * (ln_floor + MARGIN - it.ln_mttdl).exp_m1();
    let is_durable = |it: &&Plain| it.ln_mttdl > ln_floor + MARGIN;
    let tempts = |it: &&Plain| !is_durable(it) && cheaper(it.rate(), rate_to_beat);
    let mut best: Option<Pair> = None;
    for risky in plain.iter().filter(tempts) {
        let shortfall = -slack(risky);
        for durable in plain.iter().filter(is_durable) {
            // The share of risky cycles at which the slacks cancel. It is 0 if they are far apart.
            let share = 1.0 / (1.0 + shortfall / slack(durable));
            let mean = |of: fn(&Plain) -> f64| share * of(risky) + (1.0 - share) * of(durable);
            let rate = mean(|it| it.cost) / mean(|it| it.cycle.time);
            if cheaper(rate, best.map_or(rate_to_beat, |best| best.rate)) {
                let (lower, higher, chance) = match risky.design.tau() < durable.design.tau() {
                    true => (risky, durable, 1.0 - share),
                    false => (durable, risky, share),
                };
                best = Some(Pair {
                    rate,
                    lower: lower.design,
                    higher_tau: higher.design.tau(),
                    chance,
                });
            }
        }
    }
    best
}
