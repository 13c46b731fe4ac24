//! Figures worked out independently of this crate, and the table of the paper's §VIII.

use planaria_model::{Conditions, Model, Prediction, Timing, excess_over_formula};
use planaria_scheme::Scheme::{self, *};
use planaria_scheme::{Design, Params};

use crate::{assert_close, conditions, design, grid, predict};

fn at(scheme: Scheme, d: usize, tau: usize, conditions: &Conditions) -> Prediction {
    predict(design(scheme, (30, 20, d), tau), conditions).unwrap()
}

/// Asserts that `value` rounds to `expected`, at as many digits as `expected` has.
#[track_caller]
fn rounds_to(value: f64, expected: &str) {
    let mantissa = expected.split('e').next().unwrap();
    let decimals = mantissa.split_once('.').map_or(0, |(_, rest)| rest.len());
    let printed = match expected.contains('e') {
        true => format!("{value:.decimals$e}"),
        false => format!("{value:.decimals$}"),
    };
    assert_eq!(printed, expected);
}

#[test]
fn each_scheme_has_its_known_optimum_under_fixed_timing() {
    let conditions = conditions(1e-4, 1.0, Timing::Fixed);
    let params = Params::new(30, 20, 25).unwrap();
    for (scheme, tau, overhead, cost, rate, eager_rate) in [
        (DRs, 20, "1.5000", "10.0000", "25.167", "29.910"),
        (CRs, 20, "1.5000", "1.4500", "3.649", "29.910"),
        (CMsr, 20, "1.5000", "1.4500", "3.649", "29.910"),
        (DMsr, 25, "1.5000", "1.0417", "5.815", "6.231"),
        (DMbr, 25, "2.4194", "0.4032", "2.251", "2.412"),
        (CMbr, 20, "2.4194", "2.3387", "5.886", "48.242"),
        (DMscr, 25, "1.5000", "0.7250", "4.047", "6.231"),
        (DMbcr, 25, "2.3143", "0.3857", "2.153", "2.412"),
        (CMsmr, 25, "1.5000", "0.8250", "4.606", "6.231"),
        (CMbmr, 29, "2.4194", "0.0806", "2.412", "2.412"),
    ] {
        let choice = Model::from(conditions)
            .choose_threshold(scheme, params, None, None)
            .unwrap();
        let best = choice.prediction;
        assert_eq!(best.design.tau(), tau, "{scheme}");
        rounds_to(best.overhead(), overhead);
        rounds_to(best.cost, cost);
        rounds_to(best.rate / 1e-4, rate);
        rounds_to(at(scheme, 25, 29, &conditions).rate / 1e-4, eager_rate);
    }
}

#[test]
fn continuing_timing_has_its_known_cost_and_durability() {
    let conditions = conditions(0.01, 1.0, Timing::Continuing);
    for (scheme, tau, cost, cycle_time, rate, mttdl) in [
        (DMbr, 22, "5.55073", "33.4038", "0.166171", "2.56826e6"),
        (CMsr, 22, "1.35302", "31.4122", "0.043073", "6022.16"),
        (DMbcr, 25, "0.697864", "18.9029", "0.0369184", "500656"),
    ] {
        let prediction = at(scheme, 25, tau, &conditions);
        rounds_to(prediction.cost, cost);
        rounds_to(prediction.cycle_time, cycle_time);
        rounds_to(prediction.rate, rate);
        rounds_to(prediction.mttdl.seconds(), mttdl);
        rounds_to(prediction.cycle_time / prediction.loss_probability, mttdl);
    }
}

#[test]
fn floored_timing_gives_all_24_values_of_the_papers_table() {
    for (tau, lambda, visits, cycle_time, regenerations, reconstructions) in [
        (25, 0.1, "1.0719", "2.0432", "3.4706", "2.1782"),
        (25, 0.2, "1.1638", "1.1770", "4.0224", "2.4234"),
        (25, 0.4, "1.4668", "0.8034", "5.3696", "3.2623"),
        (27, 0.1, "1.1806", "1.2392", "3.4706", "0.0000"),
        (27, 0.2, "1.4424", "0.7447", "4.0224", "0.0000"),
        (27, 0.4, "2.2096", "0.5405", "5.3696", "0.0000"),
    ] {
        let prediction = at(DMbr, 27, tau, &conditions(lambda, 10.0, Timing::Floored));
        let chain = prediction.chain.unwrap();
        rounds_to(chain.visits, visits);
        rounds_to(prediction.cycle_time, cycle_time);
        rounds_to(chain.regenerations, regenerations);
        rounds_to(chain.reconstructions, reconstructions);
    }
}

#[test]
fn the_two_mttdls_favour_opposite_thresholds() {
    let conditions = conditions(1e-3, 1.0, Timing::Fixed);
    for (tau, paper, continuing) in [
        (20, "2.04e4", "2.0e5"),
        (22, "1.43e4", "2.39e10"),
        (25, "7.65e3", "2.14e17"),
        (29, "1.63e3", "1.72e24"),
    ] {
        let prediction = at(DMsr, 25, tau, &conditions);
        rounds_to(prediction.paper_mttdl.unwrap().seconds(), paper);
        rounds_to(prediction.mttdl.seconds(), continuing);
    }
}

#[test]
fn parallel_timing_waits_for_the_last_clock() {
    let conditions = conditions(0.01, 1.0, Timing::Parallel);
    let waiting: f64 = (26..=30).map(|live| 100.0 / f64::from(live)).sum();
    let (distributed, centralized) = (at(DMbr, 25, 25, &conditions), at(CMsr, 25, 25, &conditions));
    assert_close(distributed.cycle_time, waiting + 137.0 / 60.0);
    assert_close(centralized.cycle_time, waiting + 1.0 + 25.0 / 12.0);
    assert_eq!(centralized.paper_mttdl, None);

    // The paper's chance that no one leaves is (μ/(τλ + μ))^t = 0.8^5 = 0.328.
    let loss = 1.0 - 0.32768;
    let dying: f64 = (20..=25).map(|live| 100.0 / f64::from(live)).sum();
    let expected = waiting / loss + (1.0 / loss - 1.0) * 137.0 / 60.0 + dying;
    assert_close(distributed.paper_mttdl.unwrap().seconds(), expected);
}

#[test]
fn a_real_c_mbmr_code_has_its_known_excess() {
    for (params, tau, percent) in [
        ((30, 19, 25), 25, "0.6"),
        ((12, 6, 8), 8, "5.0"),
        ((8, 2, 3), 3, "50.0"),
        ((30, 20, 25), 25, "0.0"),
    ] {
        let excess = excess_over_formula(design(CMbmr, params, tau));
        rounds_to(100.0 * (excess - 1.0), percent);
    }
}

#[test]
fn the_excess_of_c_mbmr_is_that_of_the_smallest_cut() {
    for design in grid(24).flat_map(|params| Design::each_threshold(CMbmr, params, None)) {
        let (k, d, t) = (design.params().k(), design.params().d(), design.newcomers());
        // The smallest cut around `taken` fragments, over all ways to repair them in groups.
        let mut cuts = vec![0];
        for taken in 1..=k {
            let cut = |group: usize| cuts[taken - group] + (group * d).min((d + group - taken) * t);
            cuts.push((1..=t.min(taken)).map(cut).min().unwrap());
        }
        let claimed = (k * (2 * d - k + t)) as f64 / 2.0;
        assert_close(excess_over_formula(design), claimed / cuts[k] as f64);
    }
}
