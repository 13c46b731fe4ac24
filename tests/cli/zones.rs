//! Where fragments go: over zones, by free space, and when a put may do with fewer of them.

use planaria_controller::{NodeState, ObjectState};

use crate::binary::Outcome;
use crate::cluster::{Cluster, content};

/// Nodes that stay for ten years and quick repairs, under which the model waits as long as it may.
const LAZY: &str = "--scheme d-rs -n 12 -k 6 -d 10 --lambda 3e-9 --mu 0.02 --grace 0";

#[test]
fn any_one_of_three_zones_can_be_lost_also_by_objects_that_have_waited() {
    let mut cluster = Cluster::start(0, LAZY);
    let zones = ["a", "b", "c"];
    for zone in zones {
        cluster.add_nodes(6, &format!("--zone {zone}"));
    }
    let names = Vec::from_iter((0..12).map(|number| format!("object-{number}")));
    names
        .iter()
        .for_each(|name| drop(cluster.put(name, 5000, "")));
    for name in &names {
        let holders = cluster.holders(name);
        let in_zone = |zone| holders.iter().filter(|&node| node / 6 == zone).count();
        assert_eq!([0, 1, 2].map(in_zone), [4, 4, 4]);
    }
    // τ alone would let an object wait with only four fragments outside zone c.
    assert!(cluster.status().objects.iter().all(|it| it.tau < 8));

    let mut has_waited = false;
    for (node, zone) in [(0, "a"), (6, "b"), (1, "a"), (7, "b")] {
        cluster.add_nodes(1, &format!("--zone {zone}"));
        cluster.depart(&[node]);
        let status = cluster.wait(|status| status.objects.iter().all(|it| it.can_lose_zones == 1));
        has_waited |= status.objects.iter().any(|it| it.live == 10);
    }
    let status = cluster.wait(|status| {
        status.repair.in_flight == 0 && status.totals.count(ObjectState::Repairing) == 0
    });
    assert!(has_waited && status.repair.finished > 0);
    assert!(status.totals.count(ObjectState::Degraded) > 0);

    // The controller is down meanwhile, so that it repairs nothing while a zone is away.
    cluster.controller.kill();
    let words = &mut cluster.controller.words;
    words.extend(["--heartbeat-timeout", "60s"].map(Into::into));
    for lost in zones {
        let is_there = |node: &crate::cluster::Daemon| {
            let mut known = status.nodes.iter().filter(|it| it.state == NodeState::Live);
            known.any(|it| it.id == node.says("id") && it.zone.as_deref() != Some(lost))
        };
        let there =
            Vec::from_iter((0..cluster.nodes.len()).filter(|&it| is_there(&cluster.nodes[it])));
        cluster.nodes.iter_mut().for_each(|node| node.kill());
        cluster.restart();
        there.iter().for_each(|&node| cluster.nodes[node].start());
        there
            .iter()
            .for_each(|&node| cluster.wait_for_node(node, NodeState::Live));
        names
            .iter()
            .for_each(|name| cluster.assert_reads(name, &content(name, 5000)));
        assert_eq!(cluster.status().repair.finished, 0);
        cluster.controller.kill();
    }
}

#[test]
#[cfg(target_os = "linux")]
fn nodes_on_one_host_are_one_zone_unless_they_say_otherwise() {
    let mut cluster = Cluster::start(0, "--scheme d-rs -n 4 -k 2 -d 3 --tau 3");
    cluster.add_nodes(3, "--listen 127.0.1.1:0");
    for host in 2..6 {
        cluster.add_nodes(1, &format!("--listen 127.0.1.{host}:0"));
    }
    for name in (0..20).map(|number| number.to_string()) {
        cluster.put(&name, 10, "");
        let holders = cluster.holders(&name);
        assert!(holders.iter().filter(|&&node| node < 3).count() <= 1);
    }
    let status = cluster.run("status").json();
    assert_eq!(status["totals"]["can_lose_zones"]["2"], 20);
    let nodes = status["nodes"].as_array().unwrap().iter();
    assert_eq!(nodes.filter(|it| it["zone"] == "127.0.1.1").count(), 3);
}

#[test]
fn small_and_large_nodes_fill_up_together() {
    let mut cluster = Cluster::start(0, "--scheme d-mbr -n 4 -k 2 -d 3 --rebalance off");
    cluster.add_nodes(4, "--capacity 4MB");
    cluster.add_nodes(2, "--capacity 16MB");
    let put = |number: &usize| {
        let mut put = cluster.run(&format!("put - {number}"));
        put.write_stdin(content("any", 200_000)).ok().is_ok()
    };
    let taken = (0..200).take_while(put).count();
    println!("{taken} objects fit");
    assert!((60..200).contains(&taken), "{taken}");
}

#[test]
fn a_put_that_may_do_with_fewer_fragments_is_completed_when_nodes_come() {
    let mut cluster = Cluster::start(3, "--scheme d-rs -n 5 -k 2 -d 3");
    let refusal = |flags: &str, code| {
        let mut put = cluster.run(&format!("put - file {flags}"));
        put.write_stdin("data").fails(code)
    };
    refusal("", 1);
    refusal("--min-fragments 4", 1);
    let below_k = refusal("--min-fragments 1", 2);
    assert!(below_k.contains("min-fragments"), "{below_k}");

    let data = cluster.put("file", 100_000, "--min-fragments 3");
    assert_eq!(cluster.holders("file").len(), 3);
    cluster.restart();
    cluster.add_nodes(2, "");
    cluster.wait_for_state("file", ObjectState::Whole);
    cluster.nodes[..3].iter_mut().for_each(|node| node.kill());
    cluster.assert_reads("file", &data);
}
