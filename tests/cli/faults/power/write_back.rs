//! A thinly provisioned disk is full for a moment, so writes fail after the kernel has taken them.

use std::fs;
use std::process::{Child, Command, Stdio};

use super::{
    FLAGS, UNPACKED, make_image, put_until, put_until_journaled, survives_power_cut, sync_folder,
};
use crate::cluster::{Cluster, Daemon, wait_until};
use crate::faults::mounts::{Disk, has_tool};

const FAILED: &str = "cannot sync the fragments";

/// Node 2 is on an ext4 whose free blocks are holes in its image.
fn start() -> Option<(Cluster, Disk)> {
    let mut cluster = Cluster::start(2, &format!("{FLAGS} {UNPACKED}"));
    let image = make_image(&cluster, "has_journal")?;
    let mut disk = Disk::thin(&cluster, "node-2", &image)?;
    // The folder grows beforehand, since ext4 stops for good if it cannot write a folder's block.
    let grow = "mkdir fragments && cd fragments && seq -f %060g 1000 | xargs touch && rm 0*";
    // The trim comes before any file has bytes, since it spares the blocks that ext4 then reserves.
    let script = format!("(cd \"$DISK\" && {grow} && sync -f . && fstrim \"$DISK\")");
    assert!(disk.run(&script));
    cluster.add_nodes(1, "");
    Some((cluster, disk))
}

/// Holds a node at the start of its next `syncfs`, until this is dropped.
struct HeldSync(Child);

impl HeldSync {
    fn begin(node: &Daemon) -> Self {
        let mut strace = Command::new("strace");
        strace.args("-f -e trace=syncfs -e inject=syncfs:delay_enter=600s -o".split(' '));
        strace.arg(node.data.with_extension("trace"));
        strace.args(["-p", &node.pid().to_string()]);
        Self(strace.stderr(Stdio::null()).spawn().unwrap())
    }

    fn has_caught(node: &Daemon) -> bool {
        fs::read_to_string(node.data.with_extension("trace")).is_ok_and(|it| it.contains("syncfs("))
    }
}

impl Drop for HeldSync {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_failed_checkpoint_does_not_use_up_the_error_of_the_next_segment() {
    let Some((cluster, mut disk)) = has_tool("strace").then(start).flatten() else {
        return;
    };
    let (node, mut names) = (&cluster.nodes[2], Vec::new());
    let held = HeldSync::begin(node);
    wait_until("strace holds the node's threads", || {
        let status = fs::read_to_string(format!("/proc/{}/status", node.pid()));
        !status.unwrap().contains("TracerPid:\t0\n")
    });
    put_until(&cluster, &mut names, || !node.files("journal").is_empty());
    wait_until("a checkpoint has begun", || HeldSync::has_caught(node));
    put_until(&cluster, &mut names, || node.files("journal").len() == 2);
    disk.fill_backing();
    drop(held);
    node.wait_for_log(FAILED);
    disk.free_backing();
    wait_until("the next checkpoint", || node.files("journal").len() < 2);
    sync_folder(node);
    survives_power_cut(cluster, disk, &names);
}

#[test]
fn fragments_that_the_disk_refused_are_written_again_with_no_restart() {
    let Some((cluster, mut disk)) = start() else {
        return;
    };
    let (names, node) = (put_until_journaled(&cluster), &cluster.nodes[2]);
    disk.fill_backing();
    node.signal("CONT");
    node.wait_for_log(FAILED);
    disk.free_backing();
    wait_until("the journal is gone", || node.files("journal").is_empty());
    sync_folder(node);
    survives_power_cut(cluster, disk, &names);
}
