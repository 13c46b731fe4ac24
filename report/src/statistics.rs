//! Estimates with 95% intervals.
//!
//! Everything estimated here is a total over a total, and cannot be negative. The standard error
//! is the jackknife's, and Student's interval is laid out on a logarithmic scale. That keeps it
//! above zero and takes up most of the skew of exponential cycles.

use statrs::distribution::{ContinuousCDF, Gamma, StudentsT};

pub(crate) use self::losses::losses;
use crate::experiment::Cycle;

mod losses;
pub(crate) mod stratified;

/// The standard errors on each side of a normal estimate's 95% interval.
const NORMAL_QUANTILE: f64 = 1.959_964;
/// With fewer batches than this, dependent cycles get no interval.
const MIN_BATCHES: usize = 4;
const MAX_BATCHES: usize = 30;

/// A measured figure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The point estimate.
    pub value: f64,
    /// Its 95% interval, unless there was too little to go on.
    pub ci95: Option<[f64; 2]>,
}

impl Estimate {
    /// Half the interval's width as a share of the value: 0.02 for ±2%.
    pub fn relative_half_width(self) -> Option<f64> {
        let [low, high] = self.ci95?;
        (self.value > 0.0).then(|| (high - low) / 2.0 / self.value)
    }

    /// Whether there is an interval and `value` lies in it.
    pub fn covers(self, value: f64) -> bool {
        self.ci95
            .is_some_and(|[low, high]| (low..=high).contains(&value))
    }

    /// The same estimate in another unit.
    pub(crate) fn scaled(self, factor: f64) -> Self {
        Self {
            value: self.value * factor,
            ci95: self.ci95.map(|ends| ends.map(|end| end * factor)),
        }
    }
}

/// Whether cycles are statistically independent of each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dependence {
    /// One object under exponential stays: every cycle starts afresh.
    Independent,
    /// Objects share nodes, or stays have a memory, as under Weibull churn or a trace.
    Dependent,
}

/// The repair rate of one object: total payload over total cycle time, in bytes a second.
/// There is none until some time has passed.
pub fn rate(cycles: &[Cycle], dependence: Dependence) -> Option<Estimate> {
    over_cycles(cycles, dependence, |cycle| {
        (cycle.payload_bytes as f64, cycle.length)
    })
}

/// The mean per cycle of a quantity that is never negative, such as the visits to τ.
pub fn mean(
    cycles: &[Cycle],
    dependence: Dependence,
    quantity: impl Fn(&Cycle) -> f64,
) -> Option<Estimate> {
    over_cycles(cycles, dependence, |cycle| (quantity(cycle), 1.0))
}

/// The expected number of rare events, such as losses, given that `count` were seen.
/// The interval is Garwood's exact one, which covers at least 95%.
pub(crate) fn poisson(count: u64) -> Estimate {
    let value = count as f64;
    let ci95 = Some([
        gamma_quantile(value, 0.025),
        gamma_quantile(value + 1.0, 0.975),
    ]);
    Estimate { value, ci95 }
}

fn gamma_quantile(shape: f64, share: f64) -> f64 {
    Gamma::new(shape, 1.0).map_or(0.0, |gamma| gamma.inverse_cdf(share))
}

/// One estimate over another that is independent of it. Each end of the interval joins the two
/// errors that push the ratio that way, in quadrature and on a logarithmic scale.
pub(crate) fn ratio(above: Estimate, below: Estimate) -> Option<Estimate> {
    let value = Some(above.value / below.value).filter(|value| value.is_finite())?;
    let errors = |it: Estimate| Some(it.ci95?.map(|end| (end / it.value).ln()));
    let ends = |([down, up], [below_down, below_up]): ([f64; 2], [f64; 2])| {
        [-down.hypot(below_up), up.hypot(below_down)].map(|error| value * error.exp())
    };
    let ci95 = errors(above).zip(errors(below)).map(ends);
    let ci95 = ci95.filter(|ends| ends.iter().all(|end| end.is_finite()));
    Some(Estimate { value, ci95 })
}

/// A numerator and its denominator.
type Pair = (f64, f64);

fn over_cycles(
    cycles: &[Cycle],
    dependence: Dependence,
    pair: impl Fn(&Cycle) -> Pair,
) -> Option<Estimate> {
    let mut in_order: Vec<_> = cycles.iter().collect();
    in_order.sort_by(|a, b| a.start.total_cmp(&b.start));
    let pairs: Vec<_> = in_order.into_iter().map(pair).collect();
    let (numerator, denominator) = total(&pairs);
    let value = Some(numerator / denominator).filter(|value| value.is_finite())?;
    let margin = match dependence {
        Dependence::Independent => margin(&pairs),
        Dependence::Dependent => batched_margin(&pairs, cycles.len() / count_objects(cycles)),
    };
    let ci95 = margin
        .map(|margin| {
            let factor = if value > 0.0 { margin / value } else { 0.0 }.exp();
            [value / factor, value * factor]
        })
        .filter(|[_, high]| high.is_finite());
    Some(Estimate { value, ci95 })
}

fn count_objects(cycles: &[Cycle]) -> usize {
    let objects: std::collections::HashSet<_> = cycles.iter().map(|cycle| cycle.object).collect();
    objects.len()
}

fn total(pairs: &[Pair]) -> Pair {
    pairs
        .iter()
        .fold((0.0, 0.0), |sum, pair| (sum.0 + pair.0, sum.1 + pair.1))
}

/// Student's quantile times the jackknife's standard error, for the ratio of independent pairs.
fn margin(pairs: &[Pair]) -> Option<f64> {
    let count = pairs.len() as f64;
    let student = StudentsT::new(0.0, 1.0, (count - 1.0).min(1e4)).ok()?;
    let (numerator, denominator) = total(pairs);
    let without = |pair: &Pair| (numerator - pair.0) / (denominator - pair.1);
    let centre = pairs.iter().map(without).sum::<f64>() / count;
    let spread: f64 = pairs.iter().map(|p| (without(p) - centre).powi(2)).sum();
    let error = (spread * (count - 1.0) / count).sqrt();
    error
        .is_finite()
        .then(|| student.inverse_cdf(0.975) * error)
}

/// Batch means: cycles that start close together go into one batch, and batches are taken as
/// independent.
///
/// A few long batches see dependence that reaches far, but their spread is often small by luck.
/// Four times as many are steadier and see less. The wider of the two margins is the answer.
fn batched_margin(pairs: &[Pair], cycles_per_object: usize) -> Option<f64> {
    if cycles_per_object < MIN_BATCHES {
        return None;
    }
    let with = |batches: usize| {
        let edge = |batch: usize| batch * pairs.len() / batches;
        let totals: Vec<_> = (0..batches)
            .map(|batch| total(&pairs[edge(batch)..edge(batch + 1)]))
            .collect();
        margin(&totals)
    };
    let few = ((cycles_per_object as f64).cbrt() as usize).clamp(MIN_BATCHES, MAX_BATCHES);
    Some(with(few)?.max(with((4 * few).min(cycles_per_object))?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn poisson_intervals_match_the_published_table() {
        for (count, expected) in [
            (0, [0.0, 3.689]),
            (1, [0.025, 5.572]),
            (10, [4.795, 18.390]),
            (100, [81.364, 121.627]),
            (10_000, [9804.952, 10197.952]),
        ] {
            let ends = poisson(count).ci95.unwrap();
            let near = |end: usize| (ends[end] - expected[end]).abs() < 5e-3;
            assert!(near(0) && near(1), "{count}: {ends:?}");
        }
    }
}
