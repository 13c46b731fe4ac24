//! The log of a cluster whose nodes die under many objects.

use planaria_controller::{NodeState, ObjectState};

use super::store_many;
use crate::cluster::{Cluster, wait_until};

/// A pack would be logged as one object, and these tests need many.
const FLAGS: &str =
    "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 0 --rebalance off --pack-after off";
const OBJECTS: usize = 200;

/// How many lines with these words a log stands for: those that it has, and those that it counts.
fn lines_told(log: &str, words: &str) -> usize {
    let count = |line: &str| match line.split_once(" more like this: ") {
        Some((start, _)) => start.rsplit(' ').next().unwrap().parse().unwrap(),
        None => 1,
    };
    log.lines().filter(|it| it.contains(words)).map(count).sum()
}

fn wait_for_all(cluster: &Cluster, state: ObjectState, objects: usize) {
    cluster.wait_for_summary(|status| status.totals.count(state) == objects);
}

#[test]
fn dead_nodes_are_named_and_their_objects_are_counted_in_a_few_lines() {
    let mut cluster = Cluster::start(3, FLAGS);
    store_many(&cluster, OBJECTS);
    cluster.add_nodes(1, "");
    cluster.depart(&[0]);
    wait_for_all(&cluster, ObjectState::Whole, OBJECTS);
    cluster.depart(&[1, 2]);
    wait_for_all(&cluster, ObjectState::Lost, OBJECTS);
    // The counts come while the controller runs, and the last of them when it stops.
    wait_until("every loss is told", || {
        lines_told(&cluster.controller.log(), "lost: too few") == OBJECTS
    });
    cluster.nodes[1].start();
    wait_for_all(&cluster, ObjectState::Waiting, OBJECTS);
    assert!(cluster.controller.terminate().success());

    let log = cluster.controller.log();
    assert!(
        log.lines().count() < OBJECTS,
        "{} lines",
        log.lines().count()
    );
    assert_eq!(lines_told(&log, "repair finished"), OBJECTS, "{log}");
    assert_eq!(lines_told(&log, "recovered: enough"), OBJECTS, "{log}");
    for node in &cluster.nodes[..3] {
        let tells = |line: &&str| line.contains("node departed") && line.contains(node.says("id"));
        assert_eq!(log.lines().filter(tells).count(), 1, "{log}");
    }
}

#[test]
fn a_node_that_loses_all_of_its_files_counts_them_in_a_few_lines() {
    let mut cluster = Cluster::start(2, FLAGS);
    cluster.add_nodes(1, "--scrub-interval 1s");
    store_many(&cluster, OBJECTS);
    let files = cluster.nodes[2].files("frag").into_iter();
    files.for_each(|file| std::fs::remove_file(file).unwrap());
    cluster.wait_for_summary(|status| status.repair.finished >= OBJECTS as u64);
    assert!(cluster.nodes[2].terminate().success());
    let log = cluster.nodes[2].log();
    assert!(
        log.lines().count() < OBJECTS / 2,
        "{} lines",
        log.lines().count()
    );
    assert_eq!(lines_told(&log, "has vanished"), OBJECTS, "{log}");
}

#[test]
fn versions_that_are_set_aside_together_are_counted_in_a_few_lines() {
    let flags = "--scheme d-rs -n 2 -k 1 -d 1 --min-fragments 1 --grace 1h --pack-after off";
    let mut cluster = Cluster::start(2, flags);
    store_many(&cluster, 50);
    cluster.wait_for_summary(|status| status.totals.count(ObjectState::Whole) == 50);
    cluster.nodes[0].kill();
    cluster.wait_for_node(0, NodeState::Suspect);
    store_many(&cluster, 50);
    cluster.lose_catalog();
    cluster.restart();
    cluster.nodes[0].start();
    cluster.wait_for_summary(|status| status.totals.quarantined == 50);
    assert!(cluster.controller.terminate().success());
    let log = cluster.controller.log();
    assert!(log.matches("set aside").count() < 25, "{log}");
}

#[test]
fn the_debug_log_has_a_line_for_each_object() {
    let mut cluster = Cluster::start(3, &format!("{FLAGS} PLANARIA_LOG=planaria=debug"));
    store_many(&cluster, 30);
    cluster.depart(&[0, 1]);
    wait_for_all(&cluster, ObjectState::Lost, 30);
    let log = cluster.controller.log();
    for name in (0..30).map(|number| format!("\"object-{number}\"")) {
        let tells = |line: &str| line.contains("lost: too few") && line.contains(&name);
        assert!(log.lines().any(tells), "{name}");
    }
}
