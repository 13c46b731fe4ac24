//! Requests that ordinary clients send, and that S3 takes.

use super::client::Call;
use super::support::start;

fn with(call: Call, headers: &[(&str, &str)]) -> Call {
    (headers.iter()).fold(call, |call, (name, value)| call.header(name, value))
}

#[test]
fn content_headers_are_kept_whatever_they_say() {
    let (_cluster, s3) = start("");
    for header in [
        ("expires", "0"),
        ("expires", "Sun, 6 Nov 1994 08:49:37 GMT"),
        (
            "content-disposition",
            "attachment; filename=\"résumé 写真.pdf\"",
        ),
        ("x-amz-meta-name", "=?no-such-charset?B?!?="),
    ] {
        let (name, value) = header;
        with(s3.call("PUT", "box/put"), &[header]).ask().ok();
        let replace = [
            ("x-amz-copy-source", "box/put"),
            ("x-amz-metadata-directive", "REPLACE"),
            header,
        ];
        with(s3.call("PUT", "box/copy"), &replace).ask().ok();
        let begin = s3.call("POST", "box/parts").query("uploads", "");
        with(begin, &[header]).ask().ok();
        for path in ["box/put", "box/copy"] {
            assert_eq!(s3.call("GET", path).ask().ok().header(name), Some(value));
        }
    }
    let get = s3.call("GET", "box/put").query("response-expires", "0");
    let get = get.query("response-content-disposition", "inline; filename=é");
    let reply = get.ask().ok();
    assert_eq!(reply.header("expires"), Some("0"));
    assert_eq!(
        reply.header("content-disposition"),
        Some("inline; filename=é")
    );
}

#[test]
fn a_loose_date_counts_and_a_bad_date_or_range_is_ignored_by_a_read() {
    let (_cluster, s3) = start("");
    let etag = s3.put("box/file", "abcdef");
    let tags = format!("\"other\", {}", etag.header("etag").unwrap());
    for (name, value, status) in [
        ("if-unmodified-since", "Sun, 6 Nov 1994 08:49:37 GMT", 412),
        ("if-unmodified-since", "Sunday, 06-Nov-94 08:49:37 GMT", 412),
        ("if-modified-since", "Sun, 6 Nov 1994 08:49:37 GMT", 200),
        ("if-modified-since", "Fri, 1 Jan 2100 00:00:00 UTC", 304),
        ("if-modified-since", "2100-01-01T00:00:00Z", 304),
        ("if-modified-since", "yesterday", 200),
        ("if-none-match", &tags, 304),
        ("if-match", "é", 412),
        ("range", "bytes=0-1,3-4", 200),
        ("range", "bytes=4-1", 200),
    ] {
        let reply = s3.call("GET", "box/file").header(name, value).ask();
        assert_eq!(reply.status, status, "{name}: {value}");
        assert!(status != 200 || reply.body == b"abcdef");
    }
    let copy = |date| {
        let source = ("x-amz-copy-source", "box/file");
        let condition = ("x-amz-copy-source-if-unmodified-since", date);
        with(s3.call("PUT", "box/copy"), &[source, condition]).ask()
    };
    copy("Sun, 6 Nov 1994 08:49:37 GMT").refused(412, "PreconditionFailed");
    copy("yesterday").refused(400, "InvalidArgument");
    assert_eq!(s3.keys("box"), ["file"]);
    copy("Fri, 1 Jan 2100 00:00:00 GMT").ok();
}

#[test]
fn what_changes_nothing_is_ignored() {
    let (_cluster, s3) = start("");
    // s3fs sends the headers of an earlier answer back, and those of a copy with other requests.
    let idle = [
        ("x-amz-request-id", "0123456789ABCDEF"),
        ("x-amz-metadata-directive", "REPLACE"),
        ("x-amz-meta-mode", "33188"),
        ("x-amz-acl", "private"),
        ("x-amz-request-payer", "requester"),
        ("x-amz-expected-bucket-owner", "planaria"),
        ("x-amz-security-token", "left over"),
        ("x-amz-made-up", "a"),
    ];
    let call = |method, path| with(s3.call(method, path), &idle).query("x-trace", "1");
    call("PUT", "box/file").send("data").ok();
    let copy = call("PUT", "box/file").header("x-amz-copy-source", "box/file");
    copy.ask().ok();
    let begin = call("POST", "box/parts").query("uploads", "");
    begin.header("x-amz-copy-source", "box/file").ask().ok();
    let get = call("GET", "box/file").query("cache-buster", 7);
    assert_eq!(get.ask().ok().body, b"data");
    // `mc mirror -a` lists so.
    let list = call("GET", "box").query("list-type", 2);
    assert_eq!(list.query("metadata", true).ask().ok().all("Key"), ["file"]);
    call("DELETE", "box/file").ask().ok();
    assert!(s3.keys("box").is_empty());

    let elsewhere = "<CreateBucketConfiguration><LocationConstraint>eu-west-1\
                     </LocationConstraint></CreateBucketConfiguration>";
    s3.put("abroad", elsewhere);
    let guarded = (s3.call("DELETE", "abroad")).header("x-amz-expected-bucket-owner", "1234");
    guarded.ask().refused(403, "AccessDenied");
}

#[test]
fn a_bucket_is_private_and_has_no_other_setting() {
    let (_cluster, s3) = start("");
    s3.put("box/file", "data");
    for path in ["box", "box/file"] {
        let acl = |method| s3.call(method, path).query("acl", "");
        let own = acl("GET").ask().ok();
        assert_eq!(own.all("ID"), ["planaria", "planaria"]);
        assert_eq!(own.all("Permission"), ["FULL_CONTROL"]);
        acl("PUT").send(&own.body).ok();
        acl("PUT").header("x-amz-acl", "private").ask().ok();
        let shared = own.text().replace("<ID>planaria", "<ID>another");
        acl("PUT").send(shared).refused(501, "NotImplemented");
        let public = acl("PUT").header("x-amz-acl", "public-read");
        public.ask().refused(501, "NotImplemented");
        s3.call("DELETE", path).query("tagging", "").ask().ok();
    }
    for (setting, code) in [
        ("policy", "NoSuchBucketPolicy"),
        ("cors", "NoSuchCORSConfiguration"),
        ("lifecycle", "NoSuchLifecycleConfiguration"),
        ("tagging", "NoSuchTagSet"),
        ("object-lock", "ObjectLockConfigurationNotFoundError"),
        (
            "encryption",
            "ServerSideEncryptionConfigurationNotFoundError",
        ),
    ] {
        let get = |bucket| s3.call("GET", bucket).query(setting, "").ask();
        get("box").refused(404, code);
        get("absent").refused(404, "NoSuchBucket");
    }
    let no_object = s3.call("GET", "box/absent").query("acl", "");
    no_object.ask().refused(404, "NoSuchKey");
    s3.assert_reads("box/file", "data");
}

#[test]
fn the_prefix_of_every_listing_is_encoded_on_request() {
    let (_cluster, s3) = start("");
    s3.put("box/a+b 100%/c", "");
    for (name, value) in [("marker", ""), ("list-type", "2"), ("versions", "")] {
        let list = s3.call("GET", "box").query(name, value);
        let list = list.query("prefix", "a+b 100%/");
        assert_eq!(list.clone().ask().ok().all("Prefix"), ["a+b 100%/"]);
        let encoded = list.query("encoding-type", "url").ask().ok();
        assert_eq!(encoded.all("Prefix"), ["a%2Bb%20100%25/"]);
    }
}

#[test]
fn a_client_that_signs_for_an_unfit_region_is_told_the_right_one() {
    let (_cluster, s3) = start("--s3-region home");
    let list = |region| s3.call("GET", "").region(region).ask();
    let refusal = list("US").refused(400, "AuthorizationHeaderMalformed");
    assert_eq!(refusal.all("Region"), ["home"]);
    assert_eq!(list("home").ok().all("Name"), ["box"]);
}
