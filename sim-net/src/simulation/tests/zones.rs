//! Fragments lie evenly over zones and by free space, and no object waits where one zone could end it.

use planaria_controller::{Happening, ObjectState, Options};
use planaria_protocol::PutError;
use planaria_scheme::Scheme;
use rand::seq::IndexedRandom;

use super::faulty::{Cluster, Exit, options};
use super::scene::{A_MOMENT, A_WHILE};

/// So many nodes, which take turns in three zones.
fn three_zones(nodes: usize) -> Cluster {
    let mut cluster = Cluster::of(0, |_| ());
    cluster.zones = 3;
    cluster.grow(nodes);
    cluster
}

/// At (12,6,10), with rates and a floor under which the model would wait down to k fragments.
fn lazy(tau: Option<usize>) -> Options {
    let mut options = options(Scheme::CMsr, [12, 6, 10], tau);
    (options.lambda, options.mu, options.min_mttdl) = (Some(1e-6), Some(1.0), Some(0.0));
    options
}

/// How many fragments of `ant` each zone really has.
fn spread(cluster: &Cluster) -> [usize; 3] {
    let holders = cluster.holders("ant");
    [0, 1, 2].map(|zone| {
        cluster
            .zone(zone)
            .iter()
            .filter(|it| holders.contains(it))
            .count()
    })
}

fn lose_holders_in(cluster: &mut Cluster, zone: usize, count: usize) {
    let mut holders = cluster.holders("ant");
    holders.retain(|at| cluster.zone(zone).contains(at));
    for &at in &holders[..count] {
        cluster.depart(at, Exit::Killed);
    }
    cluster.run_for(A_WHILE);
}

#[test]
fn puts_and_repairs_spread_evenly_however_large_one_zone_is() {
    let mut cluster = three_zones(18);
    cluster.zones = 1;
    cluster.grow(60);
    cluster.store("ant", &lazy(Some(10)));
    assert_eq!(
        (spread(&cluster), cluster.object("ant").can_lose_zones),
        ([4; 3], 1)
    );
    lose_holders_in(&mut cluster, 2, 2);
    assert_eq!(spread(&cluster), [4; 3]);
}

#[test]
fn an_object_that_has_waited_as_long_as_it_may_outlives_any_one_zone() {
    let mut fewest = 12;
    for round in 0..30 {
        let mut cluster = three_zones(24);
        cluster.rng = rand::SeedableRng::seed_from_u64(round);
        let content = cluster.store("ant", &lazy(None));
        assert_eq!(cluster.object("ant").tau, 6);
        for _ in 0..round % 5 + 1 {
            let at = *cluster.holders("ant").choose(&mut cluster.rng).unwrap();
            cluster.depart(at, Exit::Killed);
            cluster.run_for(A_WHILE);
        }
        fewest = fewest.min(cluster.ant().1);
        let fullest = (0..3).max_by_key(|&zone| spread(&cluster)[zone]).unwrap();
        for at in cluster.zone(fullest) {
            cluster.depart(at, Exit::Killed);
        }
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.get("ant"), Some(content));
        assert_eq!(cluster.times(Happening::Lost), 0);
    }
    assert_eq!(fewest, 9, "three in each zone is as far as it may wait");
}

#[test]
fn a_threshold_that_is_set_means_what_it_says() {
    let mut cluster = three_zones(24);
    cluster.store("ant", &lazy(Some(7)));
    lose_holders_in(&mut cluster, 0, 4);
    assert_eq!(cluster.ant(), (ObjectState::Degraded, 8));
    assert_eq!(cluster.object("ant").can_lose_zones, 0);
}

#[test]
fn a_repair_that_cannot_protect_an_object_waits_until_it_can() {
    let mut cluster = three_zones(12);
    cluster.store("ant", &lazy(None));
    cluster.zones = 1;
    cluster.grow(6);
    lose_holders_in(&mut cluster, 2, 3);
    assert_eq!(
        (cluster.ant(), cluster.attempts()),
        ((ObjectState::Degraded, 9), 0)
    );
    cluster.zones = 3;
    cluster.grow(3);
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (ObjectState::Whole, 12));
    assert_eq!(cluster.object("ant").can_lose_zones, 1);
}

#[test]
fn a_put_that_may_do_with_fewer_fragments_is_completed_when_its_zone_is_back() {
    let mut cluster = three_zones(12);
    let away = cluster.zone(1);
    away.iter().for_each(|&at| cluster.stop(at, Exit::Killed));
    cluster.run_for(A_MOMENT);
    let mut options = lazy(Some(6));
    for (least, n) in [(None, 12), (Some(9), 9)] {
        options.min_fragments = least;
        let refused = cluster.put("ant", &options, "x".into()).unwrap();
        assert_eq!(refused, Err(PutError::TooFewNodes { n, live: 8 }));
    }
    options.min_fragments = Some(8);
    let content = cluster.store("ant", &options);
    assert_eq!(cluster.ant(), (ObjectState::Waiting, 8));
    cluster.fail_over(0.0);
    away.iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (ObjectState::Whole, 12));
    assert_eq!(cluster.get("ant"), Some(content));
}
