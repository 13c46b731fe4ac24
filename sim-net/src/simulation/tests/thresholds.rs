//! The threshold that the controller chooses from the departures that it sees.

use planaria_controller::machine::Settings;
use planaria_controller::{Happening, ObjectState, Options};
use planaria_model::units::YEAR;
use planaria_model::{Choice, Conditions, Model, Rates, Timing};
use planaria_scheme::{Params, Scheme};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::faulty::{Cluster, Damage, Exit, Number, Weather, options};
use super::scene::A_WHILE;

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
    let choice = Model::from(conditions).choose_threshold(Scheme::CRs, params, None, Some(FLOOR));
    choice.unwrap()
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
    for (seed, factor) in (0..).zip([1.0, 1.1, 1.2, 1.3, 1.0]) {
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

/// Twelve nodes under these settings, where λ is given.
fn told(adjust: impl Fn(&mut Settings) + 'static) -> Cluster {
    let mut cluster = Cluster::of(NODES, move |settings| {
        (settings.grace, settings.defaults.lambda) = (0.0, Some(LAZY));
        adjust(settings);
    });
    cluster.checked = false;
    cluster
}

fn auto() -> Options {
    options(Scheme::CRs, [8, 4, 6], None)
}

/// Has an eager object repaired so many times.
fn repair(cluster: &mut Cluster, name: &str, times: usize) {
    for _ in 0..times {
        let holder = cluster.holders(name)[0];
        cluster.depart(holder, Exit::Killed);
        cluster.grow(1);
        cluster.run_for(A_WHILE);
    }
}

#[test]
fn a_given_lambda_leaves_repair_eager_until_objects_of_that_size_have_been_timed() {
    let mut cluster = told(|_| ());
    cluster.store("ant", &auto());
    assert_eq!(cluster.object("ant").tau, 7);
    assert_eq!(cluster.machine().status(false).model.losses_per_year, None);
    repair(&mut cluster, "ant", 3);
    assert!(cluster.object("ant").tau < 7);

    cluster.put("whale", &auto(), vec![0; 5 << 20].into());
    cluster.run_while(Cluster::is_putting);
    let whale = cluster.object("whale");
    assert!(
        whale.tau == 7 && whale.reason.contains("of this size"),
        "{whale:?}"
    );
    repair(&mut cluster, "whale", 3);
    cluster.crash_controller();
    cluster.start_controller();
    assert!(cluster.object("whale").tau < 7);
}

#[test]
fn the_time_of_a_repair_includes_its_wait_in_the_queue() {
    let mu = |max_repairs| {
        let mut cluster = told(move |settings| settings.max_repairs = max_repairs);
        (0..40).for_each(|name| _ = cluster.store(&name.to_string(), &auto()));
        repair(&mut cluster, "0", 1);
        cluster.machine().status(false).model.mu.unwrap()
    };
    assert!(mu(1) < mu(64) / 3.0);
}

#[test]
fn the_stores_floor_raises_the_threshold_as_objects_are_added() {
    let fill = |store_floor, objects: usize| {
        let mut cluster = told(move |settings| {
            (settings.defaults.mu, settings.store_floor) = (Some(MU), store_floor);
        });
        (0..objects).for_each(|name| _ = cluster.store(&name.to_string(), &auto()));
        let status = cluster.machine().status(false);
        (status.objects[0].tau, status.model.losses_per_year.unwrap())
    };
    let [one, many, unbound] = [fill(None, 1), fill(None, 200), fill(Some(0.0), 200)];
    assert_eq!([one.0, many.0, unbound.0], [4, 5, 4]);
    assert!(many.1 <= 0.01 && unbound.1 > 0.01, "{many:?} {unbound:?}");
    assert!((unbound.1 / one.1 / 200.0 - 1.0).abs() < 1e-9);
}

#[test]
fn fragments_that_are_damaged_or_wiped_raise_the_threshold_though_no_node_departs() {
    let harms: [fn(&mut Cluster, Number); 2] = [
        |cluster, at| {
            cluster.corrupt(at, cluster.owed("ant").unwrap(), Damage::Plain);
            cluster.scrub(at);
        },
        |cluster, at| {
            cluster.stop(at, Exit::Killed);
            cluster.wipe(at);
            cluster.restart(at);
        },
    ];
    for harm in harms {
        let mut cluster =
            told(|settings| (settings.grace, settings.defaults.mu) = (10.0, Some(MU)));
        cluster.store("ant", &auto());
        assert_eq!(cluster.object("ant").tau, 4);
        for at in cluster.holders("ant").into_iter().take(2) {
            cluster.run_for(A_WHILE);
            harm(&mut cluster, at);
        }
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.object("ant").tau, 7);
        assert_eq!(cluster.machine().status(false).model.departures, 0);
    }
}

#[test]
fn start_chances_are_kept_with_the_fragments_and_drawn_once_for_each_cycle() {
    let mut cluster = told(|_| ());
    let mut mixed = options(Scheme::CRs, [8, 4, 6], Some(5));
    mixed.start_chance = Some("7:0.25".parse().unwrap());
    cluster.store("ant", &mixed);
    cluster.lose_catalog();
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    let mut early = 0;
    for _ in 0..200 {
        repair(&mut cluster, "ant", 1);
        if cluster.ant().1 == 8 {
            early += 1;
            continue;
        }
        // A holder that drops out and is back at once has the object looked at again.
        let holder = cluster.holders("ant")[0];
        cluster.stop(holder, Exit::Killed);
        cluster.restart(holder);
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant().1, 7);
        repair(&mut cluster, "ant", 2);
        assert_eq!(cluster.ant().1, 8);
    }
    assert!((30..=70).contains(&early), "{early} of 200");
}

#[test]
fn a_controller_that_may_mix_does_so_unless_a_put_names_its_threshold() {
    let mut cluster = told(|settings| {
        (settings.defaults.mu, settings.defaults.mixed) = (Some(MU), Some(true));
        settings.defaults.min_mttdl = Some(1e4 * YEAR);
    });
    cluster.store("ant", &auto());
    cluster.store("bee", &options(Scheme::CRs, [8, 4, 6], Some(4)));
    let [ant, bee] = ["ant", "bee"].map(|name| cluster.object(name));
    assert!(
        ant.tau == 4 && ant.reason.contains("start chances of 5:0."),
        "{ant:?}"
    );
    assert!(!bee.reason.contains("chances"), "{bee:?}");
}

/// Replaces so many nodes, chosen at random, within a second.
fn burst(cluster: &mut Cluster, size: usize) {
    let leaving: Vec<_> = cluster
        .numbers()
        .sample(&mut cluster.rng, size)
        .copied()
        .collect();
    for at in leaving {
        cluster.depart(at, Exit::Killed);
        cluster.run_for(1.0 / size as f64);
    }
    cluster.grow(size);
}

#[test]
fn one_burst_raises_the_threshold_and_leaves_the_calm_rate_as_it_was() {
    let mut cluster = cluster(1, Some(MU));
    let (tau, calm) = churn(&mut cluster, LAZY, 100)[99];
    cluster.grow(108);
    cluster.remove("ant");
    cluster.run_for(A_WHILE);
    burst(&mut cluster, 30);
    cluster.store("ant", &auto());
    for _ in 0..2 {
        let (ant, lambda) = (
            cluster.object("ant"),
            cluster.machine().status(false).model.lambda,
        );
        assert!(
            ant.tau > tau && ant.reason.contains("bursts of up to 30"),
            "{ant:?}"
        );
        assert!(lambda.unwrap() < 1.5 * calm, "{lambda:?}");
        cluster.crash_controller();
        cluster.start_controller();
    }
}

#[test]
fn a_controller_that_starts_with_no_knowledge_keeps_its_floor_under_bursts() {
    const GAP: f64 = 10_000.0;
    const BURSTS: usize = 2000;
    let losses = |lambda: Option<f64>| {
        let mut cluster = Cluster::new(1, move || {
            let mut settings = Settings::default();
            (settings.grace, settings.defaults.mu) = (0.0, Some(MU));
            (settings.defaults.lambda, settings.defaults.min_mttdl) = (lambda, Some(200.0 * GAP));
            settings
        });
        (cluster.checked, cluster.weather) = (false, Weather::INSTANT);
        cluster.grow(24);
        cluster.store("ant", &auto());
        for _ in 0..BURSTS {
            let gap = -(1.0 - cluster.rng.random::<f64>()).ln() * GAP;
            cluster.run_for(gap);
            let leaving: Vec<_> = cluster
                .numbers()
                .sample(&mut cluster.rng, 3)
                .copied()
                .collect();
            leaving
                .into_iter()
                .for_each(|at| cluster.depart(at, Exit::Killed));
            cluster.grow(3);
            if cluster.object("ant").state == ObjectState::Lost {
                cluster.store("ant", &auto());
            }
        }
        cluster.times(Happening::Lost)
    };
    // A controller that is told the true λ takes departures to come one at a time.
    let (learned, told) = (losses(None), losses(Some(3.0 / 24.0 / GAP)));
    println!("in {BURSTS} bursts: {learned} losses, and {told} without the burst chain");
    // At the floor itself the count would be Poisson, with this mean.
    let allowed = BURSTS as f64 / 200.0;
    assert!(learned as f64 <= allowed + 2.0 * allowed.sqrt() && told as f64 > 4.0 * allowed);
}
