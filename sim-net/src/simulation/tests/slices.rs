//! Departures that concern more objects than the controller looks at in one step.

use planaria_controller::Happening;
use planaria_controller::ObjectState::Whole;
use planaria_controller::machine::internal::Slices;

use super::faulty::{Cluster, Exit, Number};
use super::scene::{A_MOMENT, A_WHILE, PARAMS, at_threshold};

const OBJECTS: usize = 20;
const SLICE: usize = 2;

/// Every node holds a fragment of every object, and going through them takes ten pauses.
fn full_cluster(pause: f64) -> (Cluster, Number) {
    let mut cluster = Cluster::of(PARAMS[0], move |settings| {
        let objects = SLICE;
        settings.slices = Slices { objects, pause };
    });
    for number in 0..OBJECTS {
        cluster.store(&number.to_string(), &at_threshold(7));
    }
    let holder = cluster.holders("0")[0];
    (cluster, holder)
}

fn whole(cluster: &Cluster) -> usize {
    cluster.machine().totals().count(Whole)
}

#[test]
fn a_departure_is_worked_through_a_slice_at_a_time_and_every_object_is_repaired() {
    let (mut cluster, holder) = full_cluster(0.5);
    cluster.grow(1);
    cluster.depart(holder, Exit::Killed);
    let limit = cluster.now + A_WHILE;
    let counts = |cluster: &Cluster| {
        [
            OBJECTS - whole(cluster),
            cluster.times(Happening::Triggered),
        ]
    };
    let mut before = counts(&cluster);
    while cluster.step(limit) {
        let after = counts(&cluster);
        assert!(after[0] <= before[0] + SLICE && after[1] <= before[1] + SLICE);
        before = after;
    }
    assert_eq!(cluster.times(Happening::Restored), OBJECTS);
    assert_eq!(cluster.attempts(), OBJECTS as u64);
}

#[test]
fn a_put_does_not_wait_for_the_slices() {
    let (mut cluster, holder) = full_cluster(A_WHILE);
    cluster.grow(1);
    cluster.depart(holder, Exit::Killed);
    cluster.run_while(|cluster| whole(cluster) == OBJECTS);
    cluster.store("ant", &at_threshold(7));
    assert_eq!(whole(&cluster), OBJECTS - SLICE + 1);
}

#[test]
fn a_node_that_returns_between_two_slices_costs_no_repair() {
    let (mut cluster, holder) = full_cluster(A_WHILE);
    cluster.grow(1);
    cluster.stop(holder, Exit::Killed);
    cluster.run_while(|cluster| whole(cluster) == OBJECTS);
    cluster.restart(holder);
    cluster.run_for(A_MOMENT);
    assert_eq!(whole(&cluster), OBJECTS);
    cluster.run_for(20.0 * A_WHILE);
    assert_eq!((whole(&cluster), cluster.moved_bytes), (OBJECTS, 0));
}
