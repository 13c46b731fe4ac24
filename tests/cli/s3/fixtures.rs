//! Fragments of format 2 as a cluster once wrote them, which every later version must serve and
//! repair. Never rewrite them. `write_fixtures` shows how they were made.

use std::fs;
use std::path::{Path, PathBuf};

use super::support::{FLAGS, start};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each};

const FIXTURES: [&str; 2] = ["2-s3", "2-s3-encrypted"];
/// Two buckets, two objects, and the part of one. Then an open upload and its part.
const OBJECTS: usize = 7;
/// A little over one encrypted piece.
const SIZE: usize = 66_000;

pub(super) fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("coding/tests/fixtures")
        .join(name)
}

pub(super) fn key_flag(name: &str) -> String {
    match name.ends_with("encrypted") {
        true => format!(
            "--encryption-key={}",
            folder("2-s3-encrypted.key").display()
        ),
        false => String::new(),
    }
}

/// Starts the nodes again, with a fixture's files.
pub(super) fn load(cluster: &mut Cluster, name: &str) {
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    for file in fs::read_dir(folder(name)).unwrap().map(Result::unwrap) {
        let file_name = file.file_name().into_string().unwrap();
        let (node, file_name) = file_name.split_once('-').unwrap();
        let node = &cluster.nodes[node.parse::<usize>().unwrap()];
        fs::copy(file.path(), node.data.join("fragments").join(file_name)).unwrap();
    }
    cluster.nodes.iter_mut().for_each(|node| node.start());
}

/// Makes a fixture of the files of the first two nodes.
pub(super) fn save(cluster: &Cluster, name: &str) {
    fs::create_dir(folder(name)).unwrap();
    for (number, node) in cluster.nodes[..2].iter().enumerate() {
        for file in [node.files("frag"), node.files("notes")].concat() {
            let copy = format!("{number}-{}", file.file_name().unwrap().display());
            fs::copy(&file, folder(name).join(copy)).unwrap();
        }
    }
}

#[test]
fn stored_buckets_objects_and_uploads_are_still_served_and_repaired() {
    each(FIXTURES, |name| {
        let flags = format!("{FLAGS} --upload-expiry=100y {}", key_flag(name));
        let mut cluster = Cluster::start(3, &flags);
        load(&mut cluster, name);
        cluster.wait_until_whole(3, OBJECTS);
        cluster.depart(&[0]);

        let s3 = cluster.s3();
        assert_eq!(s3.keys("box"), ["file", "parts"]);
        assert!(cluster.run("bucket ls").succeeds().stdout.contains("eager"));
        let get = s3
            .call("GET", "box/file")
            .header("x-amz-checksum-mode", "ENABLED");
        let file = get.ask().ok();
        let headers =
            ["etag", "content-type", "x-amz-checksum-crc32"].map(|h| file.header(h).unwrap());
        assert_eq!(
            headers,
            [
                "\"25f9e794323b453885f5181f1b624d0b\"",
                "text/plain",
                "y/Q5Jg=="
            ]
        );
        assert_eq!(file.body, b"123456789");
        let parts = s3.call("GET", "box/parts").ask().ok();
        assert_eq!(parts.header("x-amz-meta-shape"), Some("round"));
        assert!(parts.body == content("parts", SIZE));
        let open = s3
            .call("GET", "box/open")
            .query("uploadId", s3.uploads("box").concat());
        assert_eq!(open.ask().ok().all("Size"), ["4"]);
    });
}

#[test]
#[ignore = "adds fixtures"]
fn write_fixtures() {
    each(FIXTURES, |name| {
        let (cluster, s3) = start(&key_flag(name));
        cluster.run("bucket set other --tau eager").succeeds();
        let put = s3
            .call("PUT", "box/file")
            .header("content-type", "text/plain");
        put.header("x-amz-checksum-crc32", "y/Q5Jg==")
            .send("123456789")
            .ok();
        s3.upload("box/parts", [&content("parts", SIZE)[..]])
            .complete(&s3)
            .ok();
        s3.upload("box/open", [&b"open"[..]]);
        cluster.wait_for_fragments(OBJECTS);
        save(&cluster, name);
    });
}
