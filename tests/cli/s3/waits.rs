//! What a client hears while it waits, and when its request fails for a passing cause.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::client::{Call, S3};
use super::support::{FLAGS, start};
use crate::cluster::{Cluster, Postgres, content, eventually, wait_until};
use crate::reply::Reply;

const CONTINUE: &str = "HTTP/1.1 100 Continue\r\n\r\n";

/// The body of an answer that has begun, as its chunks come.
struct Early(BufReader<TcpStream>);

impl Early {
    /// Sends a request, and reads its answer as far as the first white space.
    fn begin(call: Call, body: &str) -> Self {
        let (mut socket, _) = call.begin(body.len() as u64).unwrap();
        socket.write_all(body.as_bytes()).unwrap();
        // The node that holds the request up is not taken for gone within this time.
        (socket.set_read_timeout(Some(Duration::from_secs(30)))).unwrap();
        let mut early = Self(BufReader::new(socket));
        assert_eq!(early.line(), "HTTP/1.1 200 OK");
        while !early.line().is_empty() {}
        assert!(early.chunk().starts_with("<?xml "));
        assert_eq!(early.chunk(), " ");
        early
    }

    fn line(&mut self) -> String {
        let mut line = String::new();
        let length = self.0.read_line(&mut line).expect("no answer came");
        assert!(length > 0, "the answer broke off");
        line.trim_end_matches("\r\n").into()
    }

    fn chunk(&mut self) -> String {
        self.line();
        self.line()
    }

    fn result(mut self) -> String {
        let result = std::iter::repeat_with(|| self.chunk()).find(|chunk| chunk != " ");
        assert_eq!(self.line(), "0");
        result.unwrap()
    }
}

fn copy(call: Call) -> Call {
    call.header("x-amz-copy-source", "box/file")
}

#[test]
fn long_work_answers_early_and_then_sends_white_space() {
    let (mut cluster, s3) = start("--heartbeat-timeout 80s");
    s3.put("box/file", "data");
    let (open, whole) = (
        s3.upload("box/open", []),
        s3.upload("box/whole", [&b"a"[..]]),
    );
    cluster.nodes[0].signal("STOP");
    let answers = [
        (copy(s3.call("PUT", "box/copy")), "", "<CopyObjectResult"),
        (copy(open.part(&s3, 1)), "", "<CopyPartResult"),
        (
            whole.call(&s3, "POST"),
            &whole.list(),
            "<CompleteMultipartUploadResult",
        ),
    ]
    .map(|(call, body, start)| (Early::begin(call, body), start));

    let absent = s3
        .call("PUT", "box/copy")
        .header("x-amz-copy-source", "box/absent");
    absent.ask().refused(404, "NoSuchKey");
    let taken = copy(s3.call("PUT", "box/copy")).header("x-amz-copy-source-if-match", "other");
    taken.ask().refused(412, "PreconditionFailed");

    cluster.nodes[0].signal("CONT");
    for (early, start) in answers {
        let result = early.result();
        assert!(
            result.starts_with(start) && result.contains("<ETag>"),
            "{result}"
        );
    }
    s3.assert_reads("box/copy", "data");
    s3.assert_reads("box/whole", "a");

    cluster.nodes[0].signal("STOP");
    let doomed = Early::begin(copy(s3.call("PUT", "box/doomed")), "");
    cluster.depart(&[0]);
    let result = doomed.result();
    assert!(result.starts_with("<Error><Code>"), "{result}");
    assert_eq!(s3.keys("box"), ["copy", "file", "whole"]);
}

fn assert_empty_put_is_told_to_continue(s3: &S3) {
    s3.put("box", "");
    for (path, status) in [("box/empty", 200), ("absent/empty", 404)] {
        let put = s3.call("PUT", path).unsigned("expect", "100-continue");
        let (mut socket, _) = put.begin(0).unwrap();
        let mut first = [0; CONTINUE.len()];
        socket.read_exact(&mut first).unwrap();
        assert_eq!(String::from_utf8_lossy(&first), CONTINUE);
        assert_eq!(Reply::read(socket).status, status);
    }
    s3.assert_reads("box/empty", "");
}

#[test]
fn an_empty_put_is_told_to_continue() {
    assert_empty_put_is_told_to_continue(&start("").1);
}

#[test]
fn an_empty_put_is_told_to_continue_by_a_standby() {
    if !Postgres::is_installed() {
        return;
    }
    let mut cluster = Cluster::start_pair(&format!("{FLAGS} --lease 1min"));
    cluster.add_nodes(3, "");
    assert_empty_put_is_told_to_continue(&cluster.s3_of_standby());
}

#[test]
fn a_request_sent_behind_another_is_told_to_continue_between_their_answers() {
    let cluster = Cluster::start(0, FLAGS);
    let mut socket = TcpStream::connect(cluster.controller.says("s3")).unwrap();
    let put = "PUT /box/a HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: 0\r\n";
    let requests = format!("GET /box/a HTTP/1.1\r\n\r\n{put}connection: close\r\n\r\n");
    socket.write_all(requests.as_bytes()).unwrap();
    let text = Reply::read(socket).text();
    assert!(
        text.contains(&format!("</Error>{CONTINUE}HTTP/1.1 403")),
        "{text}"
    );
}

#[test]
fn a_put_whose_nodes_die_is_told_to_try_again() {
    let (mut cluster, s3) = start("");
    let data = content("file", 8 << 20);
    let put = s3.call("PUT", "box/file").begin(data.len() as u64);
    let (mut socket, _) = put.unwrap();
    socket.write_all(&data[..2 << 20]).unwrap();
    wait_until("the put has begun", || {
        !cluster.nodes[0].files("part").is_empty()
    });
    cluster.depart(&[0, 1]);
    let _ = socket.write_all(&data[2 << 20..]);
    let reply = Reply::read(socket).refused(503, "ServiceUnavailable");
    assert!(reply.text().contains("nodes went away"), "{}", reply.text());
}

/// A stalled body is given up soonest when other puts wait, and 128 may be open at once.
#[test]
fn a_stalled_body_is_a_timeout() {
    let (_cluster, s3) = start("--heartbeat-timeout 60s");
    let begin = |_| s3.call("PUT", "box/file").begin(10).unwrap().0;
    let mut stalled = Vec::from_iter((0..129).map(begin));
    let is_answered = |socket: &TcpStream| {
        socket.set_nonblocking(true).unwrap();
        let is_answered = socket.peek(&mut [0]).is_ok();
        socket.set_nonblocking(false).unwrap();
        is_answered
    };
    let first = eventually("one is given up", || stalled.iter().position(is_answered));
    Reply::read(stalled.remove(first)).refused(400, "RequestTimeout");
}
