//! More clients than a port has places for, or than the process has files for.

use std::io::{Read, Write};
use std::net::TcpStream;

use planaria_protocol::Transport;
use rlimit::Resource;

use super::socket::{Reply, TINY, authorization, exchange, send_head};
use crate::binary::{Outcome, PATH};
use crate::cluster::{Cluster, PATIENCE, transport, wait_until};
use crate::optional::skip;

/// A controller that may open so many files, or none if this machine cannot run the test.
fn start_with_files(files: u64, nodes: usize) -> Option<Cluster> {
    let needed = files.max(4096);
    if !rlimit::increase_nofile_limit(u64::MAX).is_ok_and(|limit| limit >= needed) {
        skip(&format!("a process may not have {needed} open files here"));
        return None;
    }
    let flags = format!("{TINY} --heartbeat-timeout 60s --s3 127.0.0.1:0");
    let mut cluster = Cluster::start(0, &flags);
    let limit = [format!("--nofile={files}").into(), PATH.into()];
    cluster.controller.words.splice(..0, limit);
    cluster.controller.program = "prlimit".into();
    cluster.controller.start();
    cluster.controller.program = PATH.into();
    cluster.add_nodes(nodes, "");
    Some(cluster)
}

fn connect(cluster: &Cluster, port: &str, count: usize) -> Vec<TcpStream> {
    let address = cluster.controller.says(port);
    Vec::from_iter((0..count).map(|_| TcpStream::connect(address).unwrap()))
}

fn is_closed(mut socket: &TcpStream) -> bool {
    socket.set_nonblocking(true).unwrap();
    matches!(socket.read(&mut [0]), Ok(0))
}

/// Begins a put of one byte, which keeps its connection busy until that byte is sent.
fn begin_put(cluster: &Cluster) -> TcpStream {
    let headers = [
        &authorization(cluster),
        "Content-Length: 1",
        "Expect: 100-continue",
    ];
    send_head(cluster, "PUT /v1/objects/held", &headers)
}

#[test]
fn idle_clients_keep_out_no_client_or_node_when_files_are_few() {
    let Some(mut cluster) = start_with_files(1024, 3) else {
        return;
    };
    let mut working = begin_put(&cluster);
    let mut idle = vec![connect(&cluster, "s3", 1100)];
    // The first put makes the catalog open a file.
    working.write_all(b"a").unwrap();
    assert_eq!(Reply::read(working).status, 201);
    idle.push(connect(&cluster, "http", 1100));
    // The test's own idle connection is older, and must not give way just as it is used again.
    for clients in &idle {
        wait_until("an idle client gives way", || is_closed(&clients[0]));
    }
    let s3 = cluster.s3();
    s3.call("PUT", "box").ask().ok();
    let data = cluster.put("file", 100_000, "");
    cluster.add_nodes(1, "");
    cluster.run("catalog backup saved").succeeds();
    cluster.assert_reads("file", &data);
    let log = cluster.controller.log();
    assert!(!log.contains("open files"), "{log}");
}

#[test]
fn idle_connections_to_the_port_for_nodes_leave_the_catalog_its_files() {
    // Over QUIC a connection takes no file.
    let Some(cluster) = start_with_files(1024, 3).filter(|_| transport() == Transport::Tcp) else {
        return;
    };
    let mut working = begin_put(&cluster);
    let idle = connect(&cluster, "listen", 1100);
    wait_until("the last is turned away", || is_closed(&idle[1099]));
    assert!(!is_closed(&idle[0]));
    working.write_all(b"a").unwrap();
    assert_eq!(Reply::read(working).status, 201);
    cluster.assert_reads("held", b"a");
}

#[test]
fn the_connection_after_the_2048th_takes_the_place_of_the_one_that_is_longest_idle() {
    let Some(cluster) = start_with_files(12_000, 0) else {
        return;
    };
    let mut idle = connect(&cluster, "http", 2048);
    assert_eq!(exchange(&cluster, "GET /healthz", &[], b"").status, 200);
    assert!(is_closed(&idle[0]));
    let mut second = idle.swap_remove(1);
    second.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(second, "GET /healthz HTTP/1.1\r\nconnection: close\r\n\r\n").unwrap();
    assert_eq!(Reply::read(second).status, 200);
}

#[test]
fn a_client_is_told_to_try_again_when_every_connection_is_busy() {
    // A port gets a fifth of the files.
    let Some(cluster) = start_with_files(200, 3) else {
        return;
    };
    let puts = Vec::from_iter((0..40).map(|_| begin_put(&cluster)));
    let error = cluster.run("status").fails(1);
    assert!(error.contains("too many connections"), "{error}");
    cluster.controller.wait_for_log("ulimit -n");
    for mut put in puts {
        put.write_all(b"a").unwrap();
        assert_eq!(Reply::read(put).status, 201);
    }
}

#[test]
fn a_port_that_runs_out_of_files_closes_idle_connections_and_says_so_once() {
    let Some(cluster) = start_with_files(1024, 0) else {
        return;
    };
    let idle = connect(&cluster, "http", 150);
    assert_eq!(exchange(&cluster, "GET /healthz", &[], b"").status, 200);
    let pid = cluster.controller.pid() as i32;
    rlimit::prlimit(pid, Resource::NOFILE, Some((100, 100)), None).unwrap();
    assert_eq!(exchange(&cluster, "GET /healthz", &[], b"").status, 200);
    assert!(is_closed(&idle[0]));
    assert_eq!(cluster.controller.log().matches("cannot accept").count(), 1);
}
