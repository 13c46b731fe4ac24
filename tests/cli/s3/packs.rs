//! No client can tell a packed object from another.

use std::fs;
use std::sync::Mutex;

use tempfile::TempDir;

use super::client::S3;
use super::support::{keygen, start};
use crate::binary::Outcome;
use crate::cluster::{content, each, wait_until};

/// The largest is read in ranges, and has two encrypted pieces.
const SIZES: [usize; 5] = [0, 1, 4096, 40_000, 100_000];

/// All that S3 says of the bucket's objects, but for the date and the id of each reply.
fn observe(s3: &S3) -> Vec<String> {
    let mut seen = vec![
        s3.call("GET", "box")
            .query("list-type", 2)
            .ask()
            .ok()
            .text(),
    ];
    for key in s3.keys("box") {
        let call = |method| s3.call(method, &format!("box/{key}"));
        let ranges = ["0-0", "1000-5000", "65000-66000", "-30000"];
        let ranges = ranges.map(|it| call("GET").header("range", format!("bytes={it}")));
        let whole =
            [call("GET"), call("HEAD")].map(|it| it.header("x-amz-checksum-mode", "ENABLED"));
        for reply in whole.into_iter().chain(ranges).map(|call| call.ask()) {
            let headers = [
                "etag",
                "last-modified",
                "content-length",
                "content-range",
                "content-type",
                "x-amz-meta-size",
                "x-amz-checksum-crc32",
                "x-amz-server-side-encryption",
            ];
            let body = (reply.status < 300).then(|| blake3::hash(&reply.body));
            let headers = headers.map(|name| reply.header(name));
            seen.push(format!("{key}: {} {headers:?} {body:?}", reply.status));
        }
    }
    seen
}

#[test]
fn objects_that_were_stored_alone_are_merged_and_then_served_and_changed_as_before() {
    let keys = TempDir::new().unwrap();
    each([String::new(), keygen(keys.path(), "key")], |key| {
        let (mut cluster, mut s3) = start(&format!("--pack-after=off {key}"));
        for size in SIZES {
            let put = s3.call("PUT", &format!("box/secret-{size}"));
            let put = put.header("content-type", "text/plain");
            (put.header("x-amz-meta-size", size)
                .send(content("data", size)))
            .ok();
        }
        let put = s3.call("PUT", "box/checked");
        (put.header("x-amz-checksum-crc32", "y/Q5Jg==")
            .send("123456789"))
        .ok();
        // Without a key this has fragment format 1, as all objects of 0.1 have.
        let plain = cluster.put("box/plain", 5000, "");
        let (before, listed) = (observe(&s3), cluster.status().objects);

        cluster.set_pack_after("0s");
        cluster.restart_for(&mut s3);
        let packed = cluster.wait_until_packed(listed.len());
        cluster.wait_for_fragments(packed.packing.packs + 1);
        assert!(packed.packing.packs < 3 && packed.repair.finished == 0);
        assert_eq!(observe(&s3), before);
        let identity =
            |it: &planaria_controller::ObjectStatus| (it.name.clone(), it.id.clone(), it.size);
        assert!(
            packed
                .objects
                .iter()
                .map(identity)
                .eq(listed.iter().map(identity))
        );
        let secrets = [&b"secret-4096"[..], b"text/plain", &plain];
        assert_eq!(
            secrets.map(|it| cluster.nodes_have(it)),
            [key.is_empty(); 3]
        );

        let gateway = cluster.start_gateway(&format!("--s3 127.0.0.1:0 {key}"));
        s3.host = gateway.says("s3").into();
        assert_eq!(observe(&s3), before);
        let direct = cluster
            .run(&format!("get box/plain -o copy --direct {key}"))
            .succeeds();
        assert!(
            fs::read(cluster.path("copy")).unwrap() == plain,
            "{}",
            direct.stderr
        );

        let copy = s3
            .call("PUT", "box/copy")
            .header("x-amz-copy-source", "box/secret-40000");
        copy.ask().ok();
        s3.assert_reads("box/copy", content("data", 40_000));
        let head = s3.call("HEAD", "box/checked").ask().ok();
        let put = s3.call("PUT", "box/checked");
        let absent = put.clone().header("if-none-match", "*");
        absent.send("no").refused(412, "PreconditionFailed");
        let unchanged = put.header("if-match", head.header("etag").unwrap());
        unchanged.clone().send("new").ok();
        unchanged.send("no").refused(412, "PreconditionFailed");
        s3.assert_reads("box/checked", "new");
        s3.call("DELETE", "box/plain").ask().ok();
        s3.call("GET", "box/plain").ask().refused(404, "NoSuchKey");

        // Each fragment in turn is missing, so some of these are decoded and not merely read.
        cluster.wait_until_packed(listed.len());
        for node in 0..2 {
            cluster.depart(&[node]);
            for size in SIZES {
                s3.assert_reads(&format!("box/secret-{size}"), content("data", size));
            }
            cluster.nodes[node].start();
            cluster.wait_for_node(node, planaria_controller::NodeState::Live);
        }
    });
}

#[test]
fn puts_that_come_together_share_a_pack_in_any_gateway_and_a_wrong_checksum_fails_alone() {
    let keys = TempDir::new().unwrap();
    each([String::new(), keygen(keys.path(), "key")], |key| {
        let (cluster, mut s3) = start(&format!("--pack-after=1h {key}"));
        let gateway = cluster.start_gateway(&format!("--s3 127.0.0.1:0 {key}"));
        let (stored, mut round) = (Mutex::new(Vec::new()), 0);
        for server in [&cluster.controller, &gateway] {
            s3.host = server.says("s3").into();
            let before = cluster.summary().packing.packs;
            wait_until("some puts have shared a pack", || {
                round += 1;
                each(0..16, |client| {
                    let key = format!("{round:03}-{client:02}");
                    let put = s3.call("PUT", &format!("box/{key}"));
                    if client % 4 == 3 {
                        let wrong = put.header("x-amz-checksum-crc32", "AAAAAA==");
                        wrong.send(content(&key, 4096)).refused(400, "BadDigest");
                    } else {
                        let reply = put.send(content(&key, 4096)).ok();
                        let etag = reply.header("etag").unwrap().to_owned();
                        stored.lock().unwrap().push((key, etag));
                    }
                });
                cluster.summary().packing.packs > before
            });
        }
        let mut stored = stored.into_inner().unwrap();
        stored.sort();
        let listing = s3.call("GET", "box").query("list-type", 2).ask().ok();
        let listed = listing.all("Key").into_iter().zip(listing.all("ETag"));
        assert_eq!(Vec::from_iter(listed), stored[..stored.len().min(1000)]);
        for (key, _) in &stored {
            s3.assert_reads(&format!("box/{key}"), content(key, 4096));
        }
        assert_eq!(cluster.summary().packing.merges, 0);
    });
}
