//! From stays, of which some have not ended, to how much longer a node of each age will stay.

/// Kolmogorov's statistic passes this in one sample in a hundred where stays are exponential.
const NOT_BY_CHANCE: f64 = 1.63;
/// The fewest departures between two points of a curve.
const LEAST_STEP: usize = 5;

/// The ages, in seconds, between which a node was watched.
#[derive(Clone, Copy)]
pub(super) struct Watched {
    pub(super) from: f64,
    pub(super) to: f64,
    /// Whether it then departed. If not, its stay is only known to be at least that long.
    pub(super) departed: bool,
}

/// Kaplan and Meier's estimate, at one age.
#[derive(Clone, Copy)]
pub(super) struct Point {
    pub(super) age: f64,
    /// The share of nodes that reach this age.
    pub(super) survival: f64,
    /// The mean of what is left of their stays.
    pub(super) expected_stay: f64,
}

/// A departure, and all that was watched between the age of the one before and its own.
struct Step {
    age: f64,
    at_risk: f64,
    node_seconds: f64,
}

/// The departures of a group of nodes, in the order of their ages.
pub(super) struct LifeTable {
    steps: Vec<Step>,
    /// The node-seconds watched at ages beyond the last departure's.
    beyond: f64,
}

impl LifeTable {
    pub(super) fn new(stays: impl IntoIterator<Item = Watched>) -> Self {
        // At one age, those that enter come before those that depart, and the rest leave last.
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        enum Change {
            Enters,
            Departs,
            Leaves,
        }
        let mut changes = Vec::new();
        for stay in stays {
            let end = match stay.departed {
                true => Change::Departs,
                false => Change::Leaves,
            };
            changes.extend([(stay.from, Change::Enters), (stay.to.max(stay.from), end)]);
        }
        changes.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        let (mut steps, mut at_risk, mut node_seconds, mut before) = (Vec::new(), 0.0, 0.0, 0.0);
        for (age, change) in changes {
            node_seconds += at_risk * (age - std::mem::replace(&mut before, age));
            if change == Change::Departs {
                steps.push(Step {
                    age,
                    at_risk,
                    node_seconds: std::mem::take(&mut node_seconds),
                });
            }
            at_risk += if change == Change::Enters { 1.0 } else { -1.0 };
        }
        Self {
            steps,
            beyond: node_seconds,
        }
    }

    pub(super) fn departures(&self) -> usize {
        self.steps.len()
    }

    pub(super) fn node_seconds(&self) -> f64 {
        self.beyond + node_seconds(&self.steps)
    }

    /// The curve, at about √d ages for d departures, since a point at each would follow the noise.
    ///
    /// Kaplan and Meier say nothing of ages that nobody has reached, and the oldest nodes are always
    /// there. So from the last point on the rate is taken as constant, and is estimated from the
    /// departures after that point and one imagined stay of the table's mean length, or of `guess`
    /// seconds if none has ended. The expected stay is then worked out backwards, which needs no
    /// division by a survival that may be zero.
    pub(super) fn curve(&self, guess: f64) -> Curve {
        let mean = match self.departures() {
            0 => guess,
            departures => self.node_seconds() / departures as f64,
        };
        let size = self.steps.len().isqrt().max(LEAST_STEP);
        let parts = (self.steps.len() / size).saturating_sub(1);
        let (body, tail) = self.steps.split_at(parts * size);
        let mut last = Point {
            age: 0.0,
            survival: 1.0,
            expected_stay: 0.0,
        };
        let (mut points, mut stretches) = (vec![last], Vec::new());
        for part in body.chunks(size) {
            // These are for a node that has reached the part's first age.
            let (mut lasting, mut seconds) = (1.0, 0.0);
            for step in part {
                seconds += lasting * (step.age - last.age);
                lasting *= 1.0 - 1.0 / step.at_risk;
                last.age = step.age;
            }
            last.survival *= lasting;
            points.push(last);
            stretches.push((lasting, seconds));
        }
        let mut expected = (node_seconds(tail) + self.beyond + mean) / (tail.len() + 1) as f64;
        for point in points.iter_mut().rev() {
            point.expected_stay = expected;
            if let Some((lasting, seconds)) = stretches.pop() {
                expected = seconds + lasting * expected;
            }
        }
        Curve(points)
    }
}

fn node_seconds(steps: &[Step]) -> f64 {
    steps.iter().map(|step| step.node_seconds).sum()
}

/// Whether one rate of departure could explain all ages in all the tables.
///
/// Lay the watched node-seconds end to end, table by table and in the order of age. Under one rate
/// the departures fall uniformly on that line, however the watching began and ended. This is the
/// test on the total time on test, with Kolmogorov's distance from the uniform.
pub(super) fn look_exponential(tables: &[LifeTable]) -> bool {
    let departures = tables.iter().map(LifeTable::departures).sum::<usize>() as f64;
    let total: f64 = tables.iter().map(LifeTable::node_seconds).sum();
    let (mut seconds, mut seen, mut distance) = (0.0, 0.0, 0.0_f64);
    for table in tables {
        for step in &table.steps {
            seconds += step.node_seconds;
            let due = departures * seconds / total;
            distance = distance.max(due - seen).max(seen + 1.0 - due);
            seen += 1.0;
        }
        seconds += table.beyond;
    }
    distance <= NOT_BY_CHANCE * departures.sqrt()
}

/// Points in the order of age, of which the first is at age zero.
pub(super) struct Curve(Vec<Point>);

impl Curve {
    pub(super) fn points(&self) -> &[Point] {
        &self.0
    }

    /// How many more seconds a node of this age stays, on average.
    pub(super) fn expected_stay(&self, age: f64) -> f64 {
        let next = self.0.partition_point(|point| point.age <= age).max(1);
        let before = self.0[next - 1];
        self.0.get(next).map_or(before.expected_stay, |after| {
            let share = (age - before.age) / (after.age - before.age);
            before.expected_stay + share * (after.expected_stay - before.expected_stay)
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn watched(from: f64, to: f64, departed: bool) -> Watched {
        Watched { from, to, departed }
    }

    /// Weibull stays of scale 1, each watched for up to two seconds from an age of up to one.
    fn glimpses(shape: f64, count: usize, seed: u64) -> LifeTable {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let glimpse = |_| {
            let stay = (-(1.0 - rng.random::<f64>()).ln()).powf(1.0 / shape);
            let from = rng.random_range(-1.0..1.0_f64).max(0.0);
            let to = from + rng.random_range(0.0..2.0);
            (stay > from).then(|| watched(from, to.min(stay), stay < to))
        };
        LifeTable::new((0..count).filter_map(glimpse))
    }

    #[test]
    fn a_small_table_gives_what_is_worked_out_by_hand() {
        // Ten nodes depart at ages 1 to 10. Ten more are still there at age 20.
        let ended = (1..=10).map(|age| watched(0.0, age.into(), true));
        let curve = LifeTable::new(ended.chain([watched(0.0, 20.0, false); 10])).curve(1.0);
        let &[first, last] = curve.points() else {
            panic!("there are not two points");
        };
        // The mean is 25.5. After age 5 come five departures in 165 node-seconds, and before it
        // a node spends (20+19+18+17+16)/20 s.
        let tail = (165.0 + 25.5) / 6.0;
        assert_eq!((last.age, last.expected_stay), (5.0, tail));
        assert!((last.survival - 0.75).abs() < 1e-12);
        assert!((first.expected_stay - (4.5 + 0.75 * tail)).abs() < 1e-12);
        assert_eq!(curve.expected_stay(2.5), (first.expected_stay + tail) / 2.0);
        assert_eq!(curve.expected_stay(1e9), tail);
    }

    #[test]
    fn stays_that_are_seen_only_in_part_give_the_true_curve() {
        let curve = glimpses(2.0, 5000, 1).curve(1.0);
        for point in curve.points() {
            assert!((point.survival - (-point.age.powi(2)).exp()).abs() < 0.03);
        }
        // These are ∫ exp(a² − t²) dt from a on.
        for (age, expected) in [(0.0, 0.886), (0.5, 0.546), (1.0, 0.379)] {
            assert!((curve.expected_stay(age) / expected - 1.0).abs() < 0.07);
        }
    }

    #[test]
    fn only_exponential_stays_look_exponential() {
        let passes = |shape| {
            let passes = |&seed: &u64| look_exponential(&[glimpses(shape, 300, seed)]);
            (0..200).filter(passes).count()
        };
        assert!(passes(1.0) >= 195);
        assert!(passes(0.5) <= 2 && passes(2.0) <= 2);
    }

    #[test]
    fn stays_of_one_length_or_of_none_give_finite_answers() {
        for length in [0.0, 7.0] {
            let curve = LifeTable::new([watched(0.0, length, true); 30]).curve(1.0);
            let stays = [0.0, 3.0, 7.0, 9.0].map(|age| curve.expected_stay(age));
            assert!(stays.iter().all(|stay| (0.0..=7.5).contains(stay)));
        }
    }
}
