//! Parts live exactly as long as something needs them. Every count includes the bucket's record.

use planaria_controller::{ObjectState, QuarantineReason};

use super::support::{PART, start};
use crate::binary::Outcome;
use crate::cluster::content;
use crate::reply::Reply;

#[test]
fn parts_are_freed_when_they_are_unused_overwritten_deleted_or_aborted() {
    let (cluster, s3) = start("");
    let data = content("big", 2 * PART + 1000);
    let mut upload = s3.upload("box/big", data.chunks(PART));
    upload.part(&s3, 2).send(&data[PART..2 * PART]).ok();
    cluster.wait_for_fragments(5);
    assert!(s3.keys("box").is_empty() && cluster.status().objects.is_empty());

    upload.etags.pop();
    let etag = upload.complete(&s3).ok().all("ETag");
    assert_eq!(upload.complete(&s3).ok().all("ETag"), etag);
    upload
        .part(&s3, 1)
        .send("late")
        .refused(404, "NoSuchUpload");
    upload
        .call(&s3, "DELETE")
        .ask()
        .refused(404, "NoSuchUpload");
    cluster.wait_for_fragments(4);
    cluster.assert_reads("box/big", &data[..2 * PART]);
    let across = s3
        .call("GET", "box/big")
        .header("range", format!("bytes={}-{}", PART - 3, PART + 2));
    assert_eq!(across.ask().ok().body, data[PART - 3..PART + 3]);
    let object = cluster.wait_for_state("box/big", ObjectState::Whole);
    assert_eq!((object.size, object.parts), (2 * PART as u64, 2));

    s3.upload("box/big", [&b"small"[..]]).complete(&s3).ok();
    cluster.wait_for_fragments(3);
    cluster.run("rm box/big").succeeds();
    cluster.wait_for_fragments(1);
    s3.upload("box/big", [&b"a"[..]])
        .call(&s3, "DELETE")
        .ask()
        .ok();
    cluster.wait_for_fragments(1);
    s3.upload("box/big", [&b"a"[..]]);
    s3.call("DELETE", "box").ask().ok();
    cluster.wait_for_fragments(0);
}

#[test]
fn a_refused_completion_leaves_the_upload_as_it_was() {
    let (_cluster, s3) = start("");
    s3.put("box/file", "old");
    let mut upload = s3.upload("box/file", [&b"a"[..], b"b"]);
    upload.complete(&s3).refused(400, "EntityTooSmall");
    upload.etags.swap(0, 1);
    upload.complete(&s3).refused(400, "InvalidPart");
    upload.etags.remove(0);
    let only_new = upload.call(&s3, "POST").header("if-none-match", "*");
    only_new
        .send(upload.list())
        .refused(412, "PreconditionFailed");
    s3.assert_reads("box/file", "old");
    assert_eq!(
        upload.call(&s3, "GET").ask().ok().all("PartNumber"),
        ["1", "2"]
    );
    upload.complete(&s3).ok();
    s3.assert_reads("box/file", "a");
}

#[test]
fn a_get_keeps_the_parts_of_an_object_that_is_deleted_under_it() {
    let (cluster, s3) = start("");
    // More than the sockets and the gateway can hold for a client that does not read.
    let data = content("big", 5 * PART);
    s3.upload("box/big", data.chunks(PART)).complete(&s3).ok();
    let (socket, _) = s3.call("GET", "box/big").begin(0).unwrap();
    socket.peek(&mut [0]).unwrap();
    s3.call("DELETE", "box/big").ask().ok();
    s3.put("box/other", "");
    cluster.wait_for_fragments(8);
    assert!(Reply::read(socket).ok().body == data);
    cluster.wait_for_fragments(2);
}

#[test]
fn uploads_are_listed_by_key_and_age_a_page_at_a_time() {
    let (_cluster, s3) = start("");
    let ids = ["b", "a/1", "b", "a/2", "c"].map(|key| s3.upload(&format!("box/{key}"), []).id);
    let (mut markers, mut pages) = ([String::new(), String::new()], Vec::new());
    loop {
        let call = s3
            .call("GET", "box")
            .query("uploads", "")
            .query("max-uploads", 1);
        let call = call
            .query("delimiter", "/")
            .query("key-marker", &markers[0]);
        let page = call.query("upload-id-marker", &markers[1]).ask().ok();
        pages.push([page.all("UploadId"), page.all("Prefix")].concat().concat());
        if page.all("IsTruncated") == ["false"] {
            break;
        }
        markers = ["NextKeyMarker", "NextUploadIdMarker"].map(|name| page.all(name).concat());
    }
    assert_eq!(pages, ["a/", &ids[0], &ids[2], &ids[4]]);
}

#[test]
fn an_abandoned_upload_is_set_aside_and_then_erased() {
    let (mut cluster, mut s3) = start("");
    s3.upload("box/done", [&b"kept"[..]]).complete(&s3).ok();
    let upload = s3.upload("box/left", [&b"a"[..], b"b"]);
    cluster.controller.words.push("--upload-expiry=10ms".into());
    cluster
        .controller
        .words
        .push("--heartbeat-timeout=2s".into());
    cluster.restart_for(&mut s3);
    let aside = cluster
        .wait(|status| status.quarantine.len() == 3)
        .quarantine;
    assert!(
        aside
            .iter()
            .all(|version| version.reason == QuarantineReason::Abandoned)
    );
    assert!(s3.uploads("box").is_empty());
    upload.complete(&s3).refused(404, "NoSuchUpload");
    for version in aside {
        cluster.run("quarantine rm").arg(version.id).succeeds();
    }
    cluster.wait_for_fragments(3);
    s3.assert_reads("box/done", "kept");
}
