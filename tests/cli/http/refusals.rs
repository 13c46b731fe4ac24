//! What cannot be done as it was asked is refused, with the documented body, and changes nothing.

use super::socket::{TINY, with_token};
use crate::cluster::Cluster;

/// The checksums of `hello world`, in base64.
const MD5: &str = "XrY7u+Ae7tCTyyK7j1rNww==";
const SHA_256: &str = "uU0nuZNNPgilLlLX2n2r+sSE7+N6U4DukIj3rOLvzek=";
const SHA_512: &str =
    "MJ7MSJwS1utMxA9QyQLytNDtd+5RGnx6m808qG1M2G+YndNbxf9JlnDaNCVbRbDP2DDoH2Bdz33FVC6TrpzXbw==";

fn chunked(data: &str, trailers: &str) -> String {
    format!("{:x}\r\n{data}\r\n0\r\n{trailers}\r\n", data.len())
}

#[test]
fn a_put_is_stored_only_if_its_checksums_hold() {
    let cluster = Cluster::start(3, TINY);
    let put = |header: &str, data, trailers: &str| {
        let (headers, body) = (
            [header, "Transfer-Encoding: chunked"],
            chunked(data, trailers),
        );
        with_token(&cluster, "PUT /v1/objects/file", &headers, body.as_bytes())
    };
    for field in [
        format!("Content-MD5: {MD5}"),
        format!("Content-Digest: sha-256=:{SHA_256}:, sha-512=:{SHA_512}:"),
        format!("Repr-Digest: sha-512=:{SHA_512}:"),
        format!("Digest: SHA-256={SHA_256},MD5={MD5}"),
    ] {
        let announcement = format!("Trailer: {}", field.split_once(':').unwrap().0);
        for (header, trailers) in [
            (&field, String::new()),
            (&announcement, format!("{field}\r\n")),
        ] {
            assert_eq!(
                put(header, "hello world", &trailers).status,
                201,
                "{header}"
            );
            put(header, "hello wordl", &trailers).assert_error(400, "does not have the");
        }
    }
    let md5 = format!("Content-MD5: {MD5}");
    for (header, trailers, words) in [
        (
            "Content-Digest: crc32c=:yZRlqg==:",
            "",
            "choose from sha-256",
        ),
        (
            "Content-MD5: 5eb63bbbe01eeed093cb22bb8f5acdc3",
            "",
            "base64",
        ),
        ("x-amz-checksum-crc32: DUoRhQ==", "", "send Content-Digest"),
        ("Trailer: Content-MD5", "", "did not come"),
        ("Accept: */*", &format!("{md5}\r\n"), "unannounced"),
    ] {
        put(header, "something else", trailers).assert_error(400, words);
    }
    let empty = with_token(
        &cluster,
        "PUT /v1/objects/file",
        &[&md5, "Content-Length: 0"],
        &[],
    );
    empty.assert_error(400, "does not have the md5");
    cluster.assert_reads("file", b"hello world");
}

#[test]
fn a_put_whose_body_is_not_the_whole_object_as_it_stands_is_refused() {
    let cluster = Cluster::start(3, TINY);
    let data = cluster.put("file", 10, "");
    for (header, status, words) in [
        ("Content-Range: bytes 6-9/10", 400, "whole object"),
        ("Content-Encoding: gzip", 415, "Content-Encoding"),
        (
            "Content-Encoding: identity, aws-chunked",
            415,
            "Content-Encoding",
        ),
        ("Transfer-Encoding: gzip", 501, "chunked"),
        ("Expect: a-miracle", 417, "100-continue"),
    ] {
        let (headers, body) = ([header, "Transfer-Encoding: chunked"], chunked("tail", ""));
        let reply = with_token(&cluster, "PUT /v1/objects/file", &headers, body.as_bytes());
        reply.assert_error(status, words);
    }
    cluster.assert_reads("file", &data);
}

#[test]
fn a_bad_route_method_or_parameter_gets_the_documented_body() {
    let cluster = Cluster::start(3, TINY);
    let data = cluster.put("file", 10, "");
    for (request, status, words) in [
        ("DELETE /v1/objects/file?version=1", 400, "version=1"),
        ("GET /v1/objects/file?version=1", 400, "version=1"),
        ("GET /v1/objects?colour=red", 400, "colour"),
        ("GET /v1/status?holder=true", 400, "holder"),
        ("GET /v1/status?holders=maybe", 400, "holders"),
        ("GET /v1/events?from=-1", 400, "from"),
        ("POST /v1/waive-grace?for=1&node=a", 400, "node"),
        ("GET /v1/objects/%FF", 400, "UTF-8"),
        ("GET /v1/nothing", 404, "no such route"),
    ] {
        with_token(&cluster, request, &[], &[]).assert_error(status, words);
    }
    for (request, allowed) in [
        ("PATCH /v1/objects/file", "GET,HEAD,PUT,DELETE"),
        ("GET /v1/waive-grace", "POST"),
        ("POST /healthz", "GET,HEAD"),
    ] {
        let reply = with_token(&cluster, request, &[], &[]);
        reply.assert_error(405, "Allow");
        assert_eq!(reply.header("allow"), Some(allowed));
    }
    cluster.assert_reads("file", &data);
}
