//! Made-up traces, as lines of CSV that the readers take with no options but an area.
//!
//! Draws use ChaCha and `libm`, so a seed gives the same file on any machine.

use std::f64::consts::TAU;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

const DAY: f64 = 86_400.0;
/// How many mean stays or legs pass before time 0, so that a trace starts in its steady state.
const WARM_UP: f64 = 20.0;

/// Nodes that arrive at random, stay for exponential times and never return. Times are in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Poisson {
    /// The mean size of the pool.
    pub nodes: usize,
    /// The rate at which a node departs.
    pub lambda: f64,
    /// By what share the rate of arrivals is above its mean at noon, and below it at midnight.
    pub daily_cycle: f64,
    /// The length of the trace, which starts at midnight.
    pub duration: f64,
}

impl Poisson {
    /// About how many rows it has.
    pub fn rows(&self) -> f64 {
        self.nodes as f64 * (1.0 + self.lambda * self.duration)
    }

    /// Gives `write` a header, and then a line for each session.
    pub fn write<E>(
        &self,
        seed: u64,
        write: &mut impl FnMut(&str) -> Result<(), E>,
    ) -> Result<(), E> {
        write("node,start_ms,end_ms\n")?;
        let mut random = Random::new(seed);
        let peak = 1.0 + self.daily_cycle;
        let (mut time, mut node) = (-WARM_UP / self.lambda, 0);
        loop {
            // Arrivals are drawn at their highest rate, and thinned to that of their hour.
            time += random.exponential() / (peak * self.nodes as f64 * self.lambda);
            if time >= self.duration {
                return Ok(());
            }
            let end = time + random.exponential() / self.lambda;
            let level = 1.0 - self.daily_cycle * libm::cos(TAU * time / DAY);
            if random.within([0.0, peak]) < level && end > 0.0 {
                let end = (end < self.duration).then(|| milliseconds(end).to_string());
                write(&format!(
                    "{node},{},{}\n",
                    milliseconds(time),
                    end.unwrap_or_default()
                ))?;
                node += 1;
            }
        }
    }
}

/// The random waypoint model: each device goes straight to a random place in a square, at a random
/// speed, pauses there and sets out again. Lengths are in metres and times in seconds.
#[derive(Clone, Copy, Debug)]
pub struct Waypoint {
    /// How many devices there are.
    pub devices: usize,
    /// The side of the square, which has a corner at 0,0.
    pub side: f64,
    /// The least and the greatest speed, both above 0.
    pub speeds: [f64; 2],
    /// The longest pause.
    pub pause: f64,
    /// The time between a device's regular fixes. It also has one wherever it stops or starts.
    pub every: f64,
    /// The length of the trace.
    pub duration: f64,
}

impl Waypoint {
    /// About how many rows it has at most.
    pub fn rows(&self) -> f64 {
        let shortest_round = (self.side / self.speeds[1] + self.pause) / 2.0;
        let per_second = 1.0 / self.every + 2.0 / shortest_round;
        self.devices as f64 * (2.0 + self.duration * per_second)
    }

    /// Gives `write` a header, and then a line for each fix, device by device.
    pub fn write<E>(
        &self,
        seed: u64,
        write: &mut impl FnMut(&str) -> Result<(), E>,
    ) -> Result<(), E> {
        write("node,time_ms,x,y\n")?;
        let mut random = Random::new(seed);
        let round = self.side / (self.speeds[0] + self.speeds[1]) + self.pause / 2.0;
        for device in 0..self.devices {
            let place = |random: &mut Random| [0; 2].map(|_| random.within([0.0, self.side]));
            let (mut time, mut here) = (-WARM_UP * round, place(&mut random));
            // The time of the next fix, and the number of the next regular one.
            let (mut due, mut tick) = (0.0, 1.0);
            'track: loop {
                let there = place(&mut random);
                let metres = libm::hypot(there[0] - here[0], there[1] - here[1]);
                let travel = metres / random.within(self.speeds);
                for seconds in [travel, random.within([0.0, self.pause])] {
                    let end = time + seconds;
                    if seconds > 0.0 && time > 0.0 {
                        due = f64::min(due, time);
                    }
                    while due < end {
                        let share = (due - time) / seconds;
                        let [x, y] = [0, 1].map(|it| here[it] + share * (there[it] - here[it]));
                        write(&format!("{device},{},{x:.2},{y:.2}\n", milliseconds(due)))?;
                        if due >= self.duration {
                            break 'track;
                        }
                        tick += f64::from(due >= tick * self.every);
                        due = (tick * self.every).min(self.duration);
                    }
                    (time, here) = (end, there);
                }
            }
        }
        Ok(())
    }
}

/// A time before the trace's start becomes 0.
fn milliseconds(seconds: f64) -> u64 {
    (seconds * 1e3).round() as u64
}

struct Random(ChaCha8Rng);

impl Random {
    fn new(seed: u64) -> Self {
        Self(ChaCha8Rng::seed_from_u64(seed))
    }

    fn within(&mut self, [low, high]: [f64; 2]) -> f64 {
        low + (high - low) * (self.0.next_u64() >> 11) as f64 / (1u64 << 53) as f64
    }

    /// With a mean of 1.
    fn exponential(&mut self) -> f64 {
        -libm::log(self.within([1.0, 0.0]))
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;

    use super::*;
    use crate::trace::Change;
    use crate::trace::tests::read;

    fn assert_near(measured: f64, expected: f64) {
        let error = (measured / expected - 1.0).abs();
        assert!(error < 0.1, "{measured} against {expected}");
    }

    #[test]
    fn poisson_arrivals_keep_the_pool_at_its_size_and_follow_the_day() {
        let (lambda, mut text) = (1.0 / 1800.0, String::new());
        let model = Poisson {
            nodes: 50,
            lambda,
            daily_cycle: 0.5,
            duration: 2.0 * DAY,
        };
        model.write(1, &mut |line| text.write_str(line)).unwrap();
        let reading = read(&text, "").unwrap();
        let trace = reading.trace;
        assert_eq!(reading.warnings, [""; 0]);
        assert_near(trace.lambda(), lambda);
        assert_near(trace.node_time() / trace.duration(), 50.0);
        // From 6 to 18 o'clock, the rate's mean is 1 + 0.5 × 2/π times that of the whole day.
        let arrivals = trace.events().iter().filter(|it| it.change == Change::Add);
        let by_day = arrivals
            .clone()
            .filter(|it| (0.25..0.75).contains(&(it.time / DAY % 1.0)));
        assert_near(
            by_day.count() as f64 / arrivals.count() as f64,
            0.5 + 1.0 / TAU,
        );
    }

    #[test]
    fn waypoints_keep_to_the_square_the_speeds_and_the_time_between_fixes() {
        let model = Waypoint {
            devices: 20,
            side: 200.0,
            speeds: [1.0, 2.0],
            pause: 60.0,
            every: 45.0,
            duration: 4000.0,
        };
        let mut text = String::new();
        model.write(1, &mut |line| text.write_str(line)).unwrap();
        let numbers = |row: &str| Vec::from_iter(row.split(',').map(|it| it.parse().unwrap()));
        let rows: Vec<Vec<f64>> = text.lines().skip(1).map(numbers).collect();
        assert!(rows.len() as f64 <= model.rows());
        let mut paused = 0.0;
        for track in rows.chunk_by(|a, b| a[0] == b[0]) {
            assert_eq!((track[0][1], track[track.len() - 1][1]), (0.0, 4e6));
            for pair in track.windows(2) {
                let [time, x, y] = [1, 2, 3].map(|at| pair[1][at] - pair[0][at]);
                let (seconds, metres) = (time / 1e3, x.hypot(y));
                assert!(
                    seconds <= 45.0 && pair[1][2..].iter().all(|it| (0.0..=200.0).contains(it))
                );
                let allowed = seconds - 0.02..2.0 * seconds + 0.02;
                assert!(metres == 0.0 || allowed.contains(&metres), "{pair:?}");
                paused += if metres == 0.0 { seconds } else { 0.0 };
            }
        }
        // A leg is 0.5214 sides long on average, and a metre takes ln 2 seconds.
        assert_near(
            paused / 80_000.0,
            30.0 / (30.0 + 0.5214 * 200.0 * 2f64.ln()),
        );
    }
}
