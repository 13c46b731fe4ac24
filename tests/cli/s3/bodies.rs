//! What is sent is verified and bounded, and what is not supported is refused.

use std::io::Write;

use super::client::{Call, sha256};
use super::support::start;
use crate::reply::Reply;

/// The checksums of "123456789".
const CHECKSUMS: [(&str, &str); 6] = [
    ("content-md5", "JfnnlDI7RTiF9RgfG2JNCw=="),
    ("x-amz-checksum-crc32", "y/Q5Jg=="),
    ("x-amz-checksum-crc32c", "4waSgw=="),
    ("x-amz-checksum-crc64nvme", "rosUhgp5mIg="),
    ("x-amz-checksum-sha1", "98O8HYCOBHMq32eZZczDTKeuNEE="),
    (
        "x-amz-checksum-sha256",
        "FeKw08M4keuw8e9gnsQZQgwg4yDOlMZfvIwzEkSOsiU=",
    ),
];

fn with_trailer(call: Call, length: usize, trailer: &str) -> Call {
    (call.header("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER"))
        .header("x-amz-decoded-content-length", length)
        .header("x-amz-trailer", trailer)
}

/// The answer to a request of which only `start` of the body's `length` bytes is ever sent.
fn unfinished(call: Call, length: u64, start: &str) -> Reply {
    let (mut socket, _) = call.begin(length).unwrap();
    socket.write_all(start.as_bytes()).unwrap();
    Reply::read(socket)
}

#[test]
fn a_body_that_fails_any_checksum_stores_nothing() {
    let (_cluster, s3) = start("");
    let put = || s3.call("PUT", "box/file");
    for (name, value) in CHECKSUMS {
        put().header(name, value).send("123456789").ok();
        put()
            .header(name, value)
            .send("123456780")
            .refused(400, "BadDigest");
        if name != "content-md5" {
            let trailed = |data| {
                let body = format!("9\r\n{data}\r\n0\r\n{name}:{value}\r\n\r\n");
                with_trailer(put(), 9, name).send(body)
            };
            assert_eq!(trailed("123456789").ok().header(name), Some(value));
            trailed("123456780").refused(400, "BadDigest");
            let missing = with_trailer(put(), 9, name).send("9\r\n123456780\r\n0\r\n\r\n");
            missing.refused(400, "InvalidRequest");
        }
        let delete = s3
            .call("POST", "box")
            .query("delete", "")
            .header(name, value);
        let delete = delete.send("<Delete><Object><Key>file</Key></Object></Delete>");
        delete.refused(400, "BadDigest");
    }
    let swapped = put().header("x-amz-content-sha256", sha256(b"a")).send("b");
    swapped.refused(400, "XAmzContentSHA256Mismatch");
    let delete = s3.call("POST", "box").query("delete", "");
    let delete = delete.header("x-amz-content-sha256", sha256(b"a"));
    let swapped = delete.send("<Delete><Object><Key>file</Key></Object></Delete>");
    swapped.refused(400, "XAmzContentSHA256Mismatch");
    s3.assert_reads("box/file", "123456789");
}

#[test]
fn a_chunked_body_counts_only_when_it_is_whole() {
    let (cluster, s3) = start("");
    let put = || s3.call("PUT", "box/file");
    put().send_chunks(6, &[b"abc", b"def", b""]).ok();
    for cut in [
        &[&b"123"[..]][..],
        &[b"123", b""],
        &[b"123", b"456"],
        &[b"123", b"4567", b""],
    ] {
        put().send_chunks(6, cut).refused(400, "IncompleteBody");
    }
    s3.assert_reads("box/file", "abcdef");
    cluster.wait_for_fragments(2);
}

#[test]
fn no_chunk_is_kept_whole_however_long_it_is() {
    const SIZE: usize = 64 << 20;
    let (cluster, s3) = start("");
    let put = || s3.call("PUT", "box/file");
    let signed = put().header("x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD");
    let signed = signed.header("x-amz-decoded-content-length", 1 << 30);
    let size = format!("40000000;chunk-signature={}\r\n", sha256(b""));
    unfinished(signed, 1 << 30, &size).refused(400, "InvalidRequest");

    // The start of an unsigned chunk reaches the nodes while most of it is still to come.
    let unsigned = with_trailer(put(), SIZE, "x-amz-checksum-crc32");
    let (mut socket, _) = unsigned.begin(SIZE as u64 + 100).unwrap();
    write!(socket, "{SIZE:x}\r\n").unwrap();
    socket.write_all(&vec![7; SIZE / 4]).unwrap();
    crate::cluster::wait_until("a node has some of it", || {
        let drafts = cluster.nodes[0].files("part");
        drafts
            .iter()
            .flat_map(|draft| draft.metadata())
            .any(|draft| draft.len() > 1 << 20)
    });
}

#[test]
fn what_is_over_a_limit_is_refused_without_waiting_for_it() {
    let (_cluster, s3) = start("");
    let (put, upload) = (|| s3.call("PUT", "box/file"), s3.upload("box/big", []));
    unfinished(put(), (5 << 30) + 1, "").refused(400, "EntityTooLarge");
    unfinished(upload.part(&s3, 1), (5 << 30) + 1, "").refused(400, "EntityTooLarge");
    for number in [0, 10_001] {
        unfinished(upload.part(&s3, number), 100, "").refused(400, "InvalidArgument");
    }
    let long_list = unfinished(upload.call(&s3, "POST"), (4 << 20) + 1, "");
    long_list.refused(400, "MaxMessageLengthExceeded");

    put().header("x-amz-meta-a", "b".repeat(2047)).ask().ok();
    for (name, length) in [("x-amz-meta-a", 2048), ("cache-control", 8192)] {
        let call = put().header(name, "b".repeat(length));
        unfinished(call, 100, "").refused(400, "MetadataTooLarge");
    }
    let long_key = s3.call("PUT", &format!("box/{}", "k".repeat(1025)));
    long_key.ask().refused(400, "KeyTooLongError");
    let keys = "<Object><Key>file</Key></Object>".repeat(1001);
    let delete = s3.call("POST", "box").query("delete", "");
    delete
        .send(format!("<Delete>{keys}</Delete>"))
        .refused(400, "MalformedXML");
    let page = s3
        .call("GET", "box")
        .query("max-keys", 1_000_000)
        .ask()
        .ok();
    assert_eq!(
        (page.all("MaxKeys"), page.all("Key")),
        (vec!["1000".into()], vec!["file".into()])
    );
}

#[test]
fn what_is_not_supported_is_refused_and_not_ignored() {
    let (_cluster, s3) = start("");
    s3.put("box/file", "old");
    let put = || s3.call("PUT", "box/file");
    for call in [
        put().header("x-amz-acl", "public-read"),
        put().header("x-amz-grant-read", "id=a"),
        put().header("x-amz-tagging", "a=b"),
        put().header("x-amz-storage-class", "GLACIER"),
        put().header("x-amz-server-side-encryption", "AES256"),
        put().header("x-amz-server-side-encryption-customer-algorithm", "AES256"),
        put().header("x-amz-object-lock-mode", "COMPLIANCE"),
        put().header("x-amz-write-offset-bytes", 3),
        put().header("x-amz-checksum-xxhash64", "AAAAAAAAAAA="),
        put().header("content-range", "bytes 3-5/6"),
        put().header("if-unmodified-since", "Thu, 01 Jan 1970 00:00:00 GMT"),
        put().query("acl", "").header("x-amz-acl", "public-read"),
        put().query("uploadId", "1"),
        put().query("renameObject", ""),
        put().header("x-amz-copy-source-range", "bytes=0-1"),
        s3.call("DELETE", "box/file").query("acl", ""),
        s3.call("DELETE", "box/file").header("if-none-match", "*"),
        s3.call("GET", "box/file").query("policy", ""),
        put().query("append", ""),
        s3.call("DELETE", "box/file").query("versionId", "1"),
        s3.call("DELETE", "box/file")
            .header("x-amz-if-match-size", 9),
        s3.call("PUT", "box").query("versioning", ""),
        s3.call("PUT", "box").query("lifecycle", ""),
        s3.call("PUT", "locked")
            .header("x-amz-bucket-object-lock-enabled", "true"),
        s3.call("PUT", "box").query("policy", ""),
    ] {
        call.send("new").refused(501, "NotImplemented");
    }
    let tags = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>";
    let tag = put().query("tagging", "").send(tags);
    tag.refused(501, "NotImplemented");
    s3.assert_reads("box/file", "old");
}
