//! Requests over a bare socket.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use crate::cluster::{Cluster, PATIENCE};
pub(super) use crate::reply::Reply;

/// The controller's flags for a cluster of three nodes.
pub(super) const TINY: &str = "--scheme d-rs -n 3 -k 2 -d 2 --grace 0";

impl Reply {
    /// Asserts that this is an error of the documented form, with this status and these words.
    #[track_caller]
    pub(super) fn assert_error(&self, status: u16, words: &str) {
        let body = String::from_utf8_lossy(&self.body);
        let kind = self.header("content-type");
        assert_eq!(
            (self.status, kind),
            (status, Some("application/json")),
            "{body}"
        );
        assert!(
            self.json()["error"].as_str().unwrap().contains(words),
            "{body}"
        );
    }

    pub(super) fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}

/// One exchange over a bare socket, so that no library mends the request or the reply.
pub(super) fn exchange(cluster: &Cluster, request: &str, headers: &[&str], body: &[u8]) -> Reply {
    let mut socket = send_head(cluster, request, headers);
    socket.write_all(body).unwrap();
    Reply::read(socket)
}

/// Sends a request's head, and waits for the go-ahead if the head asks for one.
pub(super) fn send_head(cluster: &Cluster, request: &str, headers: &[&str]) -> TcpStream {
    let host = cluster.controller.says("http");
    let mut socket = TcpStream::connect(host).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let headers = [headers, &["Connection: close"]].concat().join("\r\n");
    write!(
        socket,
        "{request} HTTP/1.1\r\nHost: {host}\r\n{headers}\r\n\r\n"
    )
    .unwrap();
    if headers.contains("Expect: 100") {
        let mut go_ahead = [0; 25];
        socket.read_exact(&mut go_ahead).unwrap();
        assert_eq!(&go_ahead, b"HTTP/1.1 100 Continue\r\n\r\n");
    }
    socket
}

pub(super) fn authorization(cluster: &Cluster) -> String {
    format!("Authorization: Bearer {}", cluster.token())
}

pub(super) fn with_token(cluster: &Cluster, request: &str, headers: &[&str], body: &[u8]) -> Reply {
    let token = authorization(cluster);
    exchange(cluster, request, &[headers, &[&token]].concat(), body)
}
