//! The controller's routes, as curl and Prometheus use them.

use std::io::{Read, Write};
use std::net::TcpStream;

use planaria_controller::ObjectState;
use serde_json::Value;

use crate::cluster::{Cluster, PATIENCE, content};

const TINY: &str = "--scheme d-rs -n 3 -k 2 -d 2 --grace 0";

struct Reply {
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Reply {
    fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        Some(
            headers
                .find(|(found, _)| found.eq_ignore_ascii_case(name))?
                .1,
        )
    }

    fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// One exchange over a bare socket, so that no library mends the request or the reply.
fn exchange(cluster: &Cluster, request: &str, headers: &[&str], body: &[u8]) -> Reply {
    let host = cluster.controller.says("http");
    let mut socket = TcpStream::connect(host).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let headers = [headers, &["Connection: close"]].concat().join("\r\n");
    write!(
        socket,
        "{request} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n\r\n"
    )
    .unwrap();
    if headers.contains("Expect") {
        let mut go_ahead = [0; 25];
        socket.read_exact(&mut go_ahead).unwrap();
        assert_eq!(&go_ahead, b"HTTP/1.1 100 Continue\r\n\r\n");
    }
    socket.write_all(body).unwrap();
    let mut reply = Vec::new();
    socket.read_to_end(&mut reply).unwrap();
    let end = reply
        .windows(4)
        .position(|bytes| bytes == b"\r\n\r\n")
        .unwrap();
    let head = String::from_utf8(reply[..end].into()).unwrap();
    Reply {
        status: head[9..12].parse().unwrap(),
        head,
        body: reply.split_off(end + 4),
    }
}

fn with_token(cluster: &Cluster, request: &str, headers: &[&str], body: &[u8]) -> Reply {
    let token = format!("Authorization: Bearer {}", cluster.token());
    exchange(cluster, request, &[headers, &[&token]].concat(), body)
}

#[test]
fn a_chunked_put_takes_the_shared_flags_from_its_query() {
    let cluster = Cluster::start(5, TINY);
    let data = content("chunked", 2_500_000);
    let frame =
        |chunk: &[u8]| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat();
    let body: Vec<_> = data
        .chunks(65_521)
        .chain([&[][..]])
        .flat_map(frame)
        .collect();
    let request = "PUT /v1/objects/a%20b/c?scheme=C-MSR&n=5&d=3&tau=4";
    let headers = ["Transfer-Encoding: chunked", "Expect: 100-continue"];
    let reply = with_token(&cluster, request, &headers, &body);
    assert_eq!(reply.status, 201);
    let object = reply.json();
    assert_eq!(
        (&object["scheme"], &object["tau"]),
        (&"c-msr".into(), &4.into())
    );
    cluster.assert_reads("a b/c", &data);

    let refused = with_token(&cluster, "PUT /v1/objects/x?shceme=d-rs", &[], &[]);
    assert_eq!(refused.status, 400);
    assert!(refused.json()["error"].as_str().unwrap().contains("shceme"));
    for status in [204, 404] {
        assert_eq!(
            with_token(&cluster, "DELETE /v1/objects/a%20b%2Fc", &[], &[]).status,
            status
        );
    }
}

#[test]
fn get_serves_ranges_and_head_gives_the_size() {
    let cluster = Cluster::start(3, TINY);
    let data = cluster.put("file", 9_000_000, "");
    let head = with_token(&cluster, "HEAD /v1/objects/file", &[], &[]);
    assert_eq!(
        (head.status, head.header("content-length")),
        (200, Some("9000000"))
    );
    assert!(head.body.is_empty());
    let get = |headers: &[&str]| with_token(&cluster, "GET /v1/objects/file", headers, &[]);
    for (asked, first, last) in [
        ("0-0", 0, 0),
        ("1000000-7000000", 1_000_000, 7_000_000),
        ("8999990-", 8_999_990, 8_999_999),
        ("-5", 8_999_995, 8_999_999),
        ("8999999-99999999", 8_999_999, 8_999_999),
    ] {
        let reply = get(&[&format!("Range: bytes={asked}")]);
        let range = format!("bytes {first}-{last}/9000000");
        assert_eq!(
            (reply.status, reply.header("content-range")),
            (206, Some(&*range))
        );
        assert!(reply.body == data[first..=last], "{asked}");
    }
    assert_eq!(get(&["Range: bytes=9000000-"]).status, 416);
    let stale = get(&["Range: bytes=0-0", "If-Range: \"another version\""]);
    assert!(stale.status == 200 && stale.body == data);
}

#[test]
fn only_health_and_metrics_answer_without_the_token_and_they_name_no_object() {
    let cluster = Cluster::start(3, TINY);
    let data = cluster.put("secret", 10, "");
    let objects = ["GET", "HEAD", "PUT", "DELETE"].map(|verb| format!("{verb} /v1/objects/secret"));
    let lists = ["objects", "status", "events"].map(|route| format!("GET /v1/{route}"));
    let waiver = "POST /v1/waive-grace?for=1".to_string();
    for request in objects.iter().chain(&lists).chain([&waiver]) {
        for headers in [&[][..], &["Authorization: Bearer wrong"]] {
            let reply = exchange(&cluster, request, headers, &[]);
            assert_eq!(
                (reply.status, reply.header("www-authenticate")),
                (401, Some("Bearer"))
            );
        }
    }
    cluster.assert_reads("secret", &data);
    for request in ["GET /healthz", "GET /metrics"] {
        let reply = exchange(&cluster, request, &[], &[]);
        assert_eq!(reply.status, 200);
        assert!(!String::from_utf8(reply.body).unwrap().contains("secret"));
    }
}

#[test]
fn metrics_count_a_departure_and_its_repair() {
    let mut cluster = Cluster::start(4, TINY);
    cluster.put("file", 100_000, "");
    cluster.depart(&cluster.holders("file")[..1]);
    let object = cluster.wait_for_state("file", ObjectState::Whole);
    let page = String::from_utf8(exchange(&cluster, "GET /metrics", &[], &[]).body).unwrap();
    let metric = |name: &str| {
        let line = page
            .lines()
            .find_map(|line| line.strip_prefix(&format!("planaria_{name} ")));
        line.unwrap_or_else(|| panic!("no {name} in {page}"))
            .parse::<f64>()
            .unwrap()
    };
    for (name, value) in [
        ("nodes{state=\"live\"}", 3.0),
        ("objects{state=\"whole\"}", 1.0),
        ("departures_total", 1.0),
        ("repairs_total", 1.0),
        ("payload_bytes_total", object.coded_bytes as f64),
        ("wasted_bytes_total", 0.0),
    ] {
        assert_eq!(metric(name), value, "{name}");
    }
    for name in [
        "wire_bytes_total",
        "lambda",
        "mu",
        "measured_rate",
        "predicted_rate",
    ] {
        assert!(metric(name) > 0.0, "{name}");
    }
}
