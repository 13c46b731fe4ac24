//! `planaria cluster`.

use std::fs;
use std::net::TcpListener;

use serde_json::Value;
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::cluster::{Daemon, content, eventually, signal};

const FLAGS: &str = "cluster -n 4 -k 2 -d 3 --listen 127.0.0.1:0 --http 127.0.0.1:0";

fn pids(cluster: &Daemon) -> Vec<u32> {
    serde_json::from_value(cluster.announced["pids"].clone()).unwrap()
}

#[test]
fn a_local_cluster_heals_stops_its_nodes_and_keeps_its_objects() {
    let home = TempDir::new().unwrap();
    let words = format!("{FLAGS} --nodes 5 --grace 0 --s3 127.0.0.1:0");
    let mut cluster = Daemon::spawn(&home.path().join("planaria"), &words);
    // The client is not told the token: it finds the default folder.
    let run = |cluster: &Daemon, words: &str| {
        let mut command = planaria(words);
        command
            .env("XDG_DATA_HOME", home.path())
            .env("PLANARIA_URL", cluster.says("http"));
        command.current_dir(home.path());
        command
    };
    let data = content("local", 300_000);
    run(&cluster, "put - file")
        .write_stdin(data.clone())
        .succeeds();
    let holds = |index: &usize| {
        let folder = cluster.data.join(format!("nodes/{index:03}/fragments"));
        fs::read_dir(folder).unwrap().next().is_some()
    };
    let pids = pids(&cluster);
    assert!(signal(pids[(0..5).find(holds).unwrap()], "KILL"));
    let healed = |status: &Value| status["repair"]["finished"] == 1;
    eventually("it heals", || {
        Some(run(&cluster, "status").json()).filter(healed)
    });
    assert!(cluster.log().contains("To bring it back: planaria node"));

    assert!(cluster.terminate().success());
    assert!(!pids.iter().any(|&pid| signal(pid, "0")));
    cluster.start();
    run(&cluster, "get file").succeeds();
    assert!(fs::read(home.path().join("file")).unwrap() == data);
    assert_eq!(run(&cluster, "status").json()["repair"]["finished"], 0);
}

#[test]
fn the_nodes_do_not_outlive_a_cluster_that_is_killed() {
    let home = TempDir::new().unwrap();
    let mut cluster = Daemon::spawn(
        &home.path().join("data"),
        &format!("{FLAGS} --nodes 1 --s3 127.0.0.1:0"),
    );
    cluster.kill();
    let log = cluster.data.join("nodes/000/log");
    eventually("the node stops", || {
        fs::read_to_string(&log).unwrap().find("stopped")
    });
}

#[test]
fn the_first_access_key_is_printed_at_each_start_until_it_is_revoked() {
    let home = TempDir::new().unwrap();
    let words = format!("{FLAGS} --nodes 1 --s3 127.0.0.1:0");
    let mut cluster = Daemon::spawn(&home.path().join("data"), &words);
    let key = cluster.announced["s3_key"].clone();
    assert!(cluster.terminate().success());
    cluster.start();
    assert_eq!(cluster.announced["s3_key"], key);
    assert!(!cluster.log().contains(key["secret_key"].as_str().unwrap()));
    planaria(&format!("s3-key rm --url {}", cluster.says("http")))
        .arg(key["access_key"].as_str().unwrap())
        .env("PLANARIA_DATA", &cluster.data)
        .succeeds();
    assert!(cluster.terminate().success());
    cluster.start();
    assert!(cluster.announced["s3"].is_string() && cluster.announced["s3_key"].is_null());
}

#[test]
fn a_cluster_goes_on_without_s3_only_if_the_port_that_is_taken_is_the_default() {
    let home = TempDir::new().unwrap();
    // If this fails, the port is taken already.
    let _default = TcpListener::bind("127.0.0.1:7410");
    let cluster = Daemon::spawn(&home.path().join("data"), &format!("{FLAGS} --nodes 1"));
    assert!(cluster.announced["s3"].is_null());
    cluster.wait_for_log("cannot serve S3 on 127.0.0.1:7410");

    let mut chosen = planaria(&format!("{FLAGS} --s3 {} --data", cluster.says("http")));
    let refusal = chosen.arg(home.path().join("other")).fails(1);
    assert!(refusal.contains("another address with --s3"), "{refusal}");
}
