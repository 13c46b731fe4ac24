//! Medians of interleaved samples, so that whatever else the machine does slows every side alike.

use std::time::{Duration, Instant};

use anyhow::Result;
use cpu_time::ThreadTime;

/// How many samples a side gets, unless one takes seconds.
pub(crate) const SAMPLES: usize = 15;

/// Long enough for the clock's own cost to vanish.
const SAMPLE_TIME: Duration = Duration::from_millis(25);

/// Takes one sample, and returns its figure.
pub(crate) type Side<'a> = &'a mut dyn FnMut() -> Result<f64>;

/// Each side's median. The sides take turns, a different one first in each round, after one round
/// that warms them up and does not count.
pub(crate) fn interleave<const N: usize>(samples: usize, mut sides: [Side; N]) -> Result<[f64; N]> {
    let medians = interleave_all(samples, &mut sides)?;
    Ok(std::array::from_fn(|side| medians[side]))
}

/// As [`interleave`], for any number of sides.
pub(crate) fn interleave_all(samples: usize, sides: &mut [Side]) -> Result<Vec<f64>> {
    let count = sides.len();
    let mut figures = vec![Vec::new(); count];
    for round in 0..=samples {
        for side in (0..count).map(|turn| (round + turn) % count) {
            let figure = sides[side]()?;
            figures[side].extend((round > 0).then_some(figure));
        }
    }
    Ok(figures.into_iter().map(median).collect())
}

/// The middle one of some figures.
pub(crate) fn median(mut figures: Vec<f64>) -> f64 {
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

/// The seconds that `work` takes on the wall clock.
pub(crate) fn wall_seconds(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work()?;
    Ok(start.elapsed().as_secs_f64())
}

/// A side whose figure is the units of work done in a second of this thread's CPU time. Each call of
/// `work` does `units`, and gets the number of calls before it.
pub(crate) fn cpu_rate(
    units: usize,
    work: impl FnMut(usize) -> Result<()>,
) -> impl FnMut() -> Result<f64> {
    cpu_rate_over(SAMPLE_TIME, units, work)
}

/// As [`cpu_rate`], with samples of at least this time.
pub(crate) fn cpu_rate_over(
    time: Duration,
    units: usize,
    mut work: impl FnMut(usize) -> Result<()>,
) -> impl FnMut() -> Result<f64> {
    let mut calls = 0;
    move || {
        let (first, start) = (calls, ThreadTime::try_now()?);
        loop {
            work(calls)?;
            calls += 1;
            let elapsed = start.try_elapsed()?;
            if elapsed >= time {
                return Ok(((calls - first) * units) as f64 / elapsed.as_secs_f64());
            }
        }
    }
}
