//! Conditional requests mean what RFC 9110 says.

use std::io::Write;

use super::socket::{Reply, TINY, authorization, send_head, with_token};
use crate::cluster::Cluster;

const PAST: &str = "Sat, 01 Jan 2000 00:00:00 GMT";

fn put(cluster: &Cluster, conditions: &[&str], data: &str) -> Reply {
    let length = format!("Content-Length: {}", data.len());
    let headers = [conditions, &[&length]].concat();
    with_token(cluster, "PUT /v1/objects/file", &headers, data.as_bytes())
}

#[test]
fn a_put_or_a_delete_changes_nothing_unless_its_condition_holds() {
    let cluster = Cluster::start(3, TINY);
    let delete =
        |conditions: &[&str]| with_token(&cluster, "DELETE /v1/objects/file", conditions, &[]);
    put(&cluster, &["If-Match: *"], "none").assert_error(412, "If-Match");
    assert_eq!(delete(&["If-Match: *"]).status, 404);
    let first = put(&cluster, &["If-None-Match: *"], "first");
    let stale = first.header("etag").unwrap();
    assert_eq!(stale, format!("{}", first.json()["id"]));
    let second = put(
        &cluster,
        &[&format!("If-Match: \"other\", {stale}")],
        "second",
    );
    assert_eq!((first.status, second.status), (201, 201));
    let etag = second.header("etag").unwrap();
    for (condition, status) in [
        ("If-None-Match: *".into(), 412),
        (format!("If-None-Match: W/{etag}"), 412),
        (
            format!("If-None-Match: {stale}\r\nIf-None-Match: {etag}"),
            412,
        ),
        (format!("If-Match: {stale}"), 412),
        (format!("If-Match: W/{etag}"), 412),
        (format!("If-Match: {etag}\r\nIf-None-Match: *"), 412),
        (format!("If-Unmodified-Since: {PAST}"), 412),
        (format!("If-None-Match: {}", etag.trim_matches('"')), 400),
    ] {
        put(&cluster, &[&condition], "third").assert_error(status, "");
        delete(&[&condition]).assert_error(status, "");
    }
    cluster.assert_reads("file", b"second");
    // A refusal does not wait for the body.
    let unsent = ["If-None-Match: *", "Content-Length: 1000"];
    assert_eq!(
        with_token(&cluster, "PUT /v1/objects/file", &unsent, &[]).status,
        412
    );

    let head = with_token(&cluster, "HEAD /v1/objects/file", &[], &[]);
    let unmodified = format!(
        "If-Unmodified-Since: {}",
        head.header("last-modified").unwrap()
    );
    let third = put(&cluster, &[&unmodified], "third");
    assert_eq!(third.status, 201);
    // A tag outranks a date.
    let matches = format!("If-Match: {}", third.header("etag").unwrap());
    assert_eq!(
        delete(&[&matches, &format!("If-Unmodified-Since: {PAST}")]).status,
        204
    );
    let waiver = with_token(
        &cluster,
        "POST /v1/waive-grace?for=1",
        &["If-Match: *"],
        &[],
    );
    waiver.assert_error(412, "no ETag");
}

#[test]
fn a_get_or_a_head_weighs_its_conditions_in_the_order_of_the_rfc() {
    let cluster = Cluster::start(3, TINY);
    cluster.put("file", 10, "");
    let plain = with_token(&cluster, "GET /v1/objects/file", &[], &[]);
    let etag = plain.header("etag").unwrap();
    let date = plain.header("last-modified").unwrap();
    for (conditions, status) in [
        (format!("If-None-Match: \"other\", W/{etag}"), 304),
        ("If-None-Match: *\r\nRange: bytes=99-".into(), 304),
        ("If-None-Match: \"other\"".into(), 200),
        (format!("If-Match: {etag}"), 200),
        ("If-Match: \"other\"\r\nIf-None-Match: *".into(), 412),
        (format!("If-Modified-Since: {date}"), 304),
        (format!("If-Modified-Since: {PAST}"), 200),
        (
            format!("If-Modified-Since: {date}\r\nIf-None-Match: \"other\""),
            200,
        ),
        (format!("If-Unmodified-Since: {date}"), 200),
        (format!("If-Unmodified-Since: {PAST}"), 412),
        ("If-Unmodified-Since: yesterday".into(), 200),
        (format!("Range: bytes=0-1\r\nIf-Range: W/{etag}"), 200),
        (format!("Range: bytes=0-1\r\nIf-Range: {date}"), 200),
        ("Range: bytes=0-1\r\nIf-Range: \"é\"".into(), 200),
    ] {
        for method in ["GET", "HEAD"] {
            let reply = with_token(
                &cluster,
                &format!("{method} /v1/objects/file"),
                &[&conditions],
                &[],
            );
            assert_eq!(reply.status, status, "{method} {conditions}");
            if status == 304 {
                assert_eq!((reply.header("etag"), reply.body.len()), (Some(etag), 0));
                assert_ne!(reply.header("content-length"), Some("0"));
            }
        }
    }
    let range = ["Range: bytes=0-1", &format!("If-Range: {etag}")];
    for (request, headers, status) in [
        ("GET /v1/objects/file", &range[..], 206),
        ("HEAD /v1/objects/file", &range, 200),
        ("GET /v1/objects/absent", &["If-Match: *"], 404),
        ("GET /v1/status", &["If-Match: \"other\""], 412),
        ("GET /v1/status", &["If-None-Match: *"], 304),
    ] {
        assert_eq!(
            with_token(&cluster, request, headers, &[]).status,
            status,
            "{request}"
        );
    }
}

#[test]
fn of_many_conditional_puts_that_race_exactly_one_wins() {
    let cluster = Cluster::start(3, &format!("{TINY} --heartbeat-timeout 60s"));
    let mut condition = "If-None-Match: *".to_owned();
    for round in 0..4 {
        let data = Vec::from_iter((0..16).map(|writer| format!("round {round}, writer {writer}")));
        // Every put passes the early check and begins, before any of them has its body.
        let begin = |data: &String| {
            let length = format!("Content-Length: {}", data.len());
            let headers = [
                &*authorization(&cluster),
                &condition,
                &length,
                "Expect: 100-continue",
            ];
            send_head(&cluster, "PUT /v1/objects/file", &headers)
        };
        let mut sockets: Vec<_> = data.iter().map(begin).collect();
        for (socket, data) in sockets.iter_mut().zip(&data) {
            socket.write_all(data.as_bytes()).unwrap();
        }
        let replies = sockets.into_iter().map(Reply::read).zip(&data);
        let (won, lost): (Vec<_>, Vec<_>) = replies.partition(|(reply, _)| reply.status == 201);
        lost.iter()
            .for_each(|(reply, _)| reply.assert_error(412, "does not hold"));
        assert_eq!(won.len(), 1, "round {round}");
        let (reply, data) = &won[0];
        cluster.assert_reads("file", data.as_bytes());
        condition = format!("If-Match: {}", reply.header("etag").unwrap());
    }
}
