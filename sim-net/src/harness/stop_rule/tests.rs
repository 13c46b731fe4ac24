//! Coverage, by seeded simulation of processes whose true rate is known.

use planaria_report::statistics::Dependence::{Dependent, Independent};
use planaria_report::statistics::mean;

use super::*;
use crate::churn::{Churn, Stays};

const SEEDS: u64 = 1000;

fn coverage(mut covers: impl FnMut(u64) -> bool) -> f64 {
    (0..SEEDS).filter(|&seed| covers(seed)).count() as f64 / SEEDS as f64
}

#[track_caller]
fn assert_honest(case: &str, coverage: f64) {
    println!("{case}: {coverage}");
    assert!((0.92..=0.99).contains(&coverage), "{case}: {coverage}");
}

fn cycle(object: usize, start: f64, length: f64, payload_bytes: u64) -> Cycle {
    Cycle {
        object,
        start,
        length,
        payload_bytes,
        ..Cycle::default()
    }
}

/// Draws a cycle's length and cost from unit exponentials.
type Draw = fn(&mut Stays) -> (f64, u64);

/// Each with a true rate of 1000.
const INDEPENDENT: [(&str, Draw); 4] = [
    ("eager", |exp| (exp.fresh(), 1000)),
    ("lazy", |exp| ((0..5).map(|_| exp.fresh()).sum(), 5000)),
    ("random cost", |exp| {
        (exp.fresh(), (1000.0 * exp.fresh()).round() as u64)
    }),
    ("cost that grows with length", |exp| {
        let (wait, repair) = (exp.fresh(), exp.fresh());
        (wait + repair, (1000.0 + 1000.0 * repair).round() as u64)
    }),
];

fn independent(draw: Draw, seed: u64) -> impl Iterator<Item = Cycle> {
    let mut exp = Churn::EXP.stays(1.0, seed);
    let mut now = 0.0;
    std::iter::repeat_with(move || {
        let (length, cost) = draw(&mut exp);
        now += length;
        cycle(0, now - length, length, cost)
    })
}

const POOL: usize = 16;
const HOLDERS: usize = 12;

/// Objects on 12 of 16 nodes, each repaired at once for one byte when a holder leaves at λ = 1.
/// Whatever the churn, an object's true rate is 12.
fn pool(churn: &str, objects: usize, seed: u64) -> impl Iterator<Item = Cycle> {
    let mut stays = churn.parse::<Churn>().unwrap().stays(1.0, seed);
    let mut leaves: Vec<_> = (0..POOL).map(|_| stays.residual()).collect();
    let mut started = vec![0.0; objects];
    std::iter::repeat_with(move || {
        let node = (0..POOL).min_by(|&a, &b| leaves[a].total_cmp(&leaves[b]));
        let node = node.unwrap();
        let now = leaves[node];
        leaves[node] += stays.fresh();
        (0..objects)
            .filter(|object| (node + object) % POOL < HOLDERS)
            .map(|object| {
                let start = std::mem::replace(&mut started[object], now);
                cycle(object, start, now - start, 1)
            })
            .collect::<Vec<_>>()
    })
    .flatten()
}

fn covers(cycles: impl Iterator<Item = Cycle>, dependence: Dependence, truth: f64) -> bool {
    let estimate = rate(&cycles.collect::<Vec<_>>(), dependence).unwrap();
    assert!(estimate.ci95.unwrap()[0] > 0.0);
    estimate.covers(truth)
}

#[test]
fn the_rate_is_total_over_total_and_not_the_mean_of_ratios() {
    let cycles = [cycle(0, 0.0, 1.0, 100), cycle(0, 1.0, 9.0, 100)];
    assert_eq!(rate(&cycles, Independent).unwrap().value, 20.0);
}

#[test]
fn independent_cycles_are_covered_from_twenty_to_thousands() {
    for (name, draw) in INDEPENDENT {
        for count in [20, 50, 2000] {
            let share = coverage(|s| covers(independent(draw, s).take(count), Independent, 1000.0));
            assert_honest(&format!("{name}, {count} cycles"), share);
        }
    }
}

#[test]
fn shared_nodes_and_weibull_stays_are_covered() {
    for (churn, objects) in [("exp", 10), ("weibull:0.5", 1), ("weibull:0.5", 4)] {
        for count in [20, 50, 1000] {
            let cycles = |seed| pool(churn, objects, seed).take(count * objects);
            let share = coverage(|seed| covers(cycles(seed), Dependent, 12.0));
            assert_honest(&format!("{churn}, {objects} × {count} cycles"), share);
        }
    }
}

#[test]
fn taking_dependent_cycles_as_independent_would_not_cover() {
    for (churn, objects) in [("exp", 10), ("weibull:0.5", 1)] {
        let share = coverage(|s| covers(pool(churn, objects, s).take(500), Independent, 12.0));
        println!("{churn}, {objects} objects, as if independent: {share}");
        assert!(share < 0.85, "{churn}: {share}");
    }
}

fn until(mut rule: StopRule, mut source: impl Iterator<Item = Cycle>) -> Estimate {
    let mut cycles = Vec::new();
    while !rule.is_met(&cycles) {
        cycles.extend(source.next());
    }
    assert!(cycles.len() >= StopRule::MIN_CYCLES);
    let estimate = rate(&cycles, rule.dependence).unwrap();
    assert!(estimate.relative_half_width().unwrap() <= rule.precision);
    estimate
}

#[test]
fn stopping_on_precision_keeps_the_coverage() {
    for precision in [0.5, 0.25, 0.1] {
        let rule = StopRule::new(precision, 1, Independent);
        let eager = |seed| independent(INDEPENDENT[0].1, seed);
        let share = coverage(|seed| until(rule.clone(), eager(seed)).covers(1000.0));
        assert_honest(&format!("eager to ±{precision}"), share);

        let rule = StopRule::new(precision, 4, Dependent);
        let share = coverage(|seed| until(rule.clone(), pool("exp", 4, seed)).covers(12.0));
        assert_honest(&format!("four objects to ±{precision}"), share);
    }
}

#[test]
fn a_skewed_mean_is_covered() {
    let share = coverage(|seed| {
        let cycles: Vec<_> = independent(INDEPENDENT[0].1, seed).take(30).collect();
        let length = mean(&cycles, Independent, |cycle| cycle.length);
        length.unwrap().covers(1.0)
    });
    assert_honest("mean of 30 exponentials", share);
}

#[test]
fn too_little_gives_no_interval_and_nothing_gives_no_estimate() {
    let cycles: Vec<_> = independent(INDEPENDENT[0].1, 1).take(3).collect();
    assert_eq!(rate(&[], Independent), None);
    assert_eq!(rate(&[], Dependent), None);
    assert_eq!(rate(&[cycle(0, 0.0, 0.0, 9)], Independent), None);
    assert_eq!(rate(&cycles[..1], Independent).unwrap().ci95, None);
    assert_eq!(rate(&cycles, Dependent).unwrap().ci95, None);
    assert_eq!(
        mean(&cycles, Independent, |_| 0.0).unwrap().ci95,
        Some([0.0, 0.0])
    );
}
