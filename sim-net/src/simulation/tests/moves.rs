//! Draining and rebalancing, and what a failover and the end of a tombstone do not set off.

use planaria_controller::{Happening, NodeStatus, ObjectState, QuarantineReason, Status};
use planaria_scheme::Scheme;

use super::faulty::{Cluster, Damage, Exit, options};
use super::scene::{A_MOMENT, A_WHILE, at_threshold};

impl Cluster {
    fn status(&self) -> Status {
        self.machine().status(false)
    }

    /// Stores so many objects of four fragments, without the checks that look at each after every step.
    fn stock(&mut self, objects: usize) {
        self.checked = false;
        for number in 0..objects {
            self.store(
                &format!("o{number}"),
                &options(Scheme::DMbr, [4, 2, 3], Some(3)),
            );
        }
    }
}

#[test]
fn a_drained_node_gives_up_each_fragment_once_and_is_no_departure() {
    let mut cluster = Cluster::of(6, |_| ());
    cluster.stock(40);
    let (held, changes) = (
        cluster.nodes[&0].objects().len(),
        cluster.times(Happening::Changed),
    );
    cluster.drain(0, true);
    cluster.run_while(|cluster| !cluster.node_status(0).unwrap().drained);
    cluster.run_for(A_MOMENT);
    assert_eq!(cluster.nodes[&0].objects(), []);
    assert_eq!(cluster.status().moves.finished, held as u64);
    assert_eq!(cluster.status().moves.bytes, cluster.moved_bytes);

    cluster.depart(0, Exit::Killed);
    cluster.run_for(A_WHILE);
    let Status { model, repair, .. } = cluster.status();
    assert_eq!(
        (model.departures, model.lambda, repair.payload_bytes),
        (0, None, 0)
    );
    assert_eq!(cluster.times(Happening::Changed), changes);
}

#[test]
fn a_drain_with_nowhere_to_go_says_so_and_goes_on_after_a_failover() {
    let mut cluster = Cluster::with_ant(8, &at_threshold(7));
    cluster.drain(0, true);
    cluster.run_for(A_WHILE);
    let problem = cluster.node_status(0).unwrap().problem.unwrap();
    assert!(problem.contains("cannot be drained"), "{problem}");
    cluster.fail_over(0.0);
    cluster.grow(1);
    cluster.run_for(A_WHILE);
    let node = cluster.node_status(0).unwrap();
    assert_eq!((node.drained, node.problem), (true, None));
    assert_eq!(
        (cluster.ant(), cluster.attempts()),
        ((ObjectState::Whole, 8), 0)
    );
}

#[test]
fn a_copy_that_does_not_verify_never_takes_the_place_of_its_original() {
    let mut cluster = Cluster::with_ant(9, &at_threshold(5));
    let (at, id) = (cluster.holders("ant")[0], cluster.owed("ant").unwrap());
    cluster.set_lying(at, true);
    cluster.drain(at, true);
    cluster.run_for(A_WHILE);
    let moves = cluster.status().moves;
    assert!(
        moves.finished == 0 && (1..10).contains(&moves.failed),
        "{moves:?}"
    );
    assert_eq!(cluster.nodes[&at].objects(), [id]);
    cluster.set_lying(at, false);
    cluster.corrupt(at, id, Damage::Subtle);
    cluster.run_for(A_WHILE);
    assert_eq!(
        (
            cluster.status().moves.finished,
            cluster.object("ant").damaged
        ),
        (0, 1)
    );
}

#[test]
fn no_move_starts_while_a_repair_waits_its_turn() {
    let mut cluster = Cluster::of(7, |settings| {
        (settings.max_repairs, settings.grace) = (1, 0.0);
    });
    cluster.stock(40);
    cluster.depart(1, Exit::Killed);
    cluster.run_while(|cluster| cluster.status().repair.in_flight == 0);
    cluster.drain(0, true);
    cluster.run_while(|cluster| cluster.status().moves.in_flight == 0);
    assert!(cluster.status().totals.count(ObjectState::Repairing) <= 1);
}

#[test]
fn new_nodes_are_filled_at_the_pace_given_and_then_moves_stop() {
    let level = |node: &NodeStatus| node.fragments as f64;
    for rebalance in [None, Some(65_536.0)] {
        let mut cluster = Cluster::of(8, move |settings| settings.rebalance = rebalance);
        cluster.stock(200);
        cluster.run_for(10.0 * A_WHILE);
        let before = cluster.status().moves.finished;
        cluster.grow(2);
        cluster.run_for(A_WHILE + 20.0);
        assert!(
            cluster.status().moves.finished - before <= 24,
            "one a second"
        );
        cluster.run_for(10.0 * A_WHILE);
        assert_eq!(cluster.next_time(), None);
        let Status { nodes, moves, .. } = cluster.status();
        let lowest = nodes.iter().map(level).reduce(f64::min).unwrap();
        let highest = nodes.iter().map(level).reduce(f64::max).unwrap();
        match rebalance {
            Some(_) => assert!(highest - 1.0 <= 1.1 * (lowest + 1.0), "{nodes:?}"),
            None => assert_eq!((lowest, moves.finished), (0.0, 0)),
        }
        assert!(
            moves.finished - before <= 160,
            "a fifth of the fragments is enough"
        );
    }
}

#[test]
fn objects_from_before_there_were_zones_are_spread_over_them() {
    let mut cluster = Cluster::of(0, |settings| settings.rebalance = Some(1e7));
    cluster.zones = 1;
    cluster.grow(8);
    cluster.store("ant", &at_threshold(5));
    cluster.zones = 3;
    cluster.grow(9);
    cluster.run_for(3.0 * A_WHILE);
    assert_eq!(cluster.object("ant").can_lose_zones, 1);
    assert_eq!(
        (cluster.status().moves.finished, cluster.attempts()),
        (5, 0)
    );
}

#[test]
fn a_failover_starts_no_repair_and_keeps_the_estimates() {
    let mut cluster = Cluster::with_ant(12, &at_threshold(5));
    cluster.lose_holders(2);
    (0..100).for_each(|_| cluster.run_for(A_WHILE));
    let before = cluster.status().model.lambda.unwrap();
    cluster.fail_over(0.0);
    cluster.run_for(A_WHILE);
    assert_eq!(
        (cluster.ant(), cluster.attempts()),
        ((ObjectState::Degraded, 6), 0)
    );
    let ratio = cluster.status().model.lambda.unwrap() / before;
    assert!((0.95..1.05).contains(&ratio), "{ratio}");
}

#[test]
fn a_version_whose_tombstone_is_gone_is_neither_listed_again_nor_erased() {
    let mut cluster = Cluster::of(12, |settings| {
        (settings.max_tombstones, settings.quarantine) = (1, A_WHILE);
    });
    cluster.store("ant", &at_threshold(3));
    let (id, away) = (cluster.owed("ant").unwrap(), cluster.stop_holders(3));
    cluster.run_for(A_MOMENT);
    cluster.remove("ant");
    (0..2).for_each(|_| drop(cluster.store("bee", &at_threshold(3))));
    cluster.fail_over(0.0);
    away.iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(5.0 * A_WHILE);
    assert!(cluster.machine().object("ant").is_none());
    let set_aside = &cluster.status().quarantine[0];
    assert_eq!(
        (set_aside.reason, set_aside.fragments),
        (QuarantineReason::Forgotten, 3)
    );
    assert!(
        away.iter()
            .all(|at| cluster.nodes[at].objects().contains(&id))
    );
}
