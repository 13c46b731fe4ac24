//! A node loses power, and with it all that it had not synced.

mod marks;
mod packs;
mod write_back;

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;

use futures::future::try_join_all;
use planaria_controller::Options;

use super::mounts::Disk;
use super::support::{fetch, store};
use crate::cluster::{Cluster, Daemon, content, eventually, wait_until};
use crate::optional;

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 1h --heartbeat-timeout 1h";
/// The tests of the journal and of marks need many files to be written at once.
const UNPACKED: &str = "--pack-after=off";
const OBJECT_BYTES: usize = 4096;

/// An empty ext4 with these features, in the cluster's file `image`.
fn make_image(cluster: &Cluster, features: &str) -> Option<PathBuf> {
    let image = cluster.path("image");
    File::create(&image).unwrap().set_len(64 << 20).unwrap();
    let mut mkfs = Command::new("mkfs.ext4");
    mkfs.args([
        "-q",
        "-b",
        "4096",
        "-E",
        "lazy_itable_init=0",
        "-O",
        features,
    ]);
    if !mkfs.arg(&image).status().is_ok_and(|end| end.success()) {
        optional::skip("`mkfs.ext4` does not run here");
        return None;
    }
    Some(image)
}

/// Node 2 is on an ext4 of its own, which has an image for a disk.
fn start() -> Option<(Cluster, Disk)> {
    let mut cluster = Cluster::start(2, &format!("{FLAGS} {UNPACKED}"));
    let disk = Disk::of_image(&cluster, "node-2", &make_image(&cluster, "has_journal")?)?;
    cluster.add_nodes(1, "");
    Some((cluster, disk))
}

/// Puts an object for each of these numbers, all at once, and returns their names.
fn put_many(cluster: &Cluster, numbers: Range<usize>) -> Vec<String> {
    let names = Vec::from_iter(numbers.map(|number| number.to_string()));
    let options = Options::default();
    let put = async |name: &String| {
        store(&cluster.client, name, &options, content(name, OBJECT_BYTES)).await
    };
    let puts = try_join_all(names.iter().map(put));
    cluster.runtime.block_on(puts).unwrap();
    names
}

/// Puts more objects, many at once, until `is_enough`.
pub(super) fn put_until(cluster: &Cluster, names: &mut Vec<String>, is_enough: impl Fn() -> bool) {
    wait_until("there are enough puts", || {
        names.extend(put_many(cluster, names.len()..names.len() + 32));
        is_enough()
    });
}

/// Puts objects until node 2 has a journal. It is stopped then.
fn put_until_journaled(cluster: &Cluster) -> Vec<String> {
    let (node, mut names) = (&cluster.nodes[2], Vec::new());
    put_until(cluster, &mut names, || {
        node.signal("STOP");
        let has_journal = !node.files("journal").is_empty();
        if !has_journal {
            node.signal("CONT");
        }
        has_journal
    });
    names
}

fn assert_all_read(cluster: &Cluster, names: &[String]) {
    for name in names {
        let read = cluster.runtime.block_on(fetch(&cluster.client, name));
        assert!(read.unwrap() == content(name, OBJECT_BYTES), "{name}");
    }
}

/// This makes the removal of a segment durable, and does nothing for the other files' bytes.
fn sync_folder(node: &Daemon) {
    let folder = File::open(node.data.join("fragments")).unwrap();
    folder.sync_all().unwrap();
}

/// What has reached the disk at one moment. The rest is only in the cache of the mounted file system.
fn snapshot(image: &Path) -> Vec<u8> {
    eventually("the disk is at rest", || {
        let bytes = fs::read(image).unwrap();
        (bytes == fs::read(image).unwrap()).then_some(bytes)
    })
}

/// Restarts node 2 on what its disk has now, and checks that it lacks no fragment.
fn survives_power_cut(mut cluster: Cluster, disk: Disk, names: &[String]) -> String {
    cluster.nodes[2].kill();
    let survivor = cluster.path("survivor");
    fs::write(&survivor, snapshot(disk.image())).unwrap();
    drop(disk);
    let _disk = Disk::of_image(&cluster, "node-2", &survivor).unwrap();
    // With only one other node, no repair can make up for a loss, and every get needs this one.
    cluster.nodes[0].kill();
    cluster.nodes[2].start();
    let node = &cluster.nodes[2];
    assert!(node.files("journal").is_empty());
    assert_eq!(node.files("damaged").len(), 0, "of {}", names.len());
    wait_until("the node has all its fragments", || {
        node.files("frag").len() == names.len()
    });
    cluster.wait_for_all_nodes();
    assert_all_read(&cluster, names);
    node.log()
}

#[test]
fn puts_that_shared_a_sync_survive_a_power_cut() {
    let Some((cluster, disk)) = start() else {
        return;
    };
    let names = put_until_journaled(&cluster);
    let log = survives_power_cut(cluster, disk, &names);
    assert!(log.contains("replayed"), "{log}");
}

#[test]
fn they_survive_one_that_comes_just_after_the_journal_is_removed() {
    let Some((cluster, disk)) = start() else {
        return;
    };
    let (names, node) = (put_until_journaled(&cluster), &cluster.nodes[2]);
    node.signal("CONT");
    wait_until("the checkpoint", || node.files("journal").is_empty());
    sync_folder(node);
    let log = survives_power_cut(cluster, disk, &names);
    assert!(!log.contains("replayed"), "{log}");
}
