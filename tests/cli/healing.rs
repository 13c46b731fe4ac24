//! A cluster of processes repairs what it must, and nothing else.

use std::io::Read;
use std::process::{Command, Stdio};

use planaria_controller::{NodeState, ObjectState};
use planaria_model::repair_cost;
use planaria_scheme::{Design, Params, Scheme};

use crate::binary::{Outcome, PATH};
use crate::cluster::Cluster;

const SMALL: &str = "-n 5 -k 2 -d 3";

/// At (7,3,4) and τ = 5: one departure costs nothing, and the second costs c(τ).
fn repairs_at_the_threshold(scheme: Scheme) {
    let mut cluster = Cluster::start(9, "--grace 0 -n 7 -k 3 -d 4 --tau 5");
    let data = cluster.put("file", 3_000_001, &format!("--scheme {scheme}"));
    let holders = cluster.holders("file");
    cluster.depart(&holders[..1]);
    let object = cluster.wait_for_object("file", |object| object.live == 6);
    assert_eq!(
        (object.state, cluster.repairs_begun()),
        (ObjectState::Degraded, 0)
    );

    cluster.depart(&holders[1..2]);
    cluster.wait_for_state("file", ObjectState::Whole);
    let repair = cluster.status().repair;
    let design = Design::new(scheme, Params::new(7, 3, 4).unwrap(), 5, None).unwrap();
    let cost = repair_cost(design) * object.coded_bytes as f64;
    assert_eq!(
        (repair.payload_bytes, repair.wasted_bytes),
        (cost.round() as u64, 0)
    );

    // With k left, of which two are the newcomers, the read depends on what they rebuilt.
    holders[2..6]
        .iter()
        .for_each(|&index| cluster.nodes[index].kill());
    cluster.assert_reads("file", &data);
}

#[test]
fn distributed_repair_starts_at_the_threshold_and_not_before() {
    repairs_at_the_threshold(Scheme::DMbr);
}

#[test]
fn centralized_repair_starts_at_the_threshold_and_not_before() {
    repairs_at_the_threshold(Scheme::CRs);
}

#[test]
fn cooperative_repair_starts_at_the_threshold_and_not_before() {
    repairs_at_the_threshold(Scheme::DMbcr);
}

#[test]
fn restarting_every_process_loses_nothing_and_repairs_nothing() {
    let mut cluster = Cluster::start(7, &format!("{SMALL} --tau eager --heartbeat-timeout 20s"));
    let objects = [("empty", 0), ("small", 1), ("large", 2_000_000)];
    let objects = objects.map(|(name, size)| (name, cluster.put(name, size, "")));
    let before = cluster.status().objects;
    for cleanly in [true, false] {
        let daemons = [&mut cluster.controller]
            .into_iter()
            .chain(&mut cluster.nodes);
        let mut daemons: Vec<_> = daemons.collect();
        for daemon in &mut daemons {
            match cleanly {
                true => assert!(daemon.terminate().success()),
                false => daemon.kill(),
            }
        }
        // Once the nodes must wait for the controller, and once the controller for the nodes.
        daemons.reverse();
        daemons.rotate_right(usize::from(cleanly));
        daemons.into_iter().for_each(|daemon| daemon.start());
        (0..7).for_each(|index| cluster.wait_for_node(index, NodeState::Live));
        assert_eq!(cluster.status().objects, before);
        objects
            .iter()
            .for_each(|(name, data)| cluster.assert_reads(name, data));
        assert_eq!(cluster.repairs_begun(), 0);
    }
}

#[test]
fn a_node_that_is_back_within_its_grace_costs_no_repair() {
    let mut cluster = Cluster::start(6, &format!("{SMALL} --tau eager --grace 1h"));
    cluster.put("file", 100_000, "");
    let holders = cluster.holders("file");
    cluster.nodes[holders[0]].kill();
    cluster.wait_for_node(holders[0], NodeState::Suspect);
    cluster.nodes[holders[0]].start();
    cluster.wait_for_state("file", ObjectState::Whole);
    assert_eq!(
        (cluster.holders("file"), cluster.repairs_begun()),
        (holders, 0)
    );
}

#[test]
fn a_waiver_of_the_grace_holds_until_it_lapses() {
    let mut cluster = Cluster::start(3, "--grace 1h");
    let waive = |cluster: &Cluster, seconds| {
        cluster
            .runtime
            .block_on(cluster.client.waive_grace(seconds))
    };
    assert!(waive(&cluster, 3601.0).is_err());
    waive(&cluster, 3600.0).unwrap();
    cluster.depart(&[0]);
    waive(&cluster, 0.05).unwrap();
    let asked = cluster.status().time;
    cluster.wait(|status| status.time > asked + 0.05);
    cluster.nodes[1].kill();
    cluster.wait_for_node(1, NodeState::Suspect);
}

#[test]
fn an_object_at_risk_does_not_wait_for_the_grace() {
    let mut cluster = Cluster::start(8, &format!("{SMALL} --grace 1h --heartbeat-timeout 3s"));
    let data = cluster.put("file", 100_000, "");
    cluster.holders("file")[..3]
        .iter()
        .for_each(|&index| cluster.nodes[index].kill());
    cluster.wait(|status| status.repair.finished > 0 && status.objects[0].live == 5);
    cluster.assert_reads("file", &data);
}

#[test]
fn with_too_few_newcomers_it_repairs_what_it_can_and_waits() {
    let mut cluster = Cluster::start(6, &format!("{SMALL} --tau 3 --grace 0"));
    let data = cluster.put("file", 100_000, "");
    cluster.depart(&cluster.holders("file")[..2]);
    cluster.wait_for_object("file", |o| (o.state, o.live) == (ObjectState::Waiting, 4));
    assert!(
        cluster
            .run("status")
            .succeeds()
            .stdout
            .contains("needs more nodes")
    );
    cluster.add_nodes(1, "");
    cluster.wait_for_state("file", ObjectState::Whole);
    cluster.assert_reads("file", &data);
}

#[test]
fn nodes_that_listen_on_every_interface_are_reached_by_their_peers() {
    let mut cluster = Cluster::start(0, &format!("{SMALL} --grace 0"));
    cluster.add_nodes(6, "--listen 0.0.0.0:0");
    cluster.put("file", 100_000, "");
    cluster.depart(&cluster.holders("file")[..1]);
    cluster.wait_for_state("file", ObjectState::Whole);
}

#[test]
fn a_get_carries_on_while_its_nodes_die_one_after_another() {
    let mut cluster = Cluster::start(5, &format!("{SMALL} --scheme d-rs --grace 1h"));
    let data = cluster.put("file", 120 << 20, "");
    let mut get = Command::new(PATH);
    get.args(["get", "file", "--out", "-", "--url", &cluster.url()]);
    let mut get = get
        .env("PLANARIA_TOKEN", cluster.token())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut stdout, mut read) = (get.stdout.take().unwrap(), Vec::new());
    // The pipe holds the get back, so most of the object is still on the nodes at each death.
    for index in cluster.holders("file").into_iter().take(3) {
        stdout
            .by_ref()
            .take(1 << 20)
            .read_to_end(&mut read)
            .unwrap();
        cluster.nodes[index].kill();
        cluster.wait_for_node(index, NodeState::Suspect);
    }
    stdout.read_to_end(&mut read).unwrap();
    assert!(get.wait().unwrap().success());
    assert!(read == data);
}

#[test]
#[cfg(target_os = "linux")]
fn no_daemon_holds_a_whole_fragment_in_memory() {
    let mut cluster = Cluster::start(4, "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --grace 0");
    let data = cluster.put("file", 128 << 20, "");
    let holders = cluster.holders("file");
    cluster.depart(&holders[..1]);
    cluster.wait_for_state("file", ObjectState::Whole);
    cluster.assert_reads("file", &data);
    cluster.nodes.remove(holders[0]);
    for daemon in cluster.nodes.iter().chain([&cluster.controller]) {
        let peak = daemon.peak_memory();
        assert!(
            peak < data.len() as u64,
            "{:?} took {peak} bytes",
            daemon.data
        );
    }
}
