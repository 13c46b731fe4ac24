//! The interval of a count of losses, where objects are lost together.
//!
//! Objects that share nodes meet the same departures. A burst that destroys 200 of them is one piece
//! of evidence and not 200, and more objects cannot make up for a short trace. So the interval is for
//! the mean count over other stretches of the same churn that are as long as this one.
//!
//! It is Fay and Feuer's gamma interval for a sum of clusters. The variance comes from how unevenly
//! the losses fall in time, and the upper end allows for one more cluster than was seen.

use super::{Dependence, Estimate, gamma_quantile, poisson};
use crate::experiment::Cycle;

/// The run is cut into this many equal times, which are taken as independent.
const WINDOWS: usize = 16;
/// The square of Student's quantile for that many, over the normal one's.
const FEW_WINDOWS_FACTOR: f64 = 1.183;
/// Times that differ by less than this share of the run differ only by rounding.
const ROUNDING: f64 = 1e-9;

/// The losses of all objects in a run in which departures never pause.
pub(crate) fn losses(cycles: &[Cycle], dependence: Dependence) -> Option<Estimate> {
    let span = cycles.iter().map(end).reduce(f64::max)?;
    let lost = Vec::from_iter(cycles.iter().filter(|cycle| cycle.lost));
    if dependence == Dependence::Independent {
        return Some(poisson(lost.len() as u64));
    }
    let mut windows = [0.0; WINDOWS];
    for cycle in &lost {
        let window = (end(cycle) / span * WINDOWS as f64) as usize;
        windows[window.min(WINDOWS - 1)] += 1.0;
    }
    let (value, parts) = (lost.len() as f64, WINDOWS as f64);
    let spread: f64 = windows.iter().map(|it| (it - value / parts).powi(2)).sum();
    let variance = (FEW_WINDOWS_FACTOR * spread * parts / (parts - 1.0)).max(value);
    let unseen = (variance / value.max(1.0)).max(triggered_together(cycles, span));

    let quantile = |mean: f64, variance: f64, share| match mean > 0.0 {
        true => gamma_quantile(mean * mean / variance, share) * variance / mean,
        false => 0.0,
    };
    let low = quantile(value, variance, 0.025);
    let high = quantile(value + unseen, variance + unseen * unseen, 0.975);
    let ci95 = Some([low, high]);
    Some(Estimate { value, ci95 })
}

fn end(cycle: &Cycle) -> f64 {
    cycle.start + cycle.length
}

/// How many objects reach τ at the instant at which one does, on average. It shows how closely their
/// fates are tied even where none was lost. If none reached τ, all may be tied.
fn triggered_together(cycles: &[Cycle], span: f64) -> f64 {
    let reached = |cycle: &&Cycle| cycle.lost || cycle.repair_time > 0.0;
    let time = |cycle: &Cycle| end(cycle) - cycle.repair_time;
    let mut times = Vec::from_iter(cycles.iter().filter(reached).map(time));
    if times.is_empty() {
        return super::count_objects(cycles) as f64;
    }
    times.sort_by(f64::total_cmp);
    let groups = times.chunk_by(|a, b| b - a <= ROUNDING * span);
    groups.map(|it| (it.len() as f64).powi(2)).sum::<f64>() / times.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Objects in `groups` sets that each share all of their nodes. The first loses `lost` of its 100
    /// cycles. It gives the interval for one object.
    fn interval(objects: usize, groups: usize, lost: usize) -> [f64; 2] {
        let cycle = |index: usize| {
            let (object, number) = (index / 100, index % 100);
            Cycle {
                object,
                start: number as f64 + (object % groups) as f64 / 1000.0,
                length: 1.0,
                repair_time: 0.1,
                lost: object % groups == 0 && number * 37 % 100 < lost,
                ..Cycle::default()
            }
        };
        let cycles = Vec::from_iter((0..100 * objects).map(cycle));
        let ends = losses(&cycles, Dependence::Dependent).unwrap().ci95;
        ends.unwrap().map(|end| end / objects as f64)
    }

    #[test]
    fn copies_of_one_object_are_no_more_evidence_than_it_is() {
        for lost in [0, 1, 3] {
            let ([low, high], [alone_low, alone_high]) =
                (interval(200, 1, lost), interval(1, 1, lost));
            assert!((high / alone_high - 1.0).abs() < 0.02 && (low - alone_low).abs() < 0.02);
            assert!(
                low <= lost as f64 && high > lost as f64 + 3.6,
                "{low} to {high}"
            );
        }
    }

    #[test]
    fn objects_with_fates_of_their_own_add_up() {
        let [low, high] = interval(200, 50, 0);
        assert!(low == 0.0 && (high - 3.689 / 50.0).abs() < 1e-4, "{high}");
    }

    #[test]
    fn a_run_in_which_nothing_happened_shows_little() {
        let idle = |object| Cycle {
            object,
            length: 9.0,
            ..Cycle::default()
        };
        let found = losses(&[0, 1].map(idle), Dependence::Dependent).unwrap();
        assert!(found.covers(0.0) && found.covers(2.0 * 3.6));
        assert_eq!(losses(&[], Dependence::Dependent), None);
    }
}
