//! The burst chain, against known answers, single departures, and following the probability mass.

use planaria_model::{Bursts, Link, Model, ModelError, Timing, fragment_size, repair_cost};
use planaria_scheme::{Design, Scheme};

use crate::{assert_close, assert_digits, conditions, design, grid, in_bursts, predict};

fn every_design(nodes: usize) -> impl Iterator<Item = Design> {
    let codes = grid(nodes).flat_map(|params| Scheme::ALL.map(|scheme| (scheme, params)));
    codes.flat_map(|(scheme, params)| Design::each_threshold(scheme, params, None))
}

#[test]
fn bursts_of_one_and_of_three_give_the_known_answers() {
    for (scheme, size, rate, mttdl) in [
        (Scheme::DMbr, 1, 0.00258122, 4.14313e15),
        (Scheme::CMsr, 1, 0.00666695, 6.03056e12),
        (Scheme::DMbcr, 1, 0.00257081, 6.03056e12),
        (Scheme::DMbr, 3, 0.00401483, 4.46206e8),
        (Scheme::CMsr, 3, 0.00620271, 8.2129e7),
        (Scheme::DMbcr, 3, 0.00384071, 8.2129e7),
    ] {
        let model = in_bursts(size, 40, conditions(0.001, 1.0, Timing::Continuing));
        let prediction = model.predict(design(scheme, (12, 6, 10), 10)).unwrap();
        assert_digits(prediction.rate, 6, rate);
        assert_digits(prediction.mttdl.seconds(), 6, mttdl);
    }
}

/// For bursts of one to six, the nodes present before each. They were counted in `p3-trace.csv` of
/// github.com/uclasystem/bamboo, which has 167 departures in 273.1 node-hours and spans 40,920 s.
const SPOT_INSTANCE_POOLS: [&str; 6] = [
    "11 12 13 14 15 15 16 16 16 17 18 19 19 21 21 22 22 23 23 24 25 25 26 26 26 27 27 29 31 31 \
     32 32 32 32 32 32 32 32 32",
    "13 14 16 18 18 20 23 25 25 28 31 32 32",
    "18 19 21 21 26 26 26 26 26 29 29 32 32 32 32",
    "20 23 24 25 25 31 32",
    "31",
    "31 32 32 32",
];

#[test]
fn the_bursts_of_spot_instances_give_the_known_rates_and_losses() {
    let (seconds, lambda) = (40_920.0, 167.0 / (273.1 * 3600.0));
    let mut bursts = Bursts::default();
    for (size, pools) in (1..).zip(SPOT_INSTANCE_POOLS) {
        for nodes in pools.split(' ').map(|nodes| nodes.parse().unwrap()) {
            bursts.add(size, nodes, 1.0 / seconds).unwrap();
        }
    }
    let conditions = conditions(lambda, 1.0 / 60.0, Timing::Continuing);
    let (alone, together) = (conditions.into(), Model::with_bursts(conditions, bursts));
    let together = together.unwrap();
    for (model, tau, rate, (digits, losses)) in [
        (&alone, 4, 4.84, (2, 0.074)),
        (&alone, 6, 2.68, (1, 0.00004)),
        (&together, 4, 4.10, (2, 1.3)),
        (&together, 6, 3.21, (2, 0.043)),
    ] {
        let prediction = model.predict(design(Scheme::DMbr, (9, 4, 6), tau)).unwrap();
        assert_digits(prediction.rate / lambda, 3, rate);
        assert_digits(seconds / prediction.mttdl.seconds(), digits, losses);
    }
}

#[test]
fn bursts_of_one_are_the_model_of_single_departures() {
    let link = Link::new(1e6, 3_000_000).unwrap();
    let widest = [Scheme::DMbr, Scheme::CMsr].map(|scheme| design(scheme, (255, 1, 254), 250));
    for lambda in [1e-9, 0.03, 5.0] {
        let plain = conditions(lambda, 2.0, Timing::Continuing);
        for conditions in [plain, plain.with_link(link)] {
            let model = in_bursts(1, 300, conditions);
            for design in every_design(7).chain(widest) {
                let found = model.predict(design).unwrap();
                let expected = predict(design, &conditions).unwrap();
                assert_close(found.cost, expected.cost);
                assert_close(found.cycle_time, expected.cycle_time);
                assert!((found.mttdl.log10() - expected.mttdl.log10()).abs() < 1e-9);
                let visits = [found, expected].map(|it| it.chain.map_or(0.0, |it| it.visits));
                assert_close(visits[0], visits[1]);
            }
        }
    }
}

fn choose(from: usize, count: usize) -> f64 {
    let factor = |i| from.saturating_sub(i) as f64 / (i + 1) as f64;
    (0..count).map(factor).product()
}

/// The mean cost and length of a cycle at μ = 1, and its chance of loss. Each of `kinds` is a
/// burst's size, its pool and its rate.
fn follow_the_mass(of: Design, kinds: &[(usize, usize, f64)]) -> (f64, f64, f64) {
    let (n, k, d) = (of.params().n(), of.params().k(), of.params().d());
    let rate_of_losing = |lost: usize, live: usize| -> f64 {
        let rate = |&(size, nodes, rate): &(usize, usize, f64)| {
            let ways = choose(live, lost) * choose(nodes.max(n) - live, size - lost);
            rate * ways / choose(nodes.max(n), size)
        };
        kinds.iter().filter(|kind| kind.0 >= lost).map(rate).sum()
    };
    let (alpha, eager) = (fragment_size(of), design(of.scheme(), (n, k, d), n - 1));
    let repair = |live: usize| match Timing::Continuing.clock_per_fragment(of.scheme()) {
        true if live >= d => ((n - live) as f64, live + 1, repair_cost(eager)),
        true => ((n - live) as f64, live + 1, k as f64 * alpha),
        false if live == of.tau() => (1.0, n, repair_cost(of)),
        false => (1.0, n, alpha * (k + n - live - 1) as f64),
    };
    let (mut cost, mut time, mut mass) = (0.0, 0.0, vec![0.0; n + 1]);
    let mut step = |mass: &mut Vec<f64>, live: usize, (up, target, price): (f64, usize, f64)| {
        let down = Vec::from_iter((1..=live).map(|lost| rate_of_losing(lost, live)));
        let spent = std::mem::take(&mut mass[live]) / (up + down.iter().sum::<f64>());
        (time, cost) = (time + spent, cost + spent * up * price);
        mass[target] += spent * up;
        (1..)
            .zip(down)
            .for_each(|(lost, rate)| mass[live - lost] += spent * rate);
    };
    mass[n] = 1.0;
    for live in (of.tau() + 1..=n).rev() {
        step(&mut mass, live, (0.0, n, 0.0));
    }
    while mass[k..n].iter().sum::<f64>() > 1e-18 {
        (k..n).for_each(|live| step(&mut mass, live, repair(live)));
    }
    (cost, time, mass[..k].iter().sum())
}

#[test]
fn the_solved_chain_agrees_with_following_the_mass() {
    // The last kind's pool is smaller than some of the objects.
    let kinds = [(1, 9, 0.5), (3, 12, 0.3), (5, 8, 0.05), (2, 4, 0.1)];
    let mut bursts = Bursts::default();
    for (size, nodes, rate) in kinds {
        bursts.add(size, nodes, rate).unwrap();
    }
    let model = Model::with_bursts(conditions(1.0, 1.0, Timing::Continuing), bursts).unwrap();
    for design in every_design(7) {
        let (cost, time, loss) = follow_the_mass(design, &kinds);
        let solved = model.predict(design).unwrap();
        assert_close(solved.cost, cost);
        assert_close(solved.cycle_time, time);
        assert_close(solved.mttdl.seconds(), time / loss);
    }
}

#[test]
fn a_burst_of_the_whole_pool_loses_the_file_each_time() {
    let model = in_bursts(12, 12, conditions(0.01, 1.0, Timing::Continuing));
    for scheme in [Scheme::DMbr, Scheme::CMsr] {
        let prediction = model.predict(design(scheme, (12, 6, 10), 10)).unwrap();
        assert_eq!(prediction.rate, 0.0);
        assert_close(prediction.mttdl.seconds(), 100.0);
    }
}

#[test]
fn every_figure_is_finite_at_the_extremes() {
    for (lambda, mu) in [(1e-40, 1e50), (1e30, 1e-50), (1e-9, 1.0)] {
        for (size, nodes) in [(2, 255), (200, 1_000_000_000), (254, 255)] {
            let model = in_bursts(size, nodes, conditions(lambda, mu, Timing::Continuing));
            for (scheme, tau) in [(Scheme::DMbr, 1), (Scheme::DMbr, 254), (Scheme::CMsr, 254)] {
                let it = model.predict(design(scheme, (255, 1, 200), tau)).unwrap();
                let figures = [it.rate, it.cycle_time, it.mttdl.log10()];
                assert!(figures.iter().all(|figure| figure.is_finite()), "{it:?}");
            }
        }
    }
}

#[test]
fn bursts_that_cannot_happen_are_refused() {
    for (size, nodes) in [(0, 5), (6, 5)] {
        let refusal = Err(ModelError::Burst { size, nodes });
        assert_eq!(Bursts::of_size(size, nodes, 1.0), refusal);
    }
    let under = |timing, bursts| Model::with_bursts(conditions(1.0, 1.0, timing), bursts);
    let none = under(Timing::Continuing, Bursts::default());
    assert_eq!(none, Err(ModelError::NoBursts));
    let paused = under(Timing::Fixed, Bursts::of_size(2, 5, 1.0).unwrap());
    assert_eq!(paused, Err(ModelError::BurstTiming(Timing::Fixed)));
}
