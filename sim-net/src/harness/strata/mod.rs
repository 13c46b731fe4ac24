//! Stratified waits, which make the rate of a short run far less noisy.
//!
//! A cycle of one object is a row of exponential waits: for the first of n holders to depart, for
//! the next of n − 1, and so on down to τ, and then for the repair's clocks. For each of those waits,
//! (0,1) is cut into as many equal parts as there are cycles. Each cycle gets a part at random and a
//! uniform number within it, which is turned into the wait. This is Latin hypercube sampling. Any one
//! cycle is just as it would be with independent draws, and nothing here knows what a repair costs.

use planaria_controller::Clock;
use planaria_model::Clocks;
use planaria_report::experiment::{Cycle, Sampling};
use planaria_report::internal::stratified_rate;
use planaria_report::statistics::Estimate;

use super::{Departures, Length, Trial};
use crate::churn::{Churn, Stays};

#[cfg(test)]
mod tests;

/// A longer run is stratified in blocks of this many cycles, which bounds its memory.
const BLOCK_CYCLES: usize = 1000;

/// Why the waits of `trial` cannot be stratified under `clock`, in words that follow "since".
///
/// Every cycle must start afresh, with the same waits and the same cost. Where a few cycles cost far
/// more than the rest, a run that met none of them would have a narrow interval in the wrong place.
pub fn why_not_stratified(trial: &Trial, clock: Clock) -> Option<&'static str> {
    let links = trial.conditions.link().and_then(|link| link.rates());
    let is_exponential = matches!(trial.departures, Departures::Random(it) if it.is_exponential());
    let obstacles = [
        (clock == Clock::Real, "the run is in real time"),
        (trial.trace().is_some(), "a trace decides the departures"),
        (
            !is_exponential,
            "nodes do not depart alone after exponential stays",
        ),
        (
            trial.conditions.timing().departs_during_repair() || trial.grace > 0.0,
            "nodes depart during repairs under this timing",
        ),
        (trial.objects > 1, "several objects share the departures"),
        (
            trial.nodes != trial.design.params().n(),
            "the harness cannot tell the holders in a pool of more than n",
        ),
        (!trial.start_chances.is_empty(), "the thresholds are mixed"),
        (
            !trial.follows_threshold(),
            "cycles need not end at one threshold",
        ),
        (
            links.is_some_and(|links| links.single().is_none()),
            "a slow link in a mix lasts for many cycles",
        ),
        (
            matches!(trial.length, Length::Precision(_)),
            "the number of cycles is not known beforehand",
        ),
    ];
    let mut found = obstacles.into_iter().filter(|&(applies, _)| applies);
    found.next().map(|(_, reason)| reason)
}

/// Whether the trial asks for stratified waits, and can have them.
pub(super) fn applies(trial: &Trial, clock: Clock) -> bool {
    trial.sampling == Sampling::Stratified && why_not_stratified(trial, clock).is_none()
}

/// The waits of one cycle after another, in seconds.
pub(super) struct Strata {
    /// The mean of each of a cycle's waits.
    means: Vec<f64>,
    /// Exponentials of mean 1.
    draws: Stays,
    /// The cycles that no block has taken yet.
    cycles_left: usize,
    block_cycles: usize,
    /// For each wait, the strata that this block has not used yet.
    unused: Vec<Vec<usize>>,
}

impl Strata {
    /// The waits between the departures of a cycle's holders, if the trial's are stratified.
    pub(super) fn of_departures(trial: &Trial, clock: Clock) -> Option<Self> {
        let (design, lambda) = (trial.design, trial.conditions.rates().lambda());
        let live = (design.tau() + 1..=design.params().n()).rev();
        let means = live.map(|live| 1.0 / (live as f64 * lambda));
        Self::of(trial, clock, "strata of departures", means.collect())
    }

    /// The waits that add up to a repair's time, if the trial's are stratified. The slowest of t
    /// clocks is a wait for the first of t, then for the first of t − 1, and so on. Links and
    /// channels have no clocks.
    pub(super) fn of_repairs(trial: &Trial, clock: Clock) -> Option<Self> {
        let (conditions, newcomers) = (trial.conditions, trial.design.newcomers());
        let running: Vec<usize> = match conditions.timing().clocks(trial.design.scheme()) {
            _ if conditions.link().is_some() => return None,
            Clocks::One => vec![1],
            Clocks::EachNewcomer => (1..=newcomers).collect(),
            Clocks::LeaderFirst => (1..newcomers).chain([1]).collect(),
        };
        let mean = |clocks: usize| 1.0 / (clocks as f64 * conditions.rates().mu());
        let means = running.into_iter().map(mean).collect();
        Self::of(trial, clock, "strata of repairs", means)
    }

    fn of(trial: &Trial, clock: Clock, purpose: &str, means: Vec<f64>) -> Option<Self> {
        let (true, Length::Cycles(cycles)) = (applies(trial, clock), trial.length) else {
            return None;
        };
        Some(Self {
            unused: vec![Vec::new(); means.len()],
            means,
            draws: Churn::EXP.stays(1.0, u64::from_le_bytes(trial.derive(purpose, 0))),
            cycles_left: cycles,
            block_cycles: 0,
        })
    }

    /// The waits of the next cycle. Any past the planned number of cycles are independent.
    pub(super) fn next_cycle(&mut self) -> Vec<f64> {
        if self.unused.iter().all(Vec::is_empty) {
            self.block_cycles = self.cycles_left.clamp(1, BLOCK_CYCLES);
            self.cycles_left = self.cycles_left.saturating_sub(self.block_cycles);
            self.unused.fill((0..self.block_cycles).collect());
        }
        let wait = |(mean, unused): (&f64, &mut Vec<usize>)| {
            let stratum = unused.swap_remove(self.draws.pick(unused.len()));
            mean * self.draws.within(stratum, self.block_cycles)
        };
        self.means.iter().zip(&mut self.unused).map(wait).collect()
    }
}

/// The rate of a stratified run that had all of its `cycles`. One that was cut short has none, since
/// its strata do not cancel out. The interval for independent cycles serves it.
pub(super) fn rate(trial: &Trial, clock: Clock, cycles: &[Cycle]) -> Option<Estimate> {
    let departures = Strata::of_departures(trial, clock)?;
    if departures.cycles_left != cycles.len() {
        return None;
    }
    let (mut drawn, mut set_means) = (vec![0.0; cycles.len()], Vec::new());
    for mut strata in [departures]
        .into_iter()
        .chain(Strata::of_repairs(trial, clock))
    {
        set_means.extend(strata.means.repeat(cycles.len().div_ceil(BLOCK_CYCLES)));
        for seconds in &mut drawn {
            *seconds += strata.next_cycle().iter().sum::<f64>();
        }
    }
    stratified_rate(cycles, &drawn, &set_means)
}
