//! Draining a node that has died.

use std::fs::{self, File};
use std::process::{Child, Command};

use planaria_controller::{NodeState, ObjectState};

use crate::binary::{Outcome, PATH};
use crate::cluster::{Cluster, eventually, wait_until};

const FLAGS: &str = "--scheme d-rs -n 3 -k 1 -d 1 --tau 2";

/// A process that ends with the test, whether or not that passes.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_wait_for_a_dead_node_says_what_it_waits_for_and_ends_when_the_node_is_back() {
    let mut cluster = Cluster::start(3, &format!("{FLAGS} --grace 1h"));
    cluster.put("file", 1000, "");
    cluster.add_nodes(1, "");
    cluster.nodes[0].kill();
    cluster.wait_for_node(0, NodeState::Suspect);

    let said = cluster.path("stderr");
    let mut drain = Command::new(PATH);
    drain.args([
        "drain",
        cluster.nodes[0].says("id"),
        "--wait",
        "--url",
        &cluster.url(),
    ]);
    drain.env("PLANARIA_TOKEN", cluster.token());
    drain.stdout(File::create(cluster.path("stdout")).unwrap());
    let mut drain = Running(drain.stderr(File::create(&said).unwrap()).spawn().unwrap());
    wait_until("the drain says why it waits", || {
        let said = fs::read_to_string(&said).unwrap();
        said.contains("it is not connected") && said.contains("--grace")
    });
    let by_address = format!("drain {}", cluster.nodes[0].says("listen"));
    let warning = cluster.run(&by_address).succeeds().stderr;
    assert!(warning.contains("it is not connected"), "{warning}");

    cluster.nodes[0].start();
    assert!(eventually("the drain ends", || drain.0.try_wait().unwrap()).success());
}

#[test]
fn a_node_that_has_departed_is_not_called_unknown() {
    let mut cluster = Cluster::start(2, &format!("{FLAGS} --grace 0"));
    cluster.depart(&[0]);
    let drain = format!("drain {} --wait", cluster.nodes[0].says("id"));
    let refusal = cluster.run(&drain).fails(1);
    assert!(refusal.contains("has departed"), "{refusal}");
}

#[test]
fn a_node_that_departs_with_what_a_lost_object_needs_is_not_called_drained() {
    let mut cluster = Cluster::start(3, "--scheme d-rs -n 3 -k 2 -d 2 --grace 0");
    cluster.put("file", 1000, "");
    let id = cluster.nodes[0].says("id").to_owned();
    cluster.run(&format!("drain {id}")).succeeds();
    cluster.depart(&[0, 1]);
    cluster.wait_for_state("file", ObjectState::Lost);
    let node = cluster.status().nodes.into_iter().find(|it| it.id == id);
    assert!(node.is_some_and(|node| node.draining && !node.drained));
}
