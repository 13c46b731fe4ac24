//! Past each limit in docs/reference/guarantees.md comes a refusal that says so, and the daemon
//! carries on.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use futures::future::join_all;
use planaria_coding::{Manifest, Port};
use planaria_controller::NodeState;
use planaria_protocol::{Address, JobId, MAX_MESSAGE_BYTES, Opening};

use super::impostor::Impostor;
use super::support::{TINY, reply};
use crate::binary::{Outcome, planaria};
use crate::cluster::{Cluster, each, eventually, wait_until};
use crate::optional;

fn start(nodes: usize, flags: &str) -> Cluster {
    Cluster::start(nodes, &format!("{TINY} --heartbeat-timeout 60s {flags}"))
}

fn has_enough_sockets() -> bool {
    let enough = rlimit::increase_nofile_limit(8192).is_ok_and(|limit| limit >= 8192);
    if !enough {
        optional::skip("a process may not have 8192 open files here");
    }
    enough
}

#[test]
fn a_name_or_an_object_over_the_limit_is_refused_before_any_of_the_body_is_sent() {
    let cluster = start(3, "");
    let longest = "é".repeat(Manifest::MAX_NAME_BYTES / 2);
    let data = cluster.put(&longest, 10, "");
    cluster.assert_reads(&longest, &data);
    let too_long = format!("PUT /v1/objects/{}", "a".repeat(1025));
    for (request, length, status, reason) in [
        (&*too_long, 10, "400", "from 1 to 1024 bytes"),
        (
            "PUT /v1/objects/a",
            (256 << 30) + 1,
            "413",
            "limit of 274877906944 bytes",
        ),
        ("PUT /v1/objects/a?n=256", 10, "400", "255"),
    ] {
        let reply = reply(cluster.send_head(request, length));
        assert!(
            reply[9..].starts_with(status) && reply.contains(reason),
            "{reply}"
        );
    }
    cluster.wait_until_tidy();
}

#[test]
fn the_request_after_the_1024th_is_told_to_try_again() {
    if !has_enough_sockets() {
        return;
    }
    let cluster = start(3, "");
    let data = cluster.put("file", 10, "");
    let held: Vec<_> = (0..1025)
        .map(|_| cluster.send_head("PUT /v1/objects/a", 10_000))
        .collect();
    held.iter()
        .for_each(|socket| socket.set_nonblocking(true).unwrap());
    let is_answered = |socket: &&TcpStream| socket.peek(&mut [0]).is_ok();
    thread::scope(|scope| {
        let (_running, done) = mpsc::channel::<()>();
        let held = &held;
        // A put that is silent would give way to those that wait.
        scope.spawn(move || {
            while done.recv_timeout(Duration::from_millis(500)) == Err(RecvTimeoutError::Timeout) {
                for mut socket in held.iter().filter(|socket| !is_answered(socket)) {
                    let _ = socket.write(b"x");
                }
            }
        });
        let mut refused = eventually("one is refused", || held.iter().find(is_answered));
        wait_until("128 of the others have begun", || {
            cluster.nodes[0].files("part").len() == 128
        });
        assert_eq!(held.iter().filter(is_answered).count(), 1);
        let mut head = [0; 12];
        refused.read_exact(&mut head).unwrap();
        assert_eq!(&head, b"HTTP/1.1 429");
        let error = cluster.run("get file --out -").fails(1);
        assert!(error.contains("too many puts and gets"), "{error}");
    });
    drop(held);
    cluster.wait_until_tidy();
    cluster.assert_reads("file", &data);
}

#[test]
fn the_node_after_the_4096th_is_refused() {
    let cluster = start(0, "");
    let (controller, token) = (cluster.controller.contact(), cluster.join_token());
    cluster.runtime.block_on(async {
        // Each open session takes a place, so a few peers can stand for thousands.
        let mut peers = Vec::new();
        for seed in 0..32 {
            let peer = Impostor::stranger(seed).await;
            // The controller cannot dial this address, which saves 4,096 handshakes.
            let knock = |_| peer.knock_advertising(Address::Memory(1), controller, &token);
            let sessions = join_all((0..128).map(knock)).await;
            assert!(sessions.iter().all(|(admission, _)| admission.is_ok()));
            peers.push((peer, sessions));
        }
        let (admission, _) = peers[0].0.knock(controller, &token).await;
        assert!(admission.unwrap_err().contains("limit of 4096 nodes"));
    });
}

#[test]
fn a_message_over_the_limit_ends_its_session_and_no_other() {
    let cluster = start(1, "");
    let (controller, token) = (cluster.controller.contact(), cluster.join_token());
    cluster.runtime.block_on(async {
        let impostor = Impostor::stranger(1).await;
        let (_commands, mut reports) = impostor.join(controller, &token, vec![]).await;
        let sent = reports.send_block(&vec![0; MAX_MESSAGE_BYTES + 1]).await;
        assert_ne!(sent.unwrap_err().kind(), ErrorKind::TimedOut);
    });
    let status = cluster.wait(|status| status.model.departures == 1);
    assert_eq!(status.nodes[0].state, NodeState::Live);
    assert!(
        cluster
            .controller
            .log()
            .contains("over the limit of 33554432")
    );
}

#[test]
fn strangers_that_take_all_of_their_streams_do_not_crowd_out_puts_and_gets() {
    let mut cluster = start(2, "");
    cluster.add_nodes(1, "PLANARIA_LOG=planaria_node=debug");
    let node = cluster.nodes[2].contact();
    let _held = cluster.runtime.block_on(async {
        let pull = Opening::Pull(JobId(0), Port { step: 0, port: 0 });
        let mut held = Vec::new();
        // It takes several strangers, since a QUIC connection has at most 256 streams.
        for seed in 1..=17 {
            let impostor = Impostor::stranger(seed).await;
            let streams = join_all((0..128).map(|_| impostor.open(node, &pull))).await;
            held.push((impostor, streams));
        }
        held
    });
    cluster.nodes[2].wait_for_log("2048 are open");
    let data = cluster.put("file", 1000, "");
    cluster.depart(&[0]);
    cluster.assert_reads("file", &data);
}

#[test]
fn repairs_past_either_limit_wait_their_turn() {
    each(["--max-repairs 2", "--max-repairs-per-node 2"], |limit| {
        let mut cluster = start(3, limit);
        (0..5).for_each(|number| drop(cluster.put(&number.to_string(), 100, "")));
        cluster.add_nodes(1, "");
        cluster.nodes[3].signal("STOP");
        cluster.depart(&[0]);
        let repair = cluster.status().repair;
        assert_eq!((cluster.repairs_begun(), repair.in_flight), (5, 2));
        cluster.nodes[3].signal("CONT");
        cluster.wait_until_tidy();
    });
}

#[test]
fn a_controller_is_not_allowed_to_order_more_repairs_than_a_node_takes() {
    let mut controller = planaria("controller --data /dev/null --max-repairs-per-node 65");
    let error = controller.fails(2);
    assert!(error.contains("64"), "{error}");
}
