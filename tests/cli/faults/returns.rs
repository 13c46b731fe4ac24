//! Nodes that come back: with fragments that are out of date, with none, or just in time.

use std::fs;

use planaria_controller::{Happening, ObjectState};

use super::support::{TINY, fetch, is_absent};
use crate::binary::Outcome;
use crate::cluster::Cluster;

#[test]
fn nodes_that_return_bring_nothing_old_back_to_life() {
    // With k = 1, each returning node alone holds enough to bring an object back.
    let mut cluster = Cluster::start(3, "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --grace 0");
    let replaced = cluster.put("replaced", 1000, "");
    for name in ["overwritten", "deleted", "overwritten, then deleted"] {
        cluster.put(name, 1000, "");
    }
    cluster.add_nodes(2, "");
    cluster.depart(&[0, 1]);
    cluster.wait_until_tidy();
    let overwritten = cluster.put("overwritten", 2000, "");
    cluster.put("overwritten, then deleted", 2000, "");
    for name in ["deleted", "overwritten, then deleted"] {
        cluster.run("rm").arg(name).succeeds();
    }
    // What the controller knows of the past must outlive it too.
    cluster.controller.start();
    cluster.wait_until_tidy();
    let before = cluster.status().objects;
    for node in [0, 1] {
        assert_eq!(cluster.nodes[node].files("frag").len(), 4);
        cluster.nodes[node].start();
    }
    cluster.wait_until_tidy();
    assert_eq!((before.len(), cluster.status().objects), (2, before));
    cluster.assert_reads("replaced", &replaced);
    cluster.assert_reads("overwritten", &overwritten);
    let read = fetch(&cluster.client, "deleted");
    assert!(is_absent(&cluster.runtime.block_on(read)));
}

#[test]
fn a_node_that_returns_with_a_wiped_disk_is_not_believed_to_hold_anything() {
    let mut cluster = Cluster::start(4, "--scheme d-rs -n 4 -k 2 -d 2 --tau 2 --grace 1h");
    let data = cluster.put("file", 1000, "");
    let id = cluster.nodes[0].says("id").to_owned();
    cluster.nodes[0].kill();
    fs::remove_dir_all(cluster.nodes[0].data.join("fragments")).unwrap();
    cluster.nodes[0].start();
    assert_eq!(cluster.nodes[0].says("id"), id);
    cluster.wait(|status| status.nodes.iter().any(|n| n.id == id && n.fragments == 0));
    let object = cluster.wait_for_state("file", ObjectState::Degraded);
    assert!(object.live == 3 && !object.holders.contains(&Some(id)));
    cluster.assert_reads("file", &data);
}

#[test]
fn an_object_below_k_is_reported_lost_once_and_recovers_when_a_node_returns() {
    let mut cluster = Cluster::start(3, &format!("{TINY} --heartbeat-timeout 3s"));
    let data = cluster.put("file", 1000, "");
    cluster.depart(&[0, 1]);
    cluster.wait_for_state("file", ObjectState::Lost);
    let history = cluster.history();
    // Neither reads, new nodes nor time make it try again.
    let error = cluster.run("get file --out -").fails(1);
    assert!(error.contains("needs 2 fragments and 1 can"), "{error}");
    cluster.add_nodes(2, "");
    cluster.idle(1.5);
    assert_eq!(cluster.history(), history);
    assert_eq!(cluster.controller.log().matches("lost: too few").count(), 1);

    cluster.nodes[0].start();
    cluster.wait_until_tidy();
    let told = [Happening::Lost, Happening::Recovered].map(|event| cluster.times("file", event));
    assert_eq!(told, [1, 1]);
    cluster.assert_reads("file", &data);
}
