//! The harness and its statistics on the simulated back end, where cycles cost almost nothing.

use planaria_controller::machine::PlacementRule;
use planaria_model::{Conditions, Model, Rates, Timing};
use planaria_report::experiment::{Outcome, Run};
use planaria_scheme::{Design, Params, Scheme};
use planaria_sim_net::backend::Backend;
use planaria_sim_net::harness::{Content, Departures, Length, Trial};
use tokio_util::sync::CancellationToken;

mod sampling;

/// A test of one figure allows this many standard errors, so that dozens can pass together.
const ERRORS: f64 = 3.5;

pub(crate) fn design(scheme: Scheme, [n, k, d]: [usize; 3], tau: usize) -> Design {
    Design::new(scheme, Params::new(n, k, d).unwrap(), tau, None).unwrap()
}

fn conditions(rho: f64, timing: Timing) -> Conditions {
    Conditions::new(Rates::new(rho, 1.0).unwrap(), timing)
}

fn measure(design: Design, conditions: Conditions, cycles: usize, seed: u64) -> Run {
    let mut trial = Trial::new(design, conditions, Content::random(60).unwrap(), seed);
    trial.length = Length::Cycles(cycles);
    run(&trial)
}

fn run(trial: &Trial) -> Run {
    outcome(&Backend::Simulated, trial).run
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn outcome(backend: &Backend, trial: &Trial) -> Outcome {
    let never = CancellationToken::new();
    let outcome = backend.run(trial, &never, drop).await.unwrap();
    assert_eq!(outcome.failure, None);
    outcome
}

fn mttdl(design: Design, conditions: Conditions) -> f64 {
    let prediction = Model::from(conditions).predict(design).unwrap();
    prediction.mttdl.seconds()
}

/// In how many of 200 runs of the default length the interval covers the prediction.
fn coverage(design: Design) -> usize {
    let covers = |&seed: &u64| {
        let run = measure(
            design,
            conditions(1e-4, Timing::Fixed),
            Trial::DEFAULT_CYCLES,
            seed,
        );
        run.rate().unwrap().covers(run.predicted_rate.unwrap())
    };
    let covered = (0..200).filter(covers).count();
    println!("{design:?}: {covered} of 200 intervals cover the prediction");
    covered
}

#[test]
fn the_interval_covers_the_prediction_in_90_to_99_runs_of_100() {
    // An eager cycle is one exponential stay, which is the most skewed that a cycle gets.
    assert!((180..=198).contains(&coverage(design(Scheme::DRs, [3, 2, 2], 2))));
}

#[test]
fn measured_rates_agree_with_the_model_under_all_four_timings() {
    let designs = [
        design(Scheme::DMbr, [5, 2, 3], 2),
        design(Scheme::CMsr, [5, 2, 3], 3),
        design(Scheme::DMbcr, [5, 2, 3], 3),
    ];
    for (design, timing) in designs
        .into_iter()
        .flat_map(|d| Timing::ALL.map(|t| (d, t)))
    {
        if !timing.exists_for(design.scheme()) {
            continue;
        }
        let run = measure(design, conditions(0.05, timing), 2500, 1);
        let rate = run.rate().unwrap();
        let error = rate.relative_half_width().unwrap() / 1.96;
        let off = rate.value / run.predicted_rate.unwrap() - 1.0;
        println!(
            "{} {timing}: off by {off:+.4}, with an error of {error:.4}",
            run.scheme
        );
        assert!(error < 0.02 && off.abs() < ERRORS * error);
    }
}

#[test]
fn counted_losses_agree_with_the_mttdl_where_losses_are_frequent() {
    for design in [
        design(Scheme::DMbr, [4, 2, 3], 2),
        design(Scheme::CMsr, [4, 2, 3], 2),
        design(Scheme::DMbcr, [4, 2, 2], 2),
    ] {
        let conditions = conditions(0.2, Timing::Continuing);
        let run = measure(design, conditions, 2500, 1);
        let expected = run.elapsed / mttdl(design, conditions);
        println!(
            "{}: {} losses, and {expected:.0} expected",
            run.scheme, run.losses
        );
        assert!(expected > 300.0);
        assert!((run.losses as f64 - expected).abs() < ERRORS * expected.sqrt());
    }
}

#[test]
fn mixed_thresholds_agree_with_the_model_in_rate_and_in_losses() {
    let (design, conditions) = (
        design(Scheme::CMsr, [6, 2, 3], 2),
        conditions(0.1, Timing::Continuing),
    );
    let mut trial = Trial::new(design, conditions, Content::random(60).unwrap(), 1);
    (trial.length, trial.start_chances) = (Length::Cycles(4000), "5:0.3,4:0.4".parse().unwrap());
    let run = run(&trial);
    let rate = run.rate().unwrap();
    let error = rate.relative_half_width().unwrap() / 1.96;
    assert!(
        error < 0.02 && (rate.value / run.predicted_rate.unwrap() - 1.0).abs() < ERRORS * error
    );
    let expected = run.elapsed / run.predicted_mttdl.unwrap();
    assert!(expected > 200.0, "{expected}");
    assert!((run.losses as f64 - expected).abs() < ERRORS * expected.sqrt());
    // No plain threshold would pass for the mix.
    for tau in 2..6 {
        let plain = Design::new(design.scheme(), design.params(), tau, None).unwrap();
        let losses = run.elapsed / mttdl(plain, conditions);
        assert!((run.losses as f64 - losses).abs() > ERRORS * expected.sqrt());
    }
}

/// The measured rate over r(τ), for `d-mbr` at (9,4,6) and τ = 6 on 40 nodes, and its error.
fn placed(placement: PlacementRule, churn: &str, objects: usize) -> (f64, f64) {
    let (design, content) = (
        design(Scheme::DMbr, [9, 4, 6], 6),
        Content::random(60).unwrap(),
    );
    let mut trial = Trial::new(design, conditions(1e-4, Timing::Continuing), content, 1);
    (trial.nodes, trial.objects, trial.placement) = (40, objects, placement);
    (trial.length, trial.departures) = (
        Length::Cycles(1000),
        Departures::Random(churn.parse().unwrap()),
    );
    let run = run(&trial);
    let (rate, predicted) = (run.rate().unwrap(), run.predicted_rate.unwrap());
    println!(
        "{placement} under {churn}: {:.3} of r(τ)",
        rate.value / predicted
    );
    (
        rate.value / predicted,
        rate.relative_half_width().unwrap() / 1.96,
    )
}

#[test]
fn placement_by_age_moves_a_quarter_less_where_stays_are_heavy_tailed() {
    let [age, hash] =
        [PlacementRule::Age, PlacementRule::Hash].map(|rule| placed(rule, "weibull:0.5", 10).0);
    assert!(age < 0.75 * hash);
}

#[test]
fn placement_by_age_leaves_the_rate_as_it_is_where_stays_are_exponential() {
    let (ratio, error) = placed(PlacementRule::Age, "exp", 1);
    assert!(error < 0.03 && (ratio - 1.0).abs() < ERRORS * error);
}
