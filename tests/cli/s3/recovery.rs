//! S3's objects under departures, crashes and the loss of the catalog.

use std::fs::{self, File};
use std::io::Write;
use std::thread;

use planaria_coding::{
    Code, FragmentHeader, FragmentIndex, FragmentReader, FragmentWriter, Held, ManifestBuilder,
    ObjectId,
};
use planaria_controller::{NodeState, ObjectState};
use planaria_scheme::{Design, Params, Scheme};

use super::support::{PART, start};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each, wait_until};

/// What is abandoned or set aside goes within seconds.
const HASTY: [&str; 3] = [
    "--upload-expiry=10ms",
    "--quarantine=1s",
    "--heartbeat-timeout=3s",
];

#[test]
fn repair_and_a_rebuilt_catalog_keep_buckets_metadata_parts_and_uploads() {
    let (mut cluster, mut s3) = start("");
    let data = content("big", PART + 1000);
    cluster.run("bucket set empty --tau eager").succeeds();
    let plain = cluster.put("box/format 1", 1000, "");
    s3.upload("box/big", data.chunks(PART)).complete(&s3).ok();
    let open = s3.upload("box/open", [&b"later"[..]]);
    let (head, buckets) = (
        s3.call("HEAD", "box/big").ask(),
        cluster.run("bucket ls").json(),
    );

    // In the end no fragment is on the node that it was put on.
    for node in 0..3 {
        cluster.depart(&[node]);
        cluster.wait_for_object("box/big", |object| object.live == 2);
        cluster.add_nodes(1, "");
        cluster.wait_until_whole(3, 8);
    }
    cluster.wait_for_fragments(8);
    cluster.lose_catalog();
    cluster.restart_for(&mut s3);
    cluster.wait_until_whole(3, 8);

    assert_eq!(cluster.run("bucket ls").json(), buckets);
    assert_eq!(s3.keys("box"), ["big", "format 1"]);
    s3.assert_reads("box/format 1", plain);
    let reply = s3.call("GET", "box/big").ask().ok();
    assert!(reply.body == data);
    for name in ["etag", "last-modified", "x-amz-meta-shape"] {
        assert_eq!(reply.header(name).unwrap(), head.header(name).unwrap());
    }
    open.complete(&s3).ok();
    s3.assert_reads("box/open", "later");
}

#[test]
fn an_object_is_as_badly_off_as_its_worst_part() {
    let (cluster, s3) = start("");
    let mut upload = s3.upload("box/file", []);
    let files = |node: usize| cluster.nodes[node].files("frag");
    cluster.wait_for_fragments(2);
    let before = [files(0), files(1)];
    upload.etags = vec![
        upload
            .part(&s3, 1)
            .send("a")
            .ok()
            .header("etag")
            .unwrap()
            .into(),
    ];
    let part = [0, 1].map(|node| files(node).into_iter().find(|f| !before[node].contains(f)));
    upload.complete(&s3).ok();
    cluster.nodes[2].signal("STOP");
    part.into_iter()
        .for_each(|file| fs::remove_file(file.unwrap()).unwrap());
    cluster.wait_for_state("box/file", ObjectState::Lost);
    cluster.nodes[2].signal("CONT");
    assert_eq!(s3.call("GET", "box/file").ask().status, 503);
}

/// The backup has the upload as open, so its parts look abandoned while the index is not known.
#[test]
fn an_old_catalog_does_not_take_the_parts_of_an_object_that_it_has_not_seen() {
    let (mut cluster, mut s3) = start("");
    let upload = s3.upload("box/file", [&b"precious"[..]]);
    cluster.run("catalog backup backup").succeeds();
    upload.complete(&s3).ok();
    let index = cluster.wait_for_state("box/file", ObjectState::Whole).id;
    cluster.wait_for_fragments(3);

    cluster.controller.kill();
    fs::copy(
        cluster.path("backup"),
        cluster.controller.data.join("catalog.redb"),
    )
    .unwrap();
    let move_index = |cluster: &Cluster, from: &str, to: &str| {
        for node in &cluster.nodes {
            let path = |ending| node.data.join(format!("fragments/{index}.{ending}"));
            fs::rename(path(from), path(to)).unwrap();
        }
    };
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    move_index(&cluster, "frag", "away");
    cluster
        .controller
        .words
        .extend([HASTY[0], HASTY[2]].map(Into::into));
    cluster.restart_for(&mut s3);
    cluster.nodes.iter_mut().for_each(|node| node.start());
    cluster.wait(|status| {
        status
            .quarantine
            .iter()
            .any(|version| version.name.contains("part 1"))
    });

    move_index(&cluster, "away", "frag");
    cluster.wait_for_state("box/file", ObjectState::Whole);
    s3.assert_reads("box/file", "precious");
    assert!(s3.uploads("box").is_empty());
    cluster.wait_for_fragments(3);
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    InPart,
    BetweenParts,
    InCompletion,
    Completed,
}

#[test]
fn a_crash_at_any_stage_leaves_one_object_and_no_part_for_ever() {
    use Stage::*;
    each([InPart, BetweenParts, InCompletion, Completed], |stage| {
        let (mut cluster, mut s3) = start("--heartbeat-timeout=5min");
        s3.upload("box/file", [&b"old"[..]]).complete(&s3).ok();
        let upload = s3.upload("box/file", [&b"new"[..]]);
        cluster.wait_for_fragments(5);
        match stage {
            InPart => {
                let (mut socket, _) = upload.part(&s3, 2).begin(PART as u64).unwrap();
                socket.write_all(b"some").unwrap();
                wait_until("it is begun", || cluster.nodes[0].files("part").len() == 1);
                cluster.controller.kill();
            }
            BetweenParts => {}
            InCompletion => thread::scope(|scope| {
                cluster.nodes[0].signal("STOP");
                scope.spawn(|| upload.call(&s3, "POST").try_send(upload.list().as_bytes()));
                let has_index = |node: usize| cluster.nodes[node].files("aside").len() == 1;
                wait_until("two nodes have the index", || has_index(1) && has_index(2));
                cluster.controller.kill();
                cluster.nodes[0].signal("CONT");
            }),
            Completed => drop(upload.complete(&s3).ok()),
        }
        cluster
            .controller
            .words
            .retain(|word| word != "--heartbeat-timeout=5min");
        cluster.controller.words.extend(HASTY.map(Into::into));
        cluster.restart_for(&mut s3);
        cluster.wait_for_fragments(3);
        (0..3).for_each(|node| cluster.wait_for_node(node, NodeState::Live));
        s3.assert_reads("box/file", if stage == Completed { "new" } else { "old" });
    });
}

#[test]
fn a_completion_that_a_crash_cut_short_can_be_repeated() {
    let (mut cluster, mut s3) = start("--heartbeat-timeout=5min");
    let upload = s3.upload("box/file", [&b"new"[..]]);
    thread::scope(|scope| {
        cluster.nodes[0].signal("STOP");
        scope.spawn(|| upload.call(&s3, "POST").try_send(upload.list().as_bytes()));
        let has_index = |node: usize| cluster.nodes[node].files("aside").len() == 1;
        wait_until("two nodes have the index", || has_index(1) && has_index(2));
        cluster.controller.kill();
        cluster.nodes[0].signal("CONT");
    });
    cluster.restart_for(&mut s3);
    upload.complete(&s3).ok();
    // Both indexes have the same part, and erasing the first must leave it.
    let first = cluster
        .wait(|status| status.quarantine.len() == 1)
        .quarantine
        .remove(0);
    cluster.run("quarantine rm").arg(first.id).succeeds();
    cluster.wait_for_fragments(3);
    s3.assert_reads("box/file", "new");
}

/// A node sees the ids of parts, and with k = 1 it can offer an object on its own.
#[test]
fn deleting_an_index_that_a_node_made_up_erases_no_real_part() {
    let (mut cluster, s3) = start("");
    s3.upload("box/real", [&b"precious"[..]]).complete(&s3).ok();
    let real = cluster.wait_for_state("box/real", ObjectState::Whole).id;
    cluster.wait_for_fragments(3);
    let folder = cluster.nodes[0].data.join("fragments");
    let real = File::open(folder.join(format!("{real}.frag"))).unwrap();
    let attributes = FragmentReader::open(real)
        .unwrap()
        .header()
        .manifest
        .attributes()
        .clone();

    let design = Design::new(Scheme::DRs, Params::new(2, 1, 1).unwrap(), 1, None);
    let code = Code::new(design.unwrap(), None).unwrap();
    let (id, held) = (
        ObjectId::from_bytes([9; 16]),
        Held::original(FragmentIndex::all(1).next().unwrap()),
    );
    let manifest =
        ManifestBuilder::new(&code, id).finish_with("box/junk", 1, Vec::new(), attributes);
    cluster.nodes[0].kill();
    let file = File::create(folder.join(format!("{id}.frag"))).unwrap();
    let writer = FragmentWriter::new(file, &code, id, held.index).unwrap();
    let manifest = manifest.unwrap().into();
    writer
        .finish_file(&FragmentHeader { manifest, held })
        .unwrap();
    cluster.nodes[0].start();

    cluster.wait_for_object("box/junk", |_| true);
    s3.call("DELETE", "box/junk").ask().ok();
    s3.assert_reads("box/real", "precious");
}
