//! A running node's folder is swapped, emptied, or fails for a while.

mod clusters;

use std::fs;
use std::os::unix::fs::symlink;

use planaria_controller::{NodeState, ObjectState};

use crate::binary::Outcome;
use crate::cluster::{Cluster, each};

const FLAGS: &str = "--scheme d-mbr -n 4 -k 2 -d 3 --grace 1h";

#[test]
fn a_node_whose_folder_is_swapped_is_suspect_until_the_folder_is_back() {
    each(["node-0", "node-0/fragments"], |swapped| {
        let mut cluster = Cluster::start(4, &format!("{FLAGS} --tau 3"));
        let data = cluster.put("file", 1000, "");
        let (folder, away) = (cluster.path(swapped), cluster.path("away"));
        fs::rename(&folder, &away).unwrap();
        fs::create_dir(&folder).unwrap();

        cluster.wait_for_node(0, NodeState::Suspect);
        assert_eq!(
            cluster.wait_for_state("file", ObjectState::Degraded).live,
            3
        );
        let problems: Vec<_> = cluster
            .status()
            .nodes
            .into_iter()
            .flat_map(|n| n.problem)
            .collect();
        assert!(
            matches!(&problems[..], [one] if one.contains("Mount its disk")),
            "{problems:?}"
        );
        let printed = cluster.run("status").succeeds().stdout;
        assert!(printed.contains("Mount its disk"), "{printed}");
        for daemon in [&cluster.controller, &cluster.nodes[0]] {
            daemon.wait_for_log("Mount its disk");
        }
        cluster.add_nodes(1, "");
        cluster.put("meanwhile", 1000, "");
        assert!(!cluster.holders("meanwhile").contains(&0));

        // Only an empty folder can be removed like this, so the node has written nothing there.
        fs::remove_dir(&folder).unwrap();
        fs::rename(away, folder).unwrap();
        cluster.wait_until_tidy();
        assert_eq!(cluster.repairs_begun(), 0);
        cluster.assert_reads("file", &data);
    });
}

#[test]
fn files_that_are_removed_from_a_running_node_are_repaired_with_nobody_reading() {
    let cluster = Cluster::start(4, &format!("{FLAGS} --tau 3"));
    let objects = ["a", "b", "c"].map(|name| (name, cluster.put(name, 1000, "")));
    for file in cluster.nodes[0].files("frag") {
        fs::remove_file(file).unwrap();
    }
    cluster.wait_until_tidy();
    assert_eq!(cluster.repairs_begun(), objects.len());
    for (name, data) in objects {
        cluster.assert_reads(name, &data);
    }
}

#[test]
fn a_fragment_counts_again_when_a_disk_error_has_passed() {
    // At this threshold one missing fragment starts no repair, so only the node can bring it back.
    let mut cluster = Cluster::start(0, &format!("{FLAGS} --tau 2"));
    cluster.add_nodes(4, "--scrub-interval 0.2s");
    cluster.put("file", 1000, "");
    let (file, kept) = (cluster.fragment(0, "file"), cluster.path("kept"));
    fs::hard_link(&file, &kept).unwrap();
    // A link to itself cannot be opened, even by root.
    symlink(&file, cluster.path("loop")).unwrap();
    fs::rename(cluster.path("loop"), &file).unwrap();
    cluster.wait_for_state("file", ObjectState::Degraded);
    fs::rename(kept, file).unwrap();
    cluster.wait_until_tidy();
    assert_eq!(cluster.repairs_begun(), 0);
}
