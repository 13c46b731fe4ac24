//! Nodes behind NATs, and nodes that move.

use planaria_controller::ObjectState::Whole;
use planaria_controller::{NodeState, RepairStatus, Route};
use planaria_scheme::Scheme;

use super::faulty::{Cluster, Nat, Number, options};
use super::scene::{A_MOMENT, A_WHILE};

/// Every node is behind a NAT, and `ant` has fragments on all but one.
fn behind(nat: Nat, design: [usize; 3], controller_relays: bool) -> Cluster {
    let mut cluster = Cluster::of(design[0], move |it| it.relays = controller_relays);
    cluster.store("ant", &options(Scheme::DMbr, design, Some(design[0] - 1)));
    cluster.grow(1);
    (cluster.numbers().into_iter()).for_each(|at| cluster.roam(at, Some(nat)));
    cluster.run_for(3.0 * A_WHILE);
    cluster
}

impl Cluster {
    fn route(&self, at: Number) -> Option<Route> {
        self.node_status(at)?.route
    }

    /// Kills a holder for good, and gives the totals once it has been replaced.
    fn replace_a_holder(&mut self) -> RepairStatus {
        self.lose_holders(1);
        self.run_for(3.0 * A_WHILE);
        assert_eq!(self.ant().0, Whole);
        self.machine().status(false).repair
    }

    fn add_node_behind(&mut self, nat: Nat) {
        let at = self.arrive();
        self.set_nat(at, Some(nat));
        self.run_for(A_MOMENT);
    }
}

#[test]
fn nodes_that_move_behind_nats_stay_fit_and_cost_no_repair() {
    let mut cluster = behind(Nat::Punchable, [4, 2, 3], true);
    for node in cluster.machine().status(false).nodes {
        let expected = (NodeState::Live, Some(Route::DialBack), Some(false));
        assert_eq!((node.state, node.route, node.reachable), expected);
    }
    assert_eq!((cluster.ant(), cluster.attempts()), ((Whole, 4), 0));
    cluster.set_nat(0, None);
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.route(0), Some(Route::Direct));
}

#[test]
fn a_repair_shows_its_nodes_routes_and_counts_what_is_relayed() {
    for (nat, route) in [
        (Nat::Punchable, Route::Punched),
        (Nat::Symmetric, Route::Relayed),
    ] {
        let mut cluster = behind(nat, [4, 2, 3], true);
        let repair = cluster.replace_a_holder();
        assert_eq!(
            (repair.finished, repair.failed, cluster.salvages),
            (1, 0, 0)
        );
        let relayed = if route == Route::Relayed {
            repair.payload_bytes
        } else {
            0
        };
        assert_eq!(repair.relayed_bytes, relayed);
        assert!((cluster.holders("ant").into_iter()).all(|at| cluster.route(at) == Some(route)));
    }
}

#[test]
fn a_helper_that_has_needed_a_relay_is_left_out_while_others_will_do() {
    let mut cluster = behind(Nat::Punchable, [5, 2, 3], true);
    // Repairs kill the first holders, which stay the first.
    let awkward = cluster.holders("ant")[4];
    cluster.set_nat(awkward, Some(Nat::Symmetric));
    let mut relayed = Vec::new();
    for _ in 0..12 {
        relayed.push(cluster.replace_a_holder().relayed_bytes);
        cluster.add_node_behind(Nat::Punchable);
    }
    relayed.retain(|&bytes| bytes > 0);
    assert!(
        relayed.len() > 6 && relayed.first() == relayed.last(),
        "{relayed:?}"
    );
    assert_eq!(cluster.route(awkward), Some(Route::Relayed));
}

#[test]
fn with_no_relay_the_gateway_repairs_at_once_and_with_a_relaying_node_it_need_not() {
    let mut cluster = behind(Nat::Punchable, [4, 2, 3], false);
    assert_eq!(
        (cluster.replace_a_holder().failed, cluster.salvages),
        (0, 1)
    );

    cluster.add_node_behind(Nat::Punchable);
    let relay = cluster.arrive();
    cluster.set_capacity(relay, Some(0));
    cluster.reinstall(relay, false, true);
    assert_eq!(
        (cluster.replace_a_holder().failed, cluster.salvages),
        (0, 1)
    );
}

#[test]
fn an_old_newcomer_gets_from_the_gateway_what_it_cannot_pull() {
    let mut cluster = behind(Nat::Punchable, [4, 2, 3], true);
    cluster.set_nat(4, None);
    cluster.reinstall(4, true, false);
    assert_eq!(
        (cluster.replace_a_holder().failed, cluster.salvages),
        (0, 1)
    );
}

#[test]
fn a_drain_waits_for_a_node_that_some_way_leads_to() {
    let mut cluster = behind(Nat::Punchable, [4, 2, 3], false);
    cluster.drain(0, true);
    cluster.run_for(A_WHILE);
    let problem = cluster.node_status(0).unwrap().problem.unwrap();
    assert!(problem.contains("cannot be drained"), "{problem}");
    cluster.set_nat(4, None);
    cluster.run_for(A_WHILE);
    assert!(cluster.node_status(0).unwrap().drained);
    assert_eq!(cluster.machine().status(false).moves.failed, 0);
}
