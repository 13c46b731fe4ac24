//! A node's folder is given the token of another cluster.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use planaria_controller::{NodeState, ObjectState};

use crate::binary::Outcome;
use crate::cluster::{Cluster, Daemon, transport, wait_until};

/// One fragment is enough to read an object, so one stray node would be enough to serve it.
const FLAGS: &str = "--scheme d-rs -n 2 -k 1 -d 1 --grace 1h";

/// The arguments of a node of this cluster, but for its folder.
fn node_of(cluster: &Cluster) -> String {
    let token = cluster.controller.data.join("tokens/join");
    let controller = cluster.controller.says("listen");
    format!(
        "node --controller {controller} --token-file {} --transport {}",
        token.display(),
        transport()
    )
}

/// Runs a node of this cluster on the folder, and checks that it ends with both ways out.
#[track_caller]
fn assert_refused(cluster: &Cluster, folder: &Path) {
    let mut node = cluster.run(&format!("{} --data", node_of(cluster)));
    node.arg(folder).timeout(Duration::from_secs(30));
    let printed = node.exits(1).stderr;
    let error = printed.lines().last().unwrap();
    for words in ["error: ", "another cluster", "--token-file", "--adopt"] {
        assert!(error.contains(words), "{printed}");
    }
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let files = paths.flat_map(|path| match path.is_dir() {
        true => contents(&path),
        false => [(path.clone(), fs::read(path).unwrap())].into(),
    });
    files.collect()
}

#[test]
fn a_folder_with_fragments_refuses_another_clusters_token_and_is_left_as_it_is() {
    let (mut own, other) = (Cluster::start(2, FLAGS), Cluster::start(2, FLAGS));
    let data = own.put("file", 1000, "");
    other.put("file", 2000, "");
    own.nodes[0].kill();
    let folder = own.nodes[0].data.clone();
    // A node that starts would remove this draft.
    fs::write(folder.join("fragments/left.part"), "half").unwrap();
    let before = contents(&folder);
    assert_refused(&other, &folder);
    assert!(contents(&folder) == before);
    assert_eq!(other.status().nodes.len(), 2);

    own.nodes[1].kill();
    own.nodes[0].start();
    own.wait_for_all_nodes();
    own.assert_reads("file", &data);
}

#[test]
fn an_empty_folder_joins_any_cluster_and_then_belongs_to_it() {
    let (mut first, second) = (Cluster::start(1, FLAGS), Cluster::start(1, FLAGS));
    first.nodes[0].kill();
    let folder = first.nodes[0].data.clone();
    let mut node = Daemon::spawn(&folder, &node_of(&second));
    second.wait(|status| status.nodes.len() == 2);
    second.put("file", 1000, "");
    node.kill();
    assert_refused(&first, &folder);
}

#[test]
fn an_adopted_folder_brings_its_objects_and_belongs_to_the_new_cluster() {
    let (mut old, mut new) = (Cluster::start(2, FLAGS), Cluster::start(0, FLAGS));
    let data = old.put("file", 1000, "");
    old.nodes[0].kill();
    let (folder, words) = (old.nodes[0].data.clone(), node_of(&new));
    // This epoch would keep the node from obeying the first controllers of a new cluster.
    fs::write(folder.join("epoch"), "1000\n").unwrap();
    new.nodes
        .push(Daemon::spawn(&folder, &format!("{words} --adopt")));
    new.wait_for_object("file", |object| object.live == 1);
    assert_eq!(fs::read_to_string(folder.join("epoch")).unwrap(), "0\n");

    new.nodes[0].words.pop();
    new.nodes[0].start();
    wait_until("it is back without the flag", || {
        new.run("get file --out -").output().unwrap().stdout == data
    });
    new.nodes[0].kill();
    assert_refused(&old, &folder);
}

#[test]
fn a_folder_with_no_record_is_judged_by_its_fragments_and_then_gets_one() {
    let (mut own, other) = (Cluster::start(2, FLAGS), Cluster::start(2, FLAGS));
    own.put("file", 1000, "");
    other.put("file", 2000, "");
    own.nodes[0].kill();
    own.wait_for_node(0, NodeState::Suspect);
    let folder = own.nodes[0].data.clone();
    // Versions before 0.3 wrote no record.
    let record = folder.join("cluster");
    let _ = fs::remove_file(&record);
    let before = contents(&folder);
    assert_refused(&other, &folder);
    assert!(contents(&folder) == before);

    own.nodes[0].start();
    own.wait_for_state("file", ObjectState::Whole);
    wait_until("the folder has a record", || record.exists());
    let expected = format!("planaria-cluster-1-{}\n", own.controller.says("id"));
    assert_eq!(fs::read_to_string(record).unwrap(), expected);
}

#[test]
fn a_record_of_a_newer_format_is_refused_by_name() {
    let cluster = Cluster::start(0, FLAGS);
    fs::create_dir(cluster.path("node")).unwrap();
    fs::write(cluster.path("node/cluster"), "planaria-cluster-2-later").unwrap();
    let mut node = cluster.run(&format!("{} --data node", node_of(&cluster)));
    let error = node.timeout(Duration::from_secs(30)).fails(1);
    assert!(error.contains("has format 2"), "{error}");
}
