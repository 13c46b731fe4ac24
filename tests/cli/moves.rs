//! Draining a node, and filling new ones.

use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, thread};

use planaria_controller::{Happening, NodeState, NodeStatus, ObjectState};

use crate::binary::Outcome;
use crate::cluster::{Cluster, Daemon, content, wait_until};

const FLAGS: &str = "--scheme d-rs -n 4 -k 2 -d 3 --tau 3";
const SIZE: usize = 200_000;

fn fill(cluster: &Cluster, objects: usize) -> Vec<String> {
    let names = Vec::from_iter((0..objects).map(|number| format!("object-{number}")));
    names
        .iter()
        .for_each(|name| drop(cluster.put(name, SIZE, "")));
    names
}

fn bytes_on_disk(node: &Daemon) -> f64 {
    let sizes = node.files("frag").into_iter().flat_map(fs::metadata);
    sizes.map(|file| file.len() as f64).sum()
}

/// Whether no node would be a tenth fuller than another after giving it one of the 240 fragments.
fn is_level(levels: &[f64]) -> bool {
    let fragment = levels.iter().sum::<f64>() / 240.0;
    let most = levels.iter().copied().fold(0.0, f64::max);
    let least = levels.iter().copied().fold(f64::MAX, f64::min);
    most - fragment <= 1.1 * (least + fragment)
}

fn assert_never_degraded(cluster: &Cluster) {
    for entry in cluster.history() {
        assert!(
            entry.live == 4 || entry.event == Happening::Removed,
            "{entry:?}"
        );
    }
}

#[test]
fn a_node_is_drained_under_load_with_no_object_degraded_and_is_no_departure() {
    let mut cluster = Cluster::start(6, &format!("{FLAGS} --grace 0 --rebalance off"));
    let names = fill(&cluster, 40);
    let (held, id) = (
        bytes_on_disk(&cluster.nodes[0]),
        cluster.nodes[0].says("id"),
    );
    assert!(held > 0.0);
    cluster.run("drain nobody").fails(1);

    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for (round, name) in names.iter().cycle().enumerate().take(1000) {
                cluster.assert_reads(name, &content(name, SIZE));
                cluster.put(&format!("load-{}", round % 3), 100, "");
                if done.load(Ordering::Relaxed) {
                    break;
                }
            }
        });
        cluster.wait_for_state("load-0", ObjectState::Whole);
        let drained = cluster.run(&format!("drain {id} --wait")).output();
        done.store(true, Ordering::Relaxed);
        assert!(drained.unwrap().status.success());
    });
    wait_until("its files are gone", || {
        cluster.nodes[0].files("frag").is_empty()
    });
    let moved = cluster.summary().moves.bytes as f64 / held;
    println!("the drain moved {moved:.4} times what the node held");
    assert!((0.95..=1.05).contains(&moved), "{moved}");

    cluster.nodes[0].terminate();
    let id = cluster.nodes[0].says("id");
    let status = cluster.wait(|status| {
        let mut nodes = status.nodes.iter();
        !nodes.any(|it| it.id == id && it.state != NodeState::Departed)
    });
    assert_eq!(
        (status.model.departures, status.repair.payload_bytes),
        (0, 0)
    );
    assert_never_degraded(&cluster);
    names
        .iter()
        .for_each(|name| cluster.assert_reads(name, &content(name, SIZE)));
}

#[test]
fn a_drain_with_nowhere_to_go_keeps_its_fragments_and_can_be_cancelled() {
    let cluster = Cluster::start(4, FLAGS);
    fill(&cluster, 1);
    let address = cluster.nodes[0].says("listen");
    assert_eq!(
        cluster.run(&format!("drain {address}")).json()["draining"],
        true
    );
    cluster.wait(|status| status.nodes.iter().any(|it| it.problem.is_some()));
    cluster.run("put - other").write_stdin("data").fails(1);
    cluster.run(&format!("drain {address} --cancel")).succeeds();
    cluster.put("other", 10, "");
    assert_eq!(cluster.nodes[0].files("frag").len(), 2);
}

#[test]
fn new_nodes_are_filled_to_within_the_bound_and_then_moves_stop() {
    // A node is given no moves until it has been there for twelve of these.
    let mut cluster = Cluster::start(0, &format!("{FLAGS} --heartbeat-timeout 2s"));
    // A node's own count of its room wavers by the few files that are on their way in or out. Beside
    // this capacity that is too little to make a level cluster look uneven.
    let capacity = "--capacity 2GB";
    cluster.add_nodes(8, capacity);
    let names = fill(&cluster, 60);
    // Where the puts take long, the old nodes have begun to level among themselves.
    let before = cluster.wait(|status| status.moves.in_flight == 0);
    let surplus = |node: &NodeStatus| node.fragments.saturating_sub(240 / 8) as u64;
    let unevenness: u64 = before.nodes.iter().map(surplus).sum();
    cluster.add_nodes(2, capacity);
    // Both conditions are read from one status. The disks, read a moment after it, may already show
    // the next move.
    let level = cluster.wait(|status| {
        let levels = status.nodes.iter().map(|node| node.fragments as f64);
        status.moves.in_flight == 0 && is_level(&Vec::from_iter(levels))
    });
    let later = cluster.wait(|status| status.time >= level.time + 10.0);
    let moved = later.moves.finished - before.moves.finished;
    println!(
        "{moved} moves after {:?}, {unevenness} over the mean",
        before.moves
    );
    assert_eq!(later.moves, level.moves);
    let on_disk = Vec::from_iter(cluster.nodes.iter().map(bytes_on_disk));
    assert!(is_level(&on_disk), "{on_disk:?}");
    // The new nodes' share is 48 fragments, and the old ones may be levelled before they get it.
    assert!(
        (36..=48 + unevenness).contains(&moved),
        "{moved} moves with {unevenness} fragments over the mean"
    );
    assert_eq!(later.repair.payload_bytes, 0);
    names
        .iter()
        .for_each(|name| cluster.assert_reads(name, &content(name, SIZE)));
}
