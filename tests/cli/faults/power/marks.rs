//! Every node loses power at once, and the catalog cannot make up for what they lose.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use super::{
    FLAGS, UNPACKED, assert_all_read, make_image, put_many, put_until_journaled, snapshot,
};
use crate::binary::Outcome;
use crate::cluster::{Cluster, each, wait_until};
use crate::faults::mounts::Disk;

/// Whether an ext4 has a journal of its own. Without one, a sync of a folder leaves out the files
/// that are new in it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Ext4 {
    Journaled,
    Plain,
}

/// Three nodes on one disk, which commits nothing unless it is asked to.
pub(super) fn start(ext4: Ext4, flags: &str) -> Option<(Cluster, Disk)> {
    let mut cluster = Cluster::start(0, &format!("{FLAGS} {flags}"));
    let (features, options) = match ext4 {
        Ext4::Journaled => ("has_journal", "-o remount,commit=600"),
        Ext4::Plain => ("^has_journal", "-o remount"),
    };
    let image = make_image(&cluster, features)?;
    let mut disk = Disk::of_image(&cluster, "shared", &image)?;
    assert!(disk.mount(options));
    for node in ["node-0", "node-1", "node-2"] {
        let folder = cluster.path("shared").join(node);
        fs::create_dir(&folder).unwrap();
        symlink(folder, cluster.path(node)).unwrap();
    }
    cluster.add_nodes(3, "");
    assert!(disk.run("sync -f \"$DISK\""));
    Some((cluster, disk))
}

/// Kills every daemon, and starts the nodes on what their disk has now.
pub(super) fn cut_power(cluster: &mut Cluster, disk: Disk) -> Disk {
    cluster.controller.kill();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    let survivor = cluster.path("survivor");
    fs::write(&survivor, snapshot(disk.image())).unwrap();
    drop(disk);
    let checked = Command::new("e2fsck").arg("-fy").arg(&survivor).output();
    assert!(matches!(checked.unwrap().status.code(), Some(0 | 1)));
    let disk = Disk::of_image(cluster, "shared", &survivor).unwrap();
    cluster.nodes.iter_mut().for_each(|node| node.start());
    disk
}

#[test]
fn acknowledged_puts_are_listed_after_a_power_cut_and_an_old_catalog() {
    let cases = [Ext4::Journaled, Ext4::Plain].map(|ext4| [(ext4, true), (ext4, false)]);
    each(cases.concat(), |(ext4, share_syncs)| {
        let Some((mut cluster, disk)) = start(ext4, UNPACKED) else {
            return;
        };
        let old_catalog = cluster.snapshot();
        let names = match share_syncs {
            true => put_until_journaled(&cluster),
            false => put_many(&cluster, 0..1),
        };
        let _disk = cut_power(&mut cluster, disk);
        let marked = Vec::from_iter(cluster.nodes.iter().map(|node| node.files("frag").len()));
        cluster.restore_snapshot(&old_catalog);
        let status = cluster.wait(|it| it.objects.len() + it.quarantine.len() == names.len());
        assert_eq!(status.quarantine.len(), 0, "of {} puts", names.len());
        assert_eq!(marked, [names.len(); 3]);
        cluster.wait_until_tidy();
        assert_all_read(&cluster, &names);
    });
}

#[test]
fn a_power_cut_brings_back_no_deleted_fragment() {
    each([true, false], |share_syncs| {
        let Some((mut cluster, disk)) = start(Ext4::Journaled, UNPACKED) else {
            return;
        };
        let names = match share_syncs {
            true => put_until_journaled(&cluster),
            false => [0..1, 1..2].map(|one| put_many(&cluster, one)).concat(),
        };
        cluster.nodes[2].signal("CONT");
        let [.., last, deleted] = &names[..] else {
            unreachable!();
        };
        let files = |name| [0, 1, 2].map(|node| cluster.fragment(node, name));
        let (deleted_files, last_files) = (files(deleted), files(last));
        // A delete has no answer. A node has finished one when it carries out the next.
        for (name, files) in [(deleted, &deleted_files), (last, &last_files)] {
            cluster.run("rm").arg(name).succeeds();
            wait_until("its files are gone", || !files.iter().any(|it| it.exists()));
        }
        let _disk = cut_power(&mut cluster, disk);
        for file in deleted_files {
            assert!(!file.exists() && !file.with_extension("aside").exists());
        }
    });
}
