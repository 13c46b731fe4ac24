//! Who may do what: signatures, their lives, and the limits of access keys.

use std::io::Write;
use std::net::TcpStream;
use std::time::UNIX_EPOCH;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;

use super::client::{S3, escape};
use super::support::start;
use crate::binary::Outcome;
use crate::reply::Reply;

/// A request that carries only the given headers, and no body.
fn bare(s3: &S3, request: &str, headers: &str) -> Reply {
    let mut socket = TcpStream::connect(&s3.host).unwrap();
    let head = format!("{request} HTTP/1.1\r\nhost: {}\r\n{headers}", s3.host);
    write!(socket, "{head}connection: close\r\n\r\n").unwrap();
    Reply::read(socket)
}

#[test]
fn a_signature_that_is_wrong_expired_or_revoked_opens_nothing() {
    let (cluster, s3) = start("");
    s3.put("box/file", "secret");
    let get = |s3: &S3| s3.call("GET", "box/file");
    assert_eq!(
        get(&s3).presigned(600).signed_ago(300).ask().ok().body,
        b"secret"
    );

    bare(&s3, "GET /box/file", "").refused(403, "AccessDenied");
    let mut wrong = s3.clone();
    wrong.secret_key.pop();
    get(&wrong).ask().refused(403, "SignatureDoesNotMatch");
    get(&wrong)
        .presigned(60)
        .ask()
        .refused(403, "SignatureDoesNotMatch");
    get(&s3)
        .signed_ago(3600)
        .ask()
        .refused(403, "RequestTimeTooSkewed");
    get(&s3)
        .presigned(60)
        .signed_ago(120)
        .ask()
        .refused(403, "AccessDenied");
    let for_ever = get(&s3).presigned(7 * 86_400 + 1).ask();
    for_ever.refused(400, "AuthorizationQueryParametersError");

    let old_style = format!(
        "authorization: AWS {}:c2lnbmF0dXJl\r\ndate: x\r\n",
        s3.access_key
    );
    let reply = bare(&s3, "GET /box/file", &old_style);
    assert!(reply.refused(400, "InvalidRequest").text().contains("s3v4"));

    cluster.run("s3-key rm").arg(&s3.access_key).succeeds();
    get(&s3).ask().refused(403, "InvalidAccessKeyId");
    get(&s3)
        .presigned(60)
        .ask()
        .refused(403, "InvalidAccessKeyId");
}

/// A request line that is signed with version 2 for so many seconds, as boto3 does by default.
fn version_2(s3: &S3, method: &str, path: &str, seconds: i64) -> String {
    let end = UNIX_EPOCH.elapsed().unwrap().as_secs() as i64 + seconds;
    let key = hmac::Key::new(
        hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
        s3.secret_key.as_bytes(),
    );
    let signature = hmac::sign(&key, format!("{method}\n\n\n{end}\n{path}").as_bytes());
    let (id, signature) = (&s3.access_key, escape(&STANDARD.encode(signature)));
    format!("{method} {path}?AWSAccessKeyId={id}&Expires={end}&Signature={signature}")
}

#[test]
fn a_url_of_version_2_does_only_what_was_signed_and_only_in_its_time() {
    let (cluster, s3) = start("");
    s3.put("box/file", "secret");
    let get = |seconds| version_2(&s3, "GET", "/box/file", seconds);
    assert_eq!(bare(&s3, &get(600), "").ok().body, b"secret");
    bare(&s3, &get(-1), "").refused(403, "AccessDenied");
    bare(&s3, &get(8 * 86_400), "").refused(400, "AuthorizationQueryParametersError");
    bare(&s3, &format!("{}&acl&acl", get(600)), "").refused(400, "InvalidArgument");

    let (put, empty) = (
        version_2(&s3, "PUT", "/box/new", 600),
        "content-length: 0\r\n",
    );
    for (request, headers) in [
        (get(600).replace("/file", "/other"), ""),
        (get(600).replace("GET", "DELETE"), ""),
        (format!("{}&acl", get(600)), ""),
        (format!("{put}&x-amz-copy-source=box/file"), empty),
        (put.clone(), "x-amz-copy-source: box/file\r\n"),
    ] {
        bare(&s3, &request, headers).refused(403, "SignatureDoesNotMatch");
    }
    let read_only = version_2(&cluster.s3_with(None, true), "PUT", "/box/new", 600);
    bare(&s3, &read_only, empty).refused(403, "AccessDenied");
    assert_eq!(s3.keys("box"), ["file"]);
    bare(&s3, &put, empty).ok();
    s3.assert_reads("box/new", "");
}

#[test]
fn a_presigned_put_does_only_what_was_signed() {
    let (_cluster, s3) = start("");
    s3.put("box/private", "secret");
    let put = || s3.call("PUT", "box/public").presigned(60);
    for (name, value) in [("x-amz-copy-source", "box/private"), ("x-amz-meta-a", "b")] {
        put()
            .unsigned(name, value)
            .ask()
            .refused(403, "AccessDenied");
        let signed_in_header = s3.call("PUT", "box/public").unsigned(name, value);
        signed_in_header.ask().refused(403, "AccessDenied");
    }
    assert_eq!(s3.keys("box"), ["private"]);

    put().query("x-amz-meta-a", "b").send("mine").ok();
    let reply = s3.call("GET", "box/public").ask().ok();
    assert_eq!(
        (reply.header("x-amz-meta-a"), &reply.body[..]),
        (Some("b"), &b"mine"[..])
    );
    put()
        .query("x-amz-acl", "public-read")
        .ask()
        .refused(501, "NotImplemented");
}

#[test]
fn a_form_is_refused_before_its_body_is_read() {
    let (_cluster, s3) = start("");
    let form = "content-type: multipart/form-data; boundary=a\r\ncontent-length: 4000000000\r\n";
    bare(&s3, "POST /box", form).refused(501, "NotImplemented");
}

#[test]
fn a_key_keeps_to_reading_or_to_its_bucket() {
    let (cluster, s3) = start("");
    s3.put("other", "");
    s3.put("other/file", "theirs");
    s3.put("box/file", "ours");
    let upload = s3.upload("box/big", []);

    let reader = cluster.s3_with(None, true);
    reader.assert_reads("other/file", "theirs");
    let delete = "<Delete><Object><Key>file</Key></Object></Delete>";
    for (call, body) in [
        (reader.call("PUT", "box/file"), "new"),
        (reader.call("PUT", "box/file").presigned(60), "new"),
        (reader.call("PUT", "third"), ""),
        (reader.call("DELETE", "box/file"), ""),
        (reader.call("POST", "box").query("delete", ""), delete),
        (reader.call("POST", "box/file").query("uploads", ""), ""),
        (upload.call(&reader, "DELETE"), ""),
    ] {
        call.send(body).refused(403, "AccessDenied");
    }

    let held = cluster.s3_with(Some("box"), false);
    let copy = |source| {
        held.call("PUT", "box/copy")
            .header("x-amz-copy-source", source)
    };
    for call in [
        held.call("GET", "other/file"),
        held.call("GET", "other"),
        held.call("DELETE", "other/file"),
        held.call("PUT", "boxes"),
        copy("other/file"),
        copy("/%6fther%2Ffile"),
        upload
            .part(&held, 1)
            .header("x-amz-copy-source", "other/file"),
        held.call("PUT", "box/copy")
            .presigned(60)
            .query("x-amz-copy-source", "other/file"),
    ] {
        call.ask().refused(403, "AccessDenied");
    }
    held.call("GET", "box/../other/file")
        .ask()
        .refused(404, "NoSuchKey");
    let theirs = s3.upload("other/big", []);
    let borrowed = held.call("GET", "box/big").query("uploadId", &theirs.id);
    borrowed.ask().refused(404, "NoSuchUpload");
    copy("box/file").ask().ok();
    assert_eq!(held.call("GET", "").ask().ok().all("Name"), ["box"]);
    assert_eq!(s3.keys("box"), ["copy", "file"]);
    s3.assert_reads("box/file", "ours");
}
