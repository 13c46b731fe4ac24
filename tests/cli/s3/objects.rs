//! Keys, metadata and buckets, and that S3 and `/v1` show the same objects.

use percent_encoding::percent_decode_str;
use planaria_scheme::Scheme;

use super::client::escape;
use super::support::start;
use crate::binary::Outcome;
use crate::cluster::each;

#[test]
fn any_key_comes_back_as_it_was_given() {
    let (cluster, s3) = start("");
    let longest = "ж".repeat(512);
    let mut keys = vec![
        " a b ",
        "a+b",
        "100%",
        "%2F",
        "a//b",
        "/a",
        "a/",
        "..",
        "a/../b",
        "./",
        "<a b=\"c\">&amp;'",
        "a?b#c",
        "line\r\nbreak",
        "日本語/ключ/🪱",
        "e\u{301}",
        "é",
        &longest,
    ];
    keys.sort_unstable();
    for key in &keys {
        s3.put(&format!("box/{key}"), key);
    }
    assert_eq!(s3.keys("box"), keys);
    let encoded = s3
        .call("GET", "box")
        .query("encoding-type", "url")
        .ask()
        .ok();
    let decode = |key: &String| percent_decode_str(key).decode_utf8().unwrap().into_owned();
    assert_eq!(Vec::from_iter(encoded.all("Key").iter().map(decode)), keys);
    assert!(!encoded.text().contains('+') && !s3.call("GET", "box").ask().text().contains('\r'));
    for key in &keys {
        let name = format!("box/{key}");
        cluster.assert_reads(&name, key.as_bytes());
        let copy = s3
            .call("PUT", "box/copy")
            .header("x-amz-copy-source", escape(&name));
        copy.ask().ok();
        s3.assert_reads("box/copy", key);
    }

    let in_xml = |key: &&str| {
        key.replace('&', "&amp;")
            .replace('<', "&lt;")
            .replace('\r', "&#13;")
    };
    let objects = keys
        .iter()
        .map(|key| format!("<Object><Key>{}</Key></Object>", in_xml(key)));
    let delete = s3.call("POST", "box").query("delete", "");
    let deleted = delete.send(format!("<Delete>{}</Delete>", String::from_iter(objects)));
    assert_eq!(deleted.ok().all("Key"), keys);
    assert_eq!(s3.keys("box"), ["copy"]);
}

#[test]
fn metadata_stays_text() {
    let (_cluster, s3) = start("");
    let headers = [
        ("x-amz-meta-markup", "<a>&\"'"),
        ("x-amz-meta-script", "ключ"),
        // Decoded, this would be a line break and a header of its own.
        ("x-amz-meta-encoded", "=?UTF-8?Q?a=0D=0ASet-Cookie:_b?="),
        ("content-disposition", "attachment; filename=\"a b.txt\""),
        ("content-type", "text/html"),
    ];
    let put = s3.call("PUT", "box/file");
    headers
        .iter()
        .fold(put, |call, (name, value)| call.header(name, value))
        .ask()
        .ok();
    s3.call("PUT", "box/copy")
        .header("x-amz-copy-source", "box/file")
        // The AWS CLI sends this with `cp` and `mv` from one key to another.
        .header("x-amz-object-annotation-directive", "EXCLUDE")
        .ask()
        .ok();
    let reply = s3.call("HEAD", "box/copy").ask().ok();
    for (name, value) in headers {
        assert_eq!(reply.header(name), Some(value));
    }
    assert_eq!(reply.header("set-cookie"), None);
    let split = s3
        .call("GET", "box/file")
        .query("response-content-type", "a\r\nSet-Cookie: b");
    assert_eq!(split.ask().status, 400);
    let error = s3
        .call("GET", "box/</Message><Code>Made")
        .ask()
        .refused(404, "NoSuchKey");
    assert_eq!(
        error.all("RequestId"),
        [error.header("x-amz-request-id").unwrap()]
    );
}

#[test]
fn both_interfaces_show_the_same_objects() {
    let (cluster, s3) = start("");
    let data = cluster.put("photos/a/b", 1000, "");
    cluster.put("Not a bucket/c", 10, "");
    assert_eq!(s3.call("GET", "").ask().ok().all("Name"), ["box", "photos"]);
    assert_eq!(s3.keys("photos"), ["a/b"]);
    s3.assert_reads("photos/a/b", &data);
    s3.call("DELETE", "photos")
        .ask()
        .refused(409, "BucketNotEmpty");
    s3.call("DELETE", "photos/a/b").ask().ok();
    s3.call("DELETE", "photos").ask().ok();
    s3.call("GET", "photos").ask().refused(404, "NoSuchBucket");

    let etag = s3.put("box/file", "123456789");
    assert_eq!(
        etag.header("etag"),
        Some("\"25f9e794323b453885f5181f1b624d0b\"")
    );
    let names = cluster
        .status()
        .objects
        .into_iter()
        .map(|object| object.name);
    assert_eq!(Vec::from_iter(names), ["Not a bucket/c", "box/file"]);
    let attributes = s3.call("GET", "box/file").query("attributes", "");
    let attributes = attributes.header("x-amz-object-attributes", "ETag").ask();
    assert_eq!(
        attributes.ok().all("ETag"),
        ["25f9e794323b453885f5181f1b624d0b"]
    );
    cluster.run("rm box/file").succeeds();
    assert!(s3.keys("box").is_empty());
}

#[test]
fn a_bucket_keeps_its_objects_in_its_own_way() {
    let (cluster, s3) = start("");
    cluster
        .run("bucket set mirror --scheme d-mbr -n 2 -k 1 -d 1 --tau 1")
        .succeeds();
    s3.put("mirror", "");
    s3.put("box/file", "a");
    s3.call("PUT", "mirror/copy")
        .header("x-amz-copy-source", "box/file")
        .ask()
        .ok();
    s3.upload("mirror/parts", [&b"a"[..]]).complete(&s3).ok();
    cluster.put("mirror/plain", 1, "");
    let designs = cluster
        .status()
        .objects
        .into_iter()
        .map(|o| (o.scheme, o.n));
    let (own, default) = ((Scheme::DMbr, 2), (Scheme::DRs, 3));
    assert_eq!(Vec::from_iter(designs), [default, own, own, own]);
}

#[test]
fn of_racing_puts_under_one_condition_exactly_one_succeeds() {
    let (_cluster, s3) = start("");
    let etag = s3
        .put("box/old", "first")
        .header("etag")
        .unwrap()
        .to_owned();
    each(
        [
            ("box/old", "if-match", etag.as_str()),
            ("box/new", "if-none-match", "*"),
        ],
        |(path, name, value)| {
            let winners = std::sync::Mutex::new(Vec::new());
            each(["a", "b", "c", "d", "e", "f"], |body| {
                match s3.call("PUT", path).header(name, value).send(body) {
                    reply if reply.status == 200 => winners.lock().unwrap().push(body),
                    reply => drop(reply.refused(412, "PreconditionFailed")),
                }
            });
            let [winner] = winners.into_inner().unwrap()[..] else {
                panic!("there is not one winner");
            };
            s3.assert_reads(path, winner);
        },
    );
}
