//! Nodes that are slow or unfit without saying so, and fragments that are partly good.

use planaria_controller::ObjectState::{Lost, Whole};
use planaria_controller::{Happening, NodeState};
use planaria_scheme::Scheme;

use super::faulty::{Cluster, Damage, Exit, Nat, options};
use super::scene::{A_MOMENT, A_WHILE, at_threshold};

fn problems(cluster: &Cluster) -> Vec<String> {
    let nodes = cluster.machine().status(false).nodes.into_iter();
    nodes.filter_map(|node| node.problem).collect()
}

#[test]
fn a_helper_that_turns_out_slow_is_measured_and_left_out_before_the_job_would_stall() {
    let mut cluster = Cluster::with_ant(5, &options(Scheme::DMbr, [4, 2, 3], Some(3)));
    let slow = cluster.holders("ant")[3];
    cluster.set_slow(slow, Some((0.1, false)));
    cluster.lose_holders(1);
    // The grace is 10 s, and a stall takes 20 s more.
    cluster.run_for(15.0);
    assert_eq!((cluster.ant(), cluster.attempts()), ((Whole, 4), 2));
    assert!(matches!(&problems(&cluster)[..], [one] if one.contains("far slower")));
    cluster.run_for(10.0 * A_WHILE);
    assert!(problems(&cluster).is_empty());
}

#[test]
fn nodes_that_are_all_equally_slow_repair_at_the_schemes_own_cost() {
    let mut cluster = Cluster::with_ant(5, &options(Scheme::DMbr, [4, 2, 3], Some(3)));
    (0..5).for_each(|at| cluster.set_slow(at, Some((10.0, false))));
    cluster.lose_holders(1);
    cluster.run_for(A_WHILE);
    assert_eq!((cluster.ant(), cluster.attempts()), ((Whole, 4), 1));
    assert!(problems(&cluster).is_empty());
}

#[test]
fn old_holders_that_can_no_longer_be_dialled_are_found_out_by_a_repair_and_replaced() {
    let mut cluster = Cluster::with_ant(7, &options(Scheme::DMbr, [4, 2, 3], Some(3)));
    let holders = cluster.holders("ant");
    (holders[2..].iter()).for_each(|&at| cluster.reinstall(at, true, false));
    cluster.run_for(3.0 * A_WHILE);
    (holders[2..].iter()).for_each(|&at| cluster.set_nat(at, Some(Nat::Punchable)));
    cluster.lose_holders(1);
    cluster.run_for(3.0 * A_WHILE);
    assert_eq!(
        (cluster.ant(), cluster.times(Happening::Lost)),
        ((Whole, 4), 0)
    );
    assert_eq!(problems(&cluster).len(), 2);
    assert!(
        holders[2..]
            .iter()
            .all(|at| cluster.nodes[at].objects().is_empty())
    );
}

#[test]
fn a_store_that_is_back_within_the_grace_costs_no_repair() {
    let mut cluster = Cluster::with_ant(9, &at_threshold(7));
    let at = cluster.holders("ant")[0];
    cluster.set_unmounted(at, true);
    cluster.run_for(A_MOMENT);
    let nodes = cluster.machine().status(false).nodes;
    assert_eq!(
        nodes
            .iter()
            .filter(|n| n.state == NodeState::Suspect)
            .count(),
        1
    );
    cluster.set_unmounted(at, false);
    cluster.run_for(A_WHILE);
    assert_eq!((cluster.ant(), cluster.moved_bytes), ((Whole, 8), 0));
}

#[test]
fn a_helper_that_drops_out_of_a_job_is_left_out_of_the_next() {
    let mut cluster = Cluster::with_ant(5, &options(Scheme::DMbr, [4, 2, 3], Some(3)));
    let flaky = cluster.holders("ant")[3];
    cluster.weather.latency = 0.1;
    cluster.lose_holders(1);
    cluster.run_while(|cluster| cluster.nodes[&flaky].jobs() == 0);
    // The other helpers are held up, so that no newcomer finishes before the node is back.
    cluster
        .numbers()
        .into_iter()
        .for_each(|at| cluster.set_slow(at, Some((10.0, false))));
    cluster.stop(flaky, Exit::Killed);
    cluster.restart(flaky);
    cluster.run_while(|cluster| {
        assert_eq!(cluster.nodes[&flaky].jobs(), 0);
        cluster.ant() != (Whole, 4)
    });
}

#[test]
fn an_object_with_no_whole_fragment_is_salvaged_in_place_or_else_reported_lost_and_kept() {
    // Damage falls on the stripes in turn, so with one stripe it all falls on the same.
    for (symbol_bytes, end) in [(Some(2), (Whole, 8)), (None, (Lost, 0))] {
        let mut cluster = Cluster::of(8, |_| ());
        cluster.symbol_bytes = symbol_bytes;
        cluster.store("ant", &at_threshold(7));
        let id = cluster.nodes[&0].objects()[0];
        (0..8).for_each(|at| cluster.corrupt(at, id, Damage::Plain));
        (0..8).for_each(|at| cluster.scrub(at));
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant(), end);
        cluster.stop(0, Exit::Killed);
        cluster.restart(0);
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.times(Happening::Lost), usize::from(end.0 == Lost));
        assert_eq!(cluster.holders("ant").len(), 8);
        cluster.check_healed();
    }
}
