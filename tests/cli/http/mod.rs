//! The controller's routes, as curl and Prometheus use them.

mod conditions;
#[cfg(target_os = "linux")]
mod crowds;
mod refusals;
mod socket;

use planaria_controller::ObjectState;

use self::socket::{TINY, exchange, with_token};
use crate::cluster::{Cluster, content};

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
