//! Figures worked out independently of this crate, and the table of the paper's §VIII.

use planaria_model::{Conditions, Prediction, Rates, Timing, choose_threshold, predict};
use planaria_scheme::Scheme::{self, *};
use planaria_scheme::{Design, Params};

fn conditions(lambda: f64, mu: f64, timing: Timing) -> Conditions {
    Conditions::new(Rates::new(lambda, mu).unwrap(), timing)
}

fn at(scheme: Scheme, d: usize, tau: usize, conditions: &Conditions) -> Prediction {
    let design = Design::new(scheme, Params::new(30, 20, d).unwrap(), tau, None).unwrap();
    predict(design, conditions).unwrap()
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
        let choice = choose_threshold(scheme, params, None, &conditions, None).unwrap();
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
