//! Disks that are full, out of inodes or read-only.

use std::fs;
use std::process::Command;

use planaria_controller::{ObjectState, Options};

use super::mounts::Disk;
use super::support::{HeldPut, STRIPE, TINY, store};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content};

/// Node 2 has room for 1 MiB, and is one of the only three when a put of unknown size begins.
fn overflows(mut cluster: Cluster, cause: &str) {
    let data = content("large", 3 * STRIPE);
    let hopeless = HeldPut::begin(&cluster, "large");
    hopeless.send(&data);
    let error = hopeless.answer(&cluster).unwrap_err().to_string();
    assert!(error.contains("only 2 of 3 fragments"), "{error}");
    assert!(cluster.controller.log().contains(cause));
    cluster.wait_until_tidy();

    // A size that is declared is refused before any of it is sent.
    fs::write(cluster.path("large"), &data).unwrap();
    let error = cluster.run("put large").fails(1);
    assert!(error.contains("3 nodes with room"), "{error}");

    let put = HeldPut::begin(&cluster, "large");
    cluster.wait_for_drafts(3, 0);
    cluster.add_nodes(1, "");
    put.send(&data);
    put.answer(&cluster).unwrap();
    assert!(!cluster.holders("large").contains(&2));

    // All that the failed writes took is free again: this fragment needs most of the room.
    let fits = cluster.put("fits", 1_600_000, "-n 4");
    cluster.wait_until_tidy();
    cluster.assert_reads("large", &data);
    cluster.assert_reads("fits", &fits);
}

/// Heartbeats are so rare that the controller learns of a disk only from a failed write or a join.
fn start() -> Cluster {
    Cluster::start(2, &format!("{TINY} --heartbeat-timeout 1h"))
}

#[test]
fn a_node_at_its_capacity_frees_what_it_took_and_the_fragment_goes_elsewhere() {
    let mut cluster = start();
    cluster.add_nodes(1, "--capacity 1MiB");
    overflows(cluster, "at its capacity");
}

#[test]
fn small_fragments_take_no_more_of_the_disk_than_a_nodes_capacity() {
    // With only three nodes that have more room, every put must use the small one.
    let mut cluster = Cluster::start(3, "--scheme d-mbr -n 4 -k 2 -d 3 --tau 3");
    cluster.add_nodes(1, "--capacity 1KB");
    cluster.add_nodes(1, "--capacity 64KB");
    let fits = |number: &usize| {
        let (name, options) = (number.to_string(), Options::default());
        let put = store(&cluster.client, &name, &options, vec![1]);
        cluster.runtime.block_on(put).is_ok()
    };
    assert!((0..60).take_while(fits).count() < 60);
    cluster.wait_until_tidy();
    assert!(cluster.nodes[3].files("frag").is_empty());
    let du = Command::new("du")
        .arg("-sB1")
        .arg(&cluster.nodes[4].data)
        .output();
    let du = String::from_utf8(du.unwrap().stdout).unwrap();
    let taken: u64 = du.split_whitespace().next().unwrap().parse().unwrap();
    assert!((32_000..=64_000).contains(&taken), "{taken}");
}

#[test]
fn a_full_disk_frees_what_it_took_and_the_fragment_goes_elsewhere() {
    let mut cluster = start();
    let Some(_disk) = Disk::small(&cluster, "node-2") else {
        return;
    };
    cluster.add_nodes(1, "");
    overflows(cluster, "No space left");
}

#[test]
fn a_disk_with_no_inodes_left_is_called_that_and_not_full() {
    let mut cluster = start();
    let Some(mut disk) = Disk::small(&cluster, "node-2") else {
        return;
    };
    assert!(disk.mount("-t tmpfs -o size=1m,nr_inodes=32 none"));
    cluster.add_nodes(1, "");
    let folder = cluster.path("node-2");
    assert!((0..32).any(|number| fs::write(folder.join(number.to_string()), "").is_err()));

    let put = HeldPut::begin(&cluster, "file");
    put.send(b"data");
    put.answer(&cluster).unwrap_err();
    let token = "--token-file controller/tokens/join";
    let controller = cluster.controller.says("listen");
    let new_node = format!("node --controller {controller} {token} --data node-2/new");
    for said in [cluster.run(&new_node).fails(1), cluster.controller.log()] {
        assert!(said.contains("no inodes left"), "{said}");
        assert!(!said.contains("No space left"), "{said}");
    }
    cluster.nodes[2].wait_for_log("no inodes left");
    fs::remove_file(folder.join("0")).unwrap();
    cluster.nodes[2].wait_for_log("can make files again");
}

#[test]
fn a_read_only_disk_serves_what_it_has_and_takes_no_more() {
    let mut cluster = start();
    let Some(mut disk) = Disk::small(&cluster, "node-2") else {
        return;
    };
    cluster.add_nodes(1, "");
    let old = cluster.put("old", 1000, "");
    assert!(disk.mount("-o remount,ro"));
    let put = HeldPut::begin(&cluster, "new");
    cluster.wait_for_drafts(2, 0);
    cluster.add_nodes(1, "");
    put.send(b"new");
    put.answer(&cluster).unwrap();
    assert!(cluster.controller.log().contains("Read-only file system"));
    assert!(!cluster.holders("new").contains(&2));
    cluster.wait_until_tidy();

    cluster.depart(&[3]);
    cluster.nodes[2].start();
    cluster.wait_for_state("old", ObjectState::Whole);
    cluster.wait_for_state("new", ObjectState::Waiting);
    cluster.depart(&[0]);
    cluster.assert_reads("old", &old);
}

#[test]
fn a_controller_whose_disk_is_full_stops_and_keeps_all_that_it_acknowledged() {
    let mut cluster = Cluster::start(0, TINY);
    assert!(cluster.controller.terminate().success());
    let (data, moved) = (cluster.controller.data.clone(), cluster.path("moved"));
    fs::rename(&data, &moved).unwrap();
    let Some(_disk) = Disk::small(&cluster, "controller") else {
        return;
    };
    fs::create_dir(data.join("tokens")).unwrap();
    for file in ["key", "tokens/api", "tokens/join"] {
        fs::copy(moved.join(file), data.join(file)).unwrap();
    }
    cluster.controller.start();
    cluster.add_nodes(3, "");
    let first = cluster.put("first", 100, "");
    assert!(fs::write(data.join("filler"), vec![1; 1 << 20]).is_err());
    // The catalog may have free pages that last for a few more.
    let (name, options) = (|number| format!("{number:01000}"), Options::default());
    let stored = |&number: &usize| {
        let name = name(number);
        let put = store(&cluster.client, &name, &options, content(&name, 100));
        cluster.runtime.block_on(put).is_ok()
    };
    let acknowledged: Vec<_> = (0..200).take_while(stored).map(name).collect();
    cluster.controller.wait_for_log("Make room on its disk");
    fs::remove_file(data.join("filler")).unwrap();
    cluster.controller.start();
    cluster.wait_until_tidy();
    cluster.assert_reads("first", &first);
    for name in acknowledged {
        cluster.assert_reads(&name, &content(&name, 100));
    }
}
