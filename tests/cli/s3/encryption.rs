//! With a key, nodes learn nothing, and without it nothing is harmed.

use std::fs;
use std::path::Path;

use super::client::S3;
use super::support::{PART, start};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, content};

/// Starts the controller again with the key in this file, or with none.
fn use_key(cluster: &mut Cluster, s3: &mut S3, key: Option<&Path>) {
    let words = &mut cluster.controller.words;
    words.retain(|word| !word.to_string_lossy().starts_with("--encryption-key"));
    words.extend(key.map(|key| format!("--encryption-key={}", key.display()).into()));
    cluster.restart_for(s3);
}

fn nodes_have(cluster: &Cluster, text: &str) -> bool {
    let files = cluster.nodes.iter().flat_map(|node| node.files("frag"));
    let mut contents = files.map(|file| fs::read(file).unwrap());
    let logs = cluster.nodes.iter().any(|node| node.log().contains(text));
    logs || contents.any(|bytes| String::from_utf8_lossy(&bytes).contains(text))
}

#[test]
fn nodes_learn_no_content_name_or_metadata_and_ranges_still_work() {
    let (mut cluster, mut s3) = start("");
    let store = |cluster: &Cluster, s3: &S3, word: &str| {
        s3.put(&format!("{word}-bucket"), "");
        let put = s3.call("PUT", &format!("{word}-bucket/{word}-key"));
        let put = put.header("x-amz-meta-a", format!("{word}-metadata"));
        let etag = put.send(format!("{word}-content ").repeat(100)).ok();
        s3.upload(&format!("box/{word}-upload"), []);
        cluster.put(&format!("{word}-name"), 1, "");
        let kinds = ["bucket", "key", "metadata", "content", "upload", "name"];
        let mut secrets = Vec::from(kinds.map(|kind| format!("{word}-{kind}")));
        secrets.push(etag.header("etag").unwrap().replace('"', ""));
        Vec::from_iter(secrets.iter().map(|secret| nodes_have(cluster, secret)))
    };
    assert_eq!(store(&cluster, &s3, "open"), [true; 7]);
    let key = cluster.path("key");
    planaria("keygen").arg(&key).succeeds();
    use_key(&mut cluster, &mut s3, Some(&key));
    assert_eq!(store(&cluster, &s3, "secret"), [false; 7]);
    assert_eq!(s3.keys("open-bucket"), ["open-key"]);

    let data = content("big", PART + 200_000);
    s3.upload("box/big", data.chunks(PART)).complete(&s3).ok();
    cluster.assert_reads("box/big", &data);
    for range in [
        0..1,
        65_535..65_537,
        1_000_000..3_000_000,
        PART - 1..PART + 70_000,
        data.len() - 1..data.len(),
    ] {
        let get = s3.call("GET", "box/big");
        let get = get.header("range", format!("bytes={}-{}", range.start, range.end - 1));
        assert!(get.ask().ok().body == data[range]);
    }
}

#[test]
fn without_the_right_key_objects_are_repaired_and_nothing_is_read_or_written() {
    let folder = tempfile::tempdir().unwrap();
    let [key, wrong] = ["key", "wrong"].map(|name| folder.path().join(name));
    for path in [&key, &wrong] {
        planaria("keygen").arg(path).succeeds();
    }
    let (mut cluster, mut s3) = start(&format!("--encryption-key={}", key.display()));
    s3.upload("box/file", [&b"secret"[..]]).complete(&s3).ok();
    cluster.controller.words.push("--upload-expiry=10ms".into());

    for (node, given, words) in [
        (0, None, "no key was given"),
        (1, Some(&*wrong), "another key"),
    ] {
        use_key(&mut cluster, &mut s3, given);
        cluster.controller.wait_for_log(words);
        for method in ["GET", "PUT", "DELETE"] {
            let reply = s3
                .call(method, "box/file")
                .ask()
                .refused(503, "ServiceUnavailable");
            assert!(reply.text().contains(words), "{}", reply.text());
        }
        s3.call("GET", "").ask().refused(503, "ServiceUnavailable");
        assert!(cluster.run("get box/file --out -").fails(1).contains(words));
        assert!(
            cluster
                .run("put - plain")
                .write_stdin("a")
                .fails(1)
                .contains(words)
        );
        cluster.depart(&[node]);
        cluster.add_nodes(1, "");
        cluster.wait_until_whole(3, 3);
        assert_eq!(cluster.status().locked, 3);
    }
    cluster.wait_for_fragments(3);
    cluster.lose_catalog();
    use_key(&mut cluster, &mut s3, None);
    cluster.wait(|status| status.locked == 3);
    use_key(&mut cluster, &mut s3, Some(&key));
    cluster.wait_until_whole(3, 3);
    s3.assert_reads("box/file", "secret");
}

#[test]
fn a_key_is_replaced_without_writing_any_object_again() {
    let folder = tempfile::tempdir().unwrap();
    let [old, new] = ["old", "new"].map(|name| folder.path().join(name));
    planaria("keygen").arg(&old).succeeds();
    let (mut cluster, mut s3) = start(&format!("--encryption-key={}", old.display()));
    s3.put("box/before", "a");
    let files = cluster.nodes[0].files("frag");
    let contents = || Vec::from_iter(files.iter().map(|file| fs::read(file).unwrap()));
    let stored = contents();

    planaria("keygen")
        .arg(&new)
        .arg("--replaces")
        .arg(&old)
        .succeeds();
    use_key(&mut cluster, &mut s3, Some(&new));
    s3.put("box/after", "b");
    cluster.lose_catalog();
    cluster.restart_for(&mut s3);
    cluster.wait_until_whole(3, 3);
    s3.assert_reads("box/before", "a");
    s3.assert_reads("box/after", "b");
    assert_eq!(contents(), stored);

    use_key(&mut cluster, &mut s3, Some(&old));
    assert_eq!(cluster.status().locked, 1);
    s3.call("GET", "box/after")
        .ask()
        .refused(503, "ServiceUnavailable");
}
