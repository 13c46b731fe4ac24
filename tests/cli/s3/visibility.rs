//! What an operator sees of S3's requests, in the log and in the metrics.

use std::io::Write;
use std::net::TcpStream;

use super::support::start;
use crate::reply::Reply;

#[test]
fn refusals_are_logged_escaped_with_no_secret_and_at_a_bounded_rate() {
    let (cluster, s3) = start("");
    s3.call("GET", "box/usual").ask().refused(404, "NoSuchKey");
    let mut swapped = s3.clone();
    std::mem::swap(&mut swapped.access_key, &mut swapped.secret_key);
    swapped.access_key.retain(|c| c != '/');
    for _ in 0..30 {
        let get = swapped.call("GET", "box/file").presigned(60);
        get.ask().refused(403, "InvalidAccessKeyId");
    }
    let odd = s3.call("PUT", "box/a\nb").query("\u{1b}[2J\n", "");
    odd.ask().refused(501, "NotImplemented");

    let log = cluster.controller.log();
    let lines = Vec::from_iter(
        log.lines()
            .filter(|line| line.contains("S3 request was refused")),
    );
    assert_eq!(lines.len(), 11, "{log}");
    for part in [
        "NotImplemented",
        "PutObject",
        "/box/a%0Ab",
        &s3.access_key,
        "client=127.",
    ] {
        assert!(lines[10].contains(part), "{}", lines[10]);
    }
    for hidden in [&swapped.access_key, "Signature", "\u{1b}", "usual"] {
        assert!(!log.contains(hidden), "{log}");
    }
}

#[test]
fn the_metrics_count_requests_errors_and_time_and_have_no_name() {
    let (cluster, s3) = start("");
    s3.put("box/private", "data");
    s3.assert_reads("box/private", "data");
    s3.call("GET", "box/hidden").ask().refused(404, "NoSuchKey");
    let stranger = s3.call("MADEUP", "box/private").signed_ago(3600);
    stranger.ask().refused(403, "RequestTimeTooSkewed");

    let mut socket = TcpStream::connect(cluster.controller.says("http")).unwrap();
    write!(socket, "GET /metrics HTTP/1.1\r\nconnection: close\r\n\r\n").unwrap();
    let page = Reply::read(socket).ok().text();
    for line in [
        r#"requests_total{operation="PutObject",status="200"} 1"#,
        r#"requests_total{operation="GetObject",status="200"} 1"#,
        r#"requests_total{operation="GetObject",status="404"} 1"#,
        r#"errors_total{operation="GetObject",code="NoSuchKey"} 1"#,
        r#"errors_total{operation="Unknown",code="RequestTimeTooSkewed"} 1"#,
        r#"request_seconds_count{operation="GetObject"} 2"#,
    ] {
        assert!(
            page.contains(&format!("\nplanaria_s3_{line}\n")),
            "{line}\n{page}"
        );
    }
    assert_eq!(page.find("# EOF\n"), Some(page.len() - 6));
    for name in ["box", "private", "hidden", "MADEUP"] {
        assert!(!page.contains(name), "{page}");
    }
}
