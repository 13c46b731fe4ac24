//! The timings with departures, against following the probability mass step by step.

use planaria_model::{ModelError, Timing, fragment_size, harmonic, repair_cost};
use planaria_scheme::{Design, Params, Scheme};

use crate::{assert_close, conditions, curve, design, grid, predict};

/// The mean cost and length of a repair at μ = 1, and its chance of loss.
fn follow_the_mass(of: Design, lambda: f64, timing: Timing) -> (f64, f64, f64) {
    let (n, k, d) = (of.params().n(), of.params().k(), of.params().d());
    let alpha = fragment_size(of);
    let repair = |live: usize| match timing.clock_per_fragment(of.scheme()) {
        true if live >= d => {
            let gamma = repair_cost(design(of.scheme(), (n, k, d), n - 1));
            ((n - live) as f64, live + 1, gamma)
        }
        true => ((n - live) as f64, live + 1, k as f64 * alpha),
        false if live == of.tau() => (1.0, n, repair_cost(of)),
        false => (1.0, n, alpha * (k + n - live - 1) as f64),
    };
    let (mut cost, mut time) = (0.0, 0.0);
    let mut mass = vec![0.0; n + 1];
    mass[of.tau()] = 1.0;
    while mass[k..n].iter().sum::<f64>() > 1e-25 {
        for live in k..n {
            let (up, target, price) = repair(live);
            let held = timing == Timing::Floored && live == of.tau();
            let down = if held { 0.0 } else { live as f64 * lambda };
            let spent = std::mem::take(&mut mass[live]) / (up + down);
            time += spent;
            cost += spent * up * price;
            mass[target] += spent * up;
            mass[live - 1] += spent * down;
        }
    }
    (cost, time, mass[k - 1])
}

#[test]
fn the_solved_chains_agree_with_following_the_mass() {
    for timing in [Timing::Floored, Timing::Continuing] {
        let schemes = Scheme::ALL.into_iter().filter(|&it| timing.exists_for(it));
        for (scheme, params) in schemes.flat_map(|it| grid(8).map(move |params| (it, params))) {
            for lambda in [0.03, 0.6] {
                for solved in curve(scheme, params, &conditions(lambda, 1.0, timing)) {
                    let (cost, time, loss) = follow_the_mass(solved.design, lambda, timing);
                    let waiting = harmonic(params.n(), solved.design.tau()) / lambda;
                    assert_close(solved.cost, cost);
                    assert_close(solved.cycle_time, waiting + time);
                    if timing == Timing::Continuing {
                        assert_close(solved.mttdl.seconds(), (waiting + time) / loss);
                    }
                }
            }
        }
    }
}

#[test]
fn an_mttdl_far_past_f64_has_the_size_that_a_straight_fall_gives() {
    // At a tiny ρ the only way to lose the file is n − 1 departures with no repair between. The
    // product of jρ/(n − j) over them is ρ^254, and a cycle lasts 1/(nλ).
    let eager = design(Scheme::DMbr, (255, 1, 254), 254);
    let prediction = predict(eager, &conditions(1e-9, 1.0, Timing::Fixed)).unwrap();
    let expected = 255.0 * 9.0 - 255_f64.log10();
    assert!((prediction.mttdl.log10() - expected).abs() < 1e-5);
}

#[test]
fn every_figure_is_finite_and_positive_at_the_extremes() {
    let edges = [(1, 1), (1, 254), (128, 200), (254, 254)];
    let rates = [(1e-9, 1.0), (1.0, 1.0), (1e-50, 1e50), (1e50, 1e-50)];
    for ((k, d), (lambda, mu)) in edges.into_iter().flat_map(|it| rates.map(|r| (it, r))) {
        let params = Params::new(255, k, d).unwrap();
        for (timing, scheme) in Timing::ALL
            .into_iter()
            .flat_map(|t| Scheme::ALL.map(|s| (t, s)))
        {
            for design in Design::each_threshold(scheme, params, None) {
                let it = match predict(design, &conditions(lambda, mu, timing)) {
                    Err(ModelError::NoSuchTiming { .. }) => continue,
                    Err(ModelError::EndlessRepair { .. }) if lambda > mu => continue,
                    prediction => prediction.unwrap(),
                };
                let paper = it.paper_mttdl.map_or(1.0, |time| time.seconds());
                for figure in [it.cost, it.cycle_time, it.rate, it.mttdl.seconds(), paper] {
                    assert!(figure.is_finite() && figure > 0.0, "{it:?}");
                }
                assert!(it.mttdl.log10().is_finite(), "{it:?}");
                assert!((0.0..=1.0).contains(&it.loss_probability), "{it:?}");
            }
        }
    }
}
