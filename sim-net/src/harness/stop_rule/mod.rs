//! The rule that stops a run once its interval is tight enough.

use planaria_report::experiment::Cycle;
use planaria_report::statistics::{Dependence, Estimate, mean, rate};

#[cfg(test)]
mod tests;

/// Decides when a run has measured its rate as tightly as asked.
///
/// A rule that looked after every cycle, from the first, would stop on the lucky streaks whose
/// interval is too narrow. This one waits for [`StopRule::MIN_CYCLES`] and then looks each time
/// the run has grown by a tenth, which also makes it cheap to ask after every cycle.
#[derive(Clone, Debug)]
pub(super) struct StopRule {
    precision: f64,
    dependence: Dependence,
    next_look: usize,
    /// Whether the rule goes by a cycle's mean length and counts, and not by the rate.
    pub(super) of_counts: bool,
    /// Whether a run that has moved nothing stops at the first look. A rate of zero never gets tight.
    pub(super) may_never_repair: bool,
}

const COUNTS: [fn(&Cycle) -> f64; 4] = [
    |cycle| cycle.length,
    |cycle| cycle.visits as f64,
    |cycle| cycle.regenerations as f64,
    |cycle| cycle.reconstructions as f64,
];

impl StopRule {
    /// The fewest cycles, for each object, that a run may stop on.
    pub(super) const MIN_CYCLES: usize = 50;

    /// A rule that stops at a relative half-width of `precision`: 0.02 for ±2%.
    pub(super) fn new(precision: f64, objects: usize, dependence: Dependence) -> Self {
        Self {
            precision,
            dependence,
            next_look: Self::MIN_CYCLES.saturating_mul(objects),
            of_counts: false,
            may_never_repair: false,
        }
    }

    /// Whether the run may stop, given all of its cycles so far.
    pub(super) fn is_met(&mut self, cycles: &[Cycle]) -> bool {
        if cycles.len() < self.next_look {
            return false;
        }
        let is_tight = |estimate: Estimate| {
            (estimate.relative_half_width()).is_some_and(|width| width <= self.precision)
        };
        let count_is_tight = |count| {
            mean(cycles, self.dependence, count).is_some_and(|m| m.value == 0.0 || is_tight(m))
        };
        let met = match self.of_counts {
            _ if self.may_never_repair && cycles.iter().all(|it| it.payload_bytes == 0) => true,
            true => COUNTS.into_iter().all(count_is_tight),
            false => rate(cycles, self.dependence).is_some_and(is_tight),
        };
        if !met {
            self.next_look = cycles.len() + cycles.len() / 10;
        }
        met
    }
}
