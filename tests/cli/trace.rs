//! `planaria trace`, and what a put says of a code that is built for one τ.

use std::time::Instant;

use planaria_sim_net::trace::{Reading, TraceOptions};

use crate::binary::Outcome;
use crate::cluster::Cluster;

#[test]
fn a_clusters_own_trace_outlives_a_restart_and_can_be_replayed() {
    let started = Instant::now();
    let mut cluster = Cluster::start(4, "--grace 200ms");
    cluster.depart(&[0]);
    cluster.add_nodes(1, "");
    cluster.controller.start();
    cluster.wait(|status| status.nodes.len() == 4);

    let rows = cluster.run("trace").json();
    let said = |row: &serde_json::Value| {
        ["node", "event"].map(|key| row[key].as_str().unwrap().to_owned())
    };
    let rows: Vec<_> = rows.as_array().unwrap().iter().map(said).collect();
    let expected =
        [(0, "remove"), (4, "add")].map(|(node, event)| [cluster.nodes[node].says("id"), event]);
    assert!(rows[..4].iter().all(|row| row[1] == "add"), "{rows:?}");
    assert_eq!(rows[4..], expected);

    cluster.run("trace --out churn.csv").succeeds();
    let reading = Reading::of_file(&cluster.path("churn.csv"), &TraceOptions::default());
    let trace = reading.unwrap().trace;
    // The trace spans the grace, and lies within this test.
    let span = trace.duration();
    assert!(
        (0.2..started.elapsed().as_secs_f64()).contains(&span),
        "{span}"
    );
    let words = "experiment --trace churn.csv --scheme d-rs -n 3 -k 2 -d 2 --size 1KB --mu 100";
    let read = cluster.run(words).succeeds().stderr;
    assert!(
        read.contains("5 nodes") && read.contains("1 departure"),
        "{read}"
    );
}

#[test]
fn a_put_says_when_a_cooperative_object_will_never_cooperate() {
    let cluster = Cluster::start(4, "--scheme d-mbcr -n 4 -k 2 -d 2");
    std::fs::write(cluster.path("file"), "data").unwrap();
    let warning = cluster.run("put file").succeeds().stderr;
    assert!(warning.contains("one fragment at a time"), "{warning}");
    assert_eq!(cluster.run("put file --tau 2").succeeds().stderr, "");
}
