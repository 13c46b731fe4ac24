//! A multipart object that has lost a part, though its index is whole.

use std::fs;
use std::path::PathBuf;

use planaria_controller::{ObjectState, QuarantineReason};

use super::support::TINY;
use crate::binary::Outcome;
use crate::cluster::Cluster;
use crate::s3::client::S3;

fn start(flags: &str) -> (Cluster, S3) {
    let cluster = Cluster::start(3, &format!("{TINY} --s3 127.0.0.1:0 {flags}"));
    let s3 = cluster.s3();
    s3.call("PUT", "box").ask().ok();
    (cluster, s3)
}

impl Cluster {
    /// The fragment files that `store` adds to the running nodes.
    fn files_made_by(&self, store: impl FnOnce()) -> Vec<PathBuf> {
        let running = || self.nodes.iter().filter(|node| node.is_running());
        let files = || Vec::from_iter(running().flat_map(|node| node.files("frag")));
        let before = files();
        store();
        let mut made = files();
        made.retain(|file| !before.contains(file));
        assert_eq!(made.len(), 3);
        made
    }

    /// Removes these files, and waits until the controller has heard of that.
    fn lose_files(&self, files: Vec<PathBuf>) {
        let counted = |status: &planaria_controller::Status| -> usize {
            status.nodes.iter().map(|node| node.fragments).sum()
        };
        let left = counted(&self.status()) - files.len();
        files.iter().for_each(|file| fs::remove_file(file).unwrap());
        self.wait(|status| counted(status) == left);
    }
}

#[test]
fn an_upload_with_a_lost_part_is_not_completed_until_that_part_is_sent_again() {
    let (cluster, s3) = start("");
    s3.put("box/file", "good");
    let mut upload = s3.upload("box/file", []);
    let mut send = || {
        let reply = upload.part(&s3, 1).send("new").ok();
        upload.etags = vec![reply.header("etag").unwrap().into()];
    };
    cluster.lose_files(cluster.files_made_by(&mut send));

    let refusal = upload.complete(&s3).refused(400, "InvalidPart").text();
    assert!(refusal.contains("part 1"), "{refusal}");
    s3.assert_reads("box/file", "good");
    upload.part(&s3, 1).send("new").ok();
    upload.complete(&s3).ok();
    s3.assert_reads("box/file", "new");
}

#[test]
fn quarantine_keeps_the_only_readable_version_beside_a_multipart_object_that_is_lost() {
    let (mut cluster, mut s3) = start("--quarantine 1s");
    s3.put("box/file", "readable");
    cluster.lose_catalog();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restart();
    cluster.add_nodes(3, "");
    s3.host = cluster.controller.says("s3").into();
    s3.call("PUT", "box").ask().ok();
    let mut upload = s3.upload("box/file", []);
    let part = cluster.files_made_by(|| {
        let reply = upload.part(&s3, 1).send("lost").ok();
        upload.etags = vec![reply.header("etag").unwrap().into()];
    });
    upload.complete(&s3).ok();
    cluster.wait_for_state("box/file", ObjectState::Whole);
    part.iter().for_each(|file| fs::remove_file(file).unwrap());
    cluster.wait_for_state("box/file", ObjectState::Lost);

    let kept = |cluster: &Cluster| {
        cluster.wait_for_all_nodes();
        cluster.idle(3.0);
        let mut set_aside = cluster.status().quarantine.into_iter();
        let old = set_aside.find(|version| version.name == "box/file");
        let old = old.expect("the only readable version is erased");
        assert_eq!(old.reason, QuarantineReason::Superseded);
        old.id
    };
    cluster.nodes[..3].iter_mut().for_each(|node| node.start());
    kept(&cluster);

    // Its time also runs out after a restart, before any node has shown it.
    cluster.controller.kill();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restart();
    cluster.idle(3.0);
    cluster.nodes.iter_mut().for_each(|node| node.start());
    let id = kept(&cluster);
    cluster.run(&format!("quarantine restore {id}")).succeeds();
    cluster.assert_reads("box/file", b"readable");
}

#[test]
fn a_version_with_a_lost_part_is_not_restored_over_one_that_can_be_read() {
    let (mut cluster, s3) = start("");
    let mut upload = s3.upload("box/file", []);
    let part = cluster.files_made_by(|| {
        let reply = upload.part(&s3, 1).send("lost").ok();
        upload.etags = vec![reply.header("etag").unwrap().into()];
    });
    upload.complete(&s3).ok();
    let id = cluster.wait_for_state("box/file", ObjectState::Whole).id;
    cluster.lose_catalog();
    assert!(cluster.nodes.iter_mut().all(|it| it.terminate().success()));
    part.iter().for_each(|file| fs::remove_file(file).unwrap());
    cluster.restart();
    cluster.add_nodes(3, "");
    let data = cluster.put("box/file", 100, "");

    cluster.nodes[..3].iter_mut().for_each(|node| node.start());
    cluster.wait_for_all_nodes();
    cluster.wait(|status| status.quarantine.iter().any(|it| it.id == id));
    let refusal = cluster.run(&format!("quarantine restore {id}")).fails(1);
    assert!(refusal.contains("live nodes have 0"), "{refusal}");
    cluster.assert_reads("box/file", &data);
}
