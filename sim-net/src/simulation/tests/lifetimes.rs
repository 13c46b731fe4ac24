//! The controller learns how long nodes stay, keeps that through restarts, and places by it.

use planaria_controller::{PlacementStatus, Stays};
use planaria_scheme::Scheme;

use super::faulty::{Cluster, Exit, Number, options};
use super::scene::{A_MOMENT, A_WHILE};

/// How long a visitor stays.
const VISIT: f64 = 100.0;

/// Nodes that were there from the start and never leave, among visitors that have come and gone.
fn visited(founders: usize) -> Cluster {
    let mut cluster = Cluster::of(founders, |_| ());
    cluster.receive_visitors(30, VISIT);
    cluster
}

fn learned(cluster: &Cluster) -> PlacementStatus {
    cluster.machine().placement()
}

fn restart_controller(cluster: &mut Cluster) {
    cluster.crash_controller();
    cluster.start_controller();
}

/// Stores so many objects of two fragments, and gives how many fragments each node then has.
fn fill(cluster: &mut Cluster, objects: usize) -> impl Fn(Number) -> usize {
    for number in 0..objects {
        cluster.store(&number.to_string(), &options(Scheme::DRs, [2, 1, 1], None));
    }
    |at| cluster.nodes[&at].objects().len()
}

/// Adds two nodes that are near the end of a visit, and then two that have just come.
fn add_old_and_new(cluster: &mut Cluster) -> [[Number; 2]; 2] {
    [0.8 * VISIT, A_MOMENT].map(|seconds| {
        let pair = [cluster.arrive(), cluster.arrive()];
        cluster.run_for(seconds);
        pair
    })
}

#[test]
fn a_stay_leaves_out_the_grace_and_is_the_same_after_a_restart_or_a_failover() {
    let mut cluster = visited(3);
    for takes_over in [
        restart_controller,
        |it: &mut Cluster| it.fail_over(5.0),
        |_: &mut Cluster| (),
    ] {
        let learned = learned(&cluster);
        assert_eq!(
            (learned.stays, learned.departures),
            (Stays::DependOnAge, 30)
        );
        let stay = learned.survival[0].expected_stay;
        assert!((stay / VISIT - 1.0).abs() < 0.05, "{stay}");
        assert!(learned.expected_stay_at_unknown_age > Some(5.0 * VISIT));
        takes_over(&mut cluster);
        cluster.run_for(A_WHILE);
    }
}

#[test]
fn drains_short_absences_and_nodes_that_left_unwatched_are_no_departures() {
    let mut cluster = visited(6);
    let held = fill(&mut cluster, 1);
    let holder = (0..6).find(|&at| held(at) > 0).unwrap();
    drop(held);
    cluster.crash_controller();
    cluster.depart(holder, Exit::Killed);
    cluster.start_controller();
    cluster.run_for(A_WHILE);

    let [drained, absent] = [0, 1].map(|place| cluster.numbers()[place]);
    cluster.drain(drained, true);
    cluster.stop(absent, Exit::Killed);
    cluster.run_for(A_MOMENT);
    cluster.restart(absent);
    cluster.run_for(A_WHILE);
    cluster.depart(drained, Exit::Killed);
    cluster.run_for(A_WHILE);
    assert_eq!(learned(&cluster).departures, 30);

    cluster.stop(absent, Exit::Killed);
    cluster.run_for(A_WHILE);
    assert_eq!(learned(&cluster).departures, 31);
}

#[test]
fn nodes_that_never_leave_come_first_and_then_new_ones_until_they_have_twice_their_share() {
    for (objects, expected) in [(1, [2, 0, 0]), (12, [16, 0, 8])] {
        let mut cluster = visited(2);
        let [old, new] = add_old_and_new(&mut cluster);
        let held = fill(&mut cluster, objects);
        let held = [[0, 1], old, new].map(|pair| pair.map(&held).iter().sum::<usize>());
        assert_eq!(held, expected);
    }
}

#[test]
fn zones_come_before_the_expected_stay() {
    let mut cluster = Cluster::of(0, |_| ());
    cluster.zones = 1;
    cluster.grow(2);
    cluster.receive_visitors(30, VISIT);
    cluster.zones = 2;
    add_old_and_new(&mut cluster);
    cluster.store("ant", &options(Scheme::DRs, [2, 1, 1], None));
    assert_eq!(cluster.object("ant").can_lose_zones, 1);
}

#[test]
fn a_node_that_is_away_through_a_restart_and_its_grace_begins_a_new_stay() {
    let mut cluster = visited(1);
    let [old, new] = add_old_and_new(&mut cluster);
    cluster.crash_controller();
    cluster.stop(old[0], Exit::Killed);
    cluster.start_controller();
    cluster.run_for(A_WHILE / 2.0);
    cluster.restart(old[0]);
    cluster.run_for(A_MOMENT);
    let held = fill(&mut cluster, 1);
    assert_eq!(
        [0, old[0], old[1], new[0], new[1]].map(held),
        [1, 1, 0, 0, 0]
    );
}
