//! A request acts on the object that its client means, however its host or its source names that.

use super::client::{Call, S3};
use super::support::{FLAGS, start};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, Postgres};

fn at(s3: &S3, host: &str, method: &str, path: &str) -> Call {
    s3.call(method, path).header("host", host)
}

fn make_buckets(s3: &S3) {
    for bucket in ["app", "my.app", "logs"] {
        s3.put(bucket, "");
    }
    s3.put("logs/a", "theirs");
}

fn assert_hosts_name_buckets(s3: &S3) {
    make_buckets(s3);
    for (bucket, host) in [
        ("app", "app.s3.test:7410"),
        ("app", "App.S3.test."),
        ("app", "app.eu.s3.test"),
        ("my.app", "my.app.s3.test"),
    ] {
        at(s3, host, "PUT", "logs/a").send("ours").ok();
        s3.assert_reads(&format!("{bucket}/logs/a"), "ours");
        assert_eq!(at(s3, host, "GET", "").ask().ok().all("Key"), ["logs/a"]);
        at(s3, host, "DELETE", "logs/a").ask().ok();
        assert!(s3.keys(bucket).is_empty());
    }
    // A key with no slash is not a bucket, and its body has no limit as XML has.
    let large = vec![7; 5 << 20];
    at(s3, "app.s3.test", "PUT", "Large").send(&large).ok();
    s3.assert_reads("app/Large", large);
    for host in ["s3.test", "eu.s3.test", "apps3.test", "elsewhere.example"] {
        assert_eq!(at(s3, host, "GET", "logs/a").ask().ok().body, b"theirs");
    }
    let absent = at(s3, "none.s3.test", "DELETE", "logs/a").ask();
    absent.refused(404, "NoSuchBucket");
    let unnamed = at(s3, "app.elsewhere.example", "DELETE", "logs/a").ask();
    unnamed.refused(400, "InvalidRequest");
    s3.assert_reads("logs/a", "theirs");
}

#[test]
fn under_a_domain_the_host_names_the_bucket() {
    let (_cluster, s3) = start("PLANARIA_S3_DOMAIN=s3.test,eu.s3.test");
    assert_hosts_name_buckets(&s3);
}

#[test]
fn the_host_names_the_bucket_through_a_standby() {
    if !Postgres::is_installed() {
        return;
    }
    let flags = format!("{FLAGS} --lease 1min PLANARIA_S3_DOMAIN=s3.test,eu.s3.test");
    let mut cluster = Cluster::start_pair(&flags);
    cluster.add_nodes(3, "");
    assert_hosts_name_buckets(&cluster.s3_of_standby());
}

#[test]
fn without_a_domain_a_host_that_starts_with_a_bucket_is_refused() {
    let (_cluster, s3) = start("");
    make_buckets(&s3);
    for host in ["app.s3.test:7410", "APP.s3.test", "my.app.s3.test"] {
        for (method, path) in [("PUT", "logs/a"), ("DELETE", "logs/a"), ("GET", "A b")] {
            let reply = at(&s3, host, method, path).ask();
            let text = reply.refused(400, "InvalidRequest").text();
            assert!(text.contains("--s3-domain s3.test"), "{text}");
        }
    }
    // A name with one label, such as compose gives, has no room for a bucket. Nor has an address.
    s3.put("controller", "");
    s3.put("127", "");
    for host in [
        "controller:7410",
        "controller.",
        "127.0.0.1",
        "[::1]:1",
        "s3.app.test",
    ] {
        assert_eq!(at(&s3, host, "GET", "logs/a").ask().ok().body, b"theirs");
    }
    // A stranger does not learn which buckets there are.
    let mut stranger = s3.clone();
    stranger.secret_key.pop();
    let guess = at(&stranger, "app.s3.test", "GET", "a").ask();
    guess.refused(403, "SignatureDoesNotMatch");
}

#[test]
fn a_domain_is_a_bare_name() {
    for bad in ["http://s3.test", "s3.test:7410", ".test", "127.0.0.1"] {
        let error = planaria(&format!("controller --data /dev/null --s3-domain {bad}")).fails(2);
        assert!(error.contains("is not a domain"), "{error}");
    }
}

#[test]
fn a_plus_in_the_source_of_a_copy_is_a_space() {
    let (_cluster, s3) = start("");
    for key in ["a b", "a+b", "é"] {
        s3.put(&format!("box/{key}"), key);
    }
    for (source, key) in [("box/a+b", "a b"), ("/box/a%2Bb", "a+b"), ("box/é", "é")] {
        let copy = |call: Call| call.header("x-amz-copy-source", source).ask().ok();
        copy(s3.call("PUT", "box/copy"));
        s3.assert_reads("box/copy", key);
        let mut upload = s3.upload("box/parts", []);
        upload.etags = copy(upload.part(&s3, 1)).all("ETag");
        upload.complete(&s3).ok();
        s3.assert_reads("box/parts", key);
    }
}

#[test]
fn chunks_that_would_not_be_decoded_are_not_stored_as_content() {
    let (_cluster, s3) = start("");
    let put = (s3.call("PUT", "box/file").presigned(60))
        .header("content-encoding", "aws-chunked")
        .header("x-amz-decoded-content-length", 3);
    let reply = put.send("3\r\nabc\r\n0\r\n\r\n");
    reply.refused(400, "InvalidRequest");
    assert!(s3.keys("box").is_empty());
}
