//! The threshold that the controller chooses from the departures that it sees.

use planaria_controller::machine::Settings;
use planaria_model::units::YEAR;
use planaria_model::{Choice, Conditions, Rates, Timing, choose_threshold};
use planaria_scheme::{Params, Scheme};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::cluster::{Cluster, Exit, Weather, options};

const NODES: usize = 12;
const FLOOR: f64 = 100.0 * YEAR;
const MU: f64 = 1.0;
/// Rates at which the cheapest τ is safe, at which only the highest is, and at which none is.
const LAZY: f64 = 1e-6;
const EAGER: f64 = 1e-3;
const HOPELESS: f64 = 0.05;

/// One object under `auto`. With μ given, repairs take no time, so no rate can lose it.
fn cluster(seed: u64, mu: Option<f64>) -> Cluster {
    let mut cluster = Cluster::new(seed, move || {
        let mut settings = Settings::default();
        (settings.grace, settings.defaults.mu) = (0.0, mu);
        settings
    });
    cluster.checked = false;
    cluster.weather = mu.map_or(Weather::CALM, |_| Weather::INSTANT);
    cluster.grow(NODES);
    cluster.store("ant", &options(Scheme::CRs, [8, 4, 6], None));
    cluster
}

/// Replaces nodes at the rate λ, and gives the τ in force and the estimate after each.
fn churn(cluster: &mut Cluster, lambda: f64, departures: usize) -> Vec<(usize, f64)> {
    let replace = |_| {
        let gap = -(1.0 - cluster.rng.random::<f64>()).ln() / (NODES as f64 * lambda);
        cluster.run_for(gap);
        let at = *cluster.numbers().choose(&mut cluster.rng).unwrap();
        cluster.depart(at, Exit::Killed);
        cluster.arrive();
        cluster.run_for(cluster.weather.latency * 500.0);
        let status = cluster.machine().status(false);
        (status.objects[0].tau, status.model.lambda.unwrap())
    };
    (0..departures).map(replace).collect()
}

fn choice(lambda: f64) -> Choice {
    let conditions = Conditions::new(Rates::new(lambda, MU).unwrap(), Timing::Continuing);
    let params = Params::new(8, 4, 6).unwrap();
    choose_threshold(Scheme::CRs, params, None, &conditions, Some(FLOOR)).unwrap()
}

/// The lowest τ that meets the floor, since a lower τ is always cheaper for this scheme.
fn best(lambda: f64) -> usize {
    choice(lambda).prediction.design.tau()
}

#[test]
fn two_hundred_departures_give_lambda_within_a_fifth() {
    let close = |&seed: &u64| {
        let (_, estimate) = churn(&mut cluster(seed, Some(MU)), EAGER, 200)[199];
        (estimate / EAGER - 1.0).abs() < 0.2
    };
    // A fifth is nearly three standard errors, so about one run in 150 is further off.
    let close = (0..20).filter(close).count();
    println!("{close} of 20 estimates are within a fifth");
    assert!(close >= 19);
}

#[test]
fn the_threshold_is_eager_until_there_is_evidence_which_outlives_a_restart() {
    let mut cluster = cluster(1, None);
    assert!(
        churn(&mut cluster, LAZY, 9)
            .iter()
            .all(|&(tau, _)| tau == 7)
    );
    assert!(cluster.object("ant").reason.starts_with("eager until"));
    churn(&mut cluster, LAZY, 20);
    assert_eq!(cluster.object("ant").tau, 4);

    cluster.crash_controller();
    cluster.start_controller();
    assert_eq!(cluster.object("ant").tau, 4);
}

#[test]
fn the_threshold_follows_a_jump_from_the_lazy_regime_to_the_eager_one_and_back() {
    assert_eq!([best(LAZY), best(EAGER)], [4, 7]);
    for seed in 0..3 {
        let mut cluster = cluster(seed, Some(MU));
        assert_eq!(churn(&mut cluster, LAZY, 200)[199].0, 4);
        let taus = churn(&mut cluster, EAGER, 60);
        assert!(taus[20..].iter().all(|&(tau, _)| tau == 7), "{taus:?}");
        assert_eq!(churn(&mut cluster, LAZY, 50)[49].0, 4);
    }
}

#[test]
fn the_threshold_does_not_flap_near_a_boundary_and_never_sits_below_the_floor() {
    let (mut low, mut high) = (LAZY, EAGER);
    while high / low > 1.001 {
        let middle = (low * high).sqrt();
        *if best(middle) <= 5 {
            &mut low
        } else {
            &mut high
        } = middle;
    }
    // The controller allows for its estimate being a fifth too low, which moves its own boundary.
    let (mut changes, mut changes_if_naive) = (0, 0);
    for (seed, factor) in (0..).zip([1.0, 1.1, 1.2, 1.3]) {
        let history = churn(&mut cluster(seed, Some(MU)), low / factor, 1500);
        for &(tau, estimate) in &history {
            assert!(tau >= best(estimate), "τ = {tau} at λ = {estimate}");
        }
        for pair in history[300..].windows(2) {
            changes += usize::from(pair[0].0 != pair[1].0);
            changes_if_naive += usize::from(best(pair[0].1) != best(pair[1].1));
        }
    }
    println!("τ changed {changes} times, and the estimate's own τ* {changes_if_naive} times");
    assert!(changes <= 4 && changes_if_naive >= 40);
}

#[test]
fn the_safest_threshold_is_taken_and_said_to_be_when_none_meets_the_floor() {
    assert!(!choice(HOPELESS).meets_floor);
    let mut cluster = cluster(1, Some(MU));
    churn(&mut cluster, HOPELESS, 50);
    let ant = cluster.object("ant");
    assert_eq!(ant.tau, best(HOPELESS));
    assert!(
        ant.reason
            .starts_with("the safest, since no τ meets the floor")
    );
}
