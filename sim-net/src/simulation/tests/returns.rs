//! Nodes and controllers that go away and come back.

use planaria_controller::ObjectState::{Degraded, Repairing, Waiting, Whole};
use planaria_controller::machine::Settings;
use planaria_controller::{Happening, NodeState};
use planaria_scheme::Scheme;

use super::faulty::{Cluster, Exit, options};
use super::scene::{A_MOMENT, A_WHILE, at_threshold};

#[test]
fn a_return_within_grace_costs_nothing() {
    let mut cluster = Cluster::with_ant(12, &at_threshold(7));
    let stopped = cluster.stop_holders(4);
    cluster.run_for(7.0);
    stopped.into_iter().for_each(|at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!((cluster.ant(), cluster.moved_bytes), ((Whole, 8), 0));
    assert_eq!(cluster.machine().status(false).model.departures, 0);
}

#[test]
fn a_put_whose_holders_all_drop_out_is_acknowledged_once_one_has_marked_its_fragment() {
    let mut cluster = Cluster::of(8, |_| ());
    let put = cluster.put("ant", &at_threshold(7), vec![1; 500].into());
    put.unwrap().unwrap();
    cluster.run_while(|cluster| cluster.machine().object("ant").is_none());
    let stopped = cluster.stop_holders(8);
    cluster.run_for(1.0);
    assert!(cluster.is_putting());
    cluster.restart(stopped[0]);
    cluster.run_for(A_MOMENT);
    assert!(!cluster.is_putting());
}

#[test]
fn an_object_at_risk_does_not_wait_out_the_grace() {
    let mut cluster = Cluster::with_ant(13, &at_threshold(7));
    let stopped = cluster.stop_holders(5);
    cluster.run_for(7.0);
    assert_eq!(cluster.ant(), (Whole, 8));
    stopped.into_iter().for_each(|at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    cluster.check_healed();
}

#[test]
fn holders_that_are_within_grace_are_not_reported_as_a_loss() {
    let mut cluster = Cluster::with_ant(12, &at_threshold(7));
    let stopped = cluster.stop_holders(7);
    cluster.run_for(7.0);
    assert_eq!(cluster.ant(), (Waiting, 1));
    stopped.into_iter().for_each(|at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(
        (cluster.times(Happening::Lost), cluster.moved_bytes),
        (0, 0)
    );
}

#[test]
fn a_late_return_counts_again_and_is_not_overwritten_by_a_waiting_repair() {
    // The second code is functional, so its repaired fragment has to be described.
    for scheme in [Scheme::DMbr, Scheme::DMsr] {
        let mut cluster = Cluster::with_ant(9, &options(scheme, [8, 4, 5], Some(7)));
        cluster.lose_holders(1);
        cluster.run_for(A_WHILE);
        let (moved, stopped) = (cluster.moved_bytes, cluster.stop_holders(1));
        cluster.run_for(A_WHILE);
        assert_eq!(cluster.ant(), (Waiting, 7));
        cluster.restart(stopped[0]);
        cluster.run_for(A_WHILE);
        assert_eq!((cluster.ant(), cluster.moved_bytes), ((Whole, 8), moved));
    }
}

#[test]
fn a_wiped_node_is_not_believed_to_hold_anything() {
    let mut cluster = Cluster::with_ant(8, &at_threshold(5));
    let at = cluster.stop_holders(1)[0];
    cluster.wipe(at);
    cluster.restart(at);
    cluster.run_for(A_MOMENT);
    assert_eq!(cluster.ant(), (Degraded, 7));
}

#[test]
fn a_late_return_brings_nothing_old_back_even_across_a_restart() {
    let mut cluster = Cluster::with_ant(8, &at_threshold(5));
    cluster.store("bee", &at_threshold(5));
    let stopped = cluster.stop_holders(4);
    cluster.grow(4);
    let content = cluster.store("ant", &at_threshold(5));
    cluster.remove("bee");
    cluster.crash_controller();
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    stopped.iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.get("ant"), Some(content));
    assert_eq!(cluster.get("bee"), None);
    assert!(
        stopped
            .iter()
            .all(|at| cluster.nodes[at].objects().is_empty())
    );
}

#[test]
fn a_paused_or_cut_off_controller_starts_no_storm_and_reports_no_loss() {
    let outages: [fn(&mut Cluster, f64); 2] = [Cluster::pause_controller, |cluster, _| {
        cluster.numbers().into_iter().for_each(|at| cluster.cut(at));
    }];
    for (outage, seconds) in outages
        .into_iter()
        .flat_map(|o| [7.0, 12.0, 600.0].map(|s| (o, s)))
    {
        let mut cluster = Cluster::with_ant(16, &at_threshold(7));
        outage(&mut cluster, seconds);
        cluster.run_for(seconds);
        cluster.reconnect();
        cluster.run_for(A_WHILE);
        assert_eq!((cluster.ant(), cluster.moved_bytes), ((Whole, 8), 0));
        assert_eq!(cluster.times(Happening::Lost), 0);
        assert_eq!(cluster.machine().status(false).model.departures, 0);
    }
}

#[test]
fn the_last_node_to_leave_departs_once_another_joins() {
    let mut cluster = Cluster::of(1, |_| ());
    cluster.depart(0, Exit::Killed);
    cluster.run_for(A_WHILE);
    cluster.grow(1);
    cluster.run_for(A_WHILE);
    let nodes = cluster.machine().status(false).nodes;
    let states: Vec<_> = nodes.iter().map(|node| node.state).collect();
    assert_eq!(states, [NodeState::Live, NodeState::Departed]);
}

#[test]
fn a_restart_of_everything_starts_no_needless_repair() {
    let mut cluster = Cluster::with_ant(12, &at_threshold(7));
    cluster.crash_controller();
    let nodes = cluster.numbers();
    nodes.iter().for_each(|&at| cluster.stop(at, Exit::Killed));
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    for at in nodes {
        cluster.restart(at);
        cluster.run_for(0.5);
    }
    cluster.run_for(A_WHILE);
    assert_eq!((cluster.ant(), cluster.moved_bytes), ((Whole, 8), 0));
    assert_eq!(cluster.times(Happening::Lost), 0);
}

#[test]
fn a_restart_resumes_an_unfinished_repair_above_the_threshold() {
    let mut cluster = Cluster::with_ant(10, &at_threshold(5));
    cluster.lose_holders(3);
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (Waiting, 7));
    cluster.crash_controller();
    cluster.start_controller();
    cluster.grow(1);
    assert_eq!(cluster.ant(), (Repairing, 7));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.ant(), (Whole, 8));
}

#[test]
fn a_lost_catalog_is_rebuilt_from_the_nodes_without_a_repair() {
    let functional = options(Scheme::DMsr, [8, 4, 5], Some(7));
    let mut cluster = Cluster::with_ant(9, &at_threshold(5));
    // Two nodes keep fragments of the first version: too few for it to come back.
    let stale = cluster.stop_holders(2);
    cluster.grow(2);
    let ant = cluster.store("ant", &functional);
    let bee = cluster.store("bee", &options(Scheme::DMbcr, [8, 3, 5], Some(5)));
    cluster.lose_holders(1);
    cluster.run_for(A_WHILE);
    let objects = cluster.machine().status(true).objects;
    let moved = cluster.moved_bytes;

    cluster.lose_catalog();
    stale.iter().for_each(|&at| cluster.restart(at));
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.machine().status(true).objects, objects);
    assert_eq!(cluster.moved_bytes, moved);
    assert_eq!(
        [cluster.get("ant"), cluster.get("bee")],
        [ant, bee].map(Some)
    );
    assert!(stale.iter().all(|at| cluster.nodes[at].listed().is_empty()));
    assert_eq!(cluster.machine().status(false).quarantine.len(), 1);
    cluster.run_for(Settings::default().quarantine);
    assert!(
        stale
            .iter()
            .all(|at| cluster.nodes[at].objects().is_empty())
    );
}

#[test]
fn fragments_that_the_catalog_does_not_know_are_kept_until_there_are_k() {
    let mut cluster = Cluster::of(8, |_| ());
    let content = cluster.store("ant", &at_threshold(5));
    let stopped = cluster.stop_holders(6);
    cluster.lose_catalog();
    cluster.start_controller();
    cluster.run_for(100.0 * A_WHILE);
    assert_eq!(cluster.machine().status(false).unclaimed, 1);
    cluster.restart(stopped[0]);
    cluster.run_for(A_MOMENT);
    assert_eq!(cluster.get("ant"), Some(content));
}

#[test]
fn a_version_that_is_set_aside_does_not_expire_while_it_is_all_that_is_left() {
    let mut cluster = Cluster::with_ant(8, &at_threshold(5));
    let old_holders = cluster.stop_holders(8);
    cluster.lose_catalog();
    cluster.start_controller();
    cluster.grow(8);
    cluster.store("ant", &at_threshold(5));
    cluster.lose_holders(7);
    old_holders.iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(3.0 * Settings::default().quarantine);
    assert_eq!(cluster.machine().status(false).quarantine[0].fragments, 8);

    cluster.store("ant", &at_threshold(5));
    cluster.run_for(Settings::default().quarantine);
    cluster.check_healed();
}

#[test]
fn a_delete_holds_against_a_newer_version_of_which_too_few_fragments_had_been_seen() {
    let mut cluster = Cluster::with_ant(8, &at_threshold(5));
    let backup = cluster.backups() - 1;
    cluster.store("ant", &at_threshold(5));
    let stopped = cluster.stop_holders(6);
    cluster.restore_catalog(backup);
    cluster.start_controller();
    cluster.run_for(A_WHILE);
    cluster.remove("ant");
    stopped.iter().for_each(|&at| cluster.restart(at));
    cluster.run_for(A_WHILE);
    assert_eq!(cluster.get("ant"), None);
    assert_eq!(cluster.machine().status(false).quarantine.len(), 1);
}
