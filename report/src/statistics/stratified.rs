//! The interval of a rate whose waits were stratified.
//!
//! The spread between such cycles says nothing about their total: it was put there on purpose, and
//! cancels out. What is left to chance is where each wait falls within its stratum. For an
//! exponential that variance is known, so it need not be estimated. Nearly all of it is in the last
//! stratum, which has no upper end.

use super::{Estimate, NORMAL_QUANTILE, margin, total};
use crate::experiment::Cycle;

/// The variance of the sum of a set of stratified exponentials of mean 1, however large the set.
/// The last stratum gives 1, and the h-th from the end gives 1 − h(h−1)·ln²(h/(h−1)).
const SET_VARIANCE: f64 = 1.081;
/// The third central moment of that sum. It is the last stratum's, since the others are nearly even.
const SET_THIRD_MOMENT: f64 = 2.0;

/// The repair rate of one object, in bytes a second. `drawn` has the seconds of each cycle that came
/// from stratified waits, and `set_means` the mean wait in each set that was stratified together.
///
/// The draws bear only on the interval's width. Whatever else varies, such as a cycle's payload or
/// the rest of its length, is measured, and adds its jackknife error.
pub fn stratified_rate(cycles: &[Cycle], drawn: &[f64], set_means: &[f64]) -> Option<Estimate> {
    let mean_drawn = drawn.iter().sum::<f64>() / drawn.len() as f64;
    let evened = |(cycle, drawn): (&Cycle, &f64)| {
        (
            cycle.payload_bytes as f64,
            cycle.length - drawn + mean_drawn,
        )
    };
    let pairs = Vec::from_iter(cycles.iter().zip(drawn).map(evened));
    let (payload, time) = total(&pairs);
    let value = Some(payload / time).filter(|value| value.is_finite())?;

    let powers = |power| (set_means.iter().map(|mean| (mean / time).powi(power))).sum::<f64>();
    let error = (SET_VARIANCE * powers(2)).sqrt();
    let skew = SET_THIRD_MOMENT * powers(3) / error.powi(3);
    // One very long wait makes the rate too low, and nothing makes it as much too high. Cornish and
    // Fisher's term moves the upper end out for that, so that neither end misses more than its share.
    let upper_quantile = NORMAL_QUANTILE + skew * (NORMAL_QUANTILE.powi(2) - 1.0) / 6.0;
    let ci95 = margin(&pairs).filter(|_| value > 0.0).map(|rest| {
        let factor = |quantile: f64| (quantile * error).hypot(rest / value).exp();
        [
            value / factor(NORMAL_QUANTILE),
            value * factor(upper_quantile),
        ]
    });
    let ci95 = ci95.filter(|[_, high]| high.is_finite());
    Some(Estimate { value, ci95 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_variance_of_a_set_is_that_of_its_strata() {
        let stratum = |h: f64| 1.0 - h * (h - 1.0) * (h / (h - 1.0)).ln().powi(2);
        let sum = 1.0 + (2..=1000).map(|h| stratum(h.into())).sum::<f64>();
        assert!((0.0..1e-3).contains(&(SET_VARIANCE - sum)), "{sum}");
    }

    #[test]
    fn what_the_draws_do_not_explain_widens_the_interval() {
        let drawn = Vec::from_iter((0..40).map(|index| f64::from(index % 4) * 0.5 + 0.25));
        let width = |late: f64, dearer: u64| {
            let cycle = |(index, drawn): (u64, &f64)| Cycle {
                length: drawn + late * (index % 2) as f64,
                payload_bytes: 100 + dearer * (index % 2),
                ..Cycle::default()
            };
            let cycles = Vec::from_iter((0..).zip(&drawn).map(cycle));
            let rate = stratified_rate(&cycles, &drawn, &[1.0]).unwrap();
            assert!((rate.value - (100.0 + dearer as f64 / 2.0) / (1.0 + late / 2.0)).abs() < 1e-9);
            rate.relative_half_width().unwrap()
        };
        assert!((0.055..0.07).contains(&width(0.0, 0)));
        assert!(width(2.0, 0) > 0.15 && width(0.0, 200) > 0.15);
    }
}
