//! Daemons on both IP versions and both transports, and clients that have to wait.

#[cfg(target_os = "linux")]
mod discovery;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;
use std::{fs, io, thread};

use planaria_controller::{Happening, NodeState, ObjectState};

use crate::binary::Outcome;
use crate::cluster::{Cluster, each, eventually};
use crate::optional::skip;

const FLAGS: &str = "--scheme d-mbr -n 4 -k 2 -d 3 --tau 3 --grace 0";
const QUIC: &str = "--transport quic";

#[test]
fn daemons_that_listen_on_every_ipv6_address_are_reached_over_ipv4() {
    if TcpListener::bind("[::]:0").is_err() {
        return skip("this machine has no IPv6");
    }
    let cases = ["tcp", "quic"].map(|transport| [(transport, "127.0.0.1"), (transport, "[::]")]);
    each(cases.concat(), |(transport, controller_host)| {
        let transport = format!("--transport {transport}");
        let mut cluster = Cluster::start(0, &format!("{FLAGS} {transport}"));
        let controller = &mut cluster.controller;
        let listen = controller.words.iter().position(|word| word == "--listen");
        controller.words[listen.unwrap() + 1] = format!("{controller_host}:0").into();
        controller.start();
        let port = controller
            .says("listen")
            .parse::<SocketAddr>()
            .unwrap()
            .port();
        controller.announced["listen"] = format!("127.0.0.1:{port}").into();
        cluster.add_nodes(4, &format!("--listen [::]:0 {transport}"));
        let data = cluster.put("file", 100_000, "");
        cluster.add_nodes(1, &format!("--listen 0.0.0.0:0 {transport}"));
        cluster.nodes[0].terminate();
        cluster.wait(|status| status.repair.finished + status.repair.failed > 0);
        assert_eq!(cluster.status().repair.failed, 0);
        cluster.wait_for_state("file", ObjectState::Whole);
        cluster.assert_reads("file", &data);
        let shown = cluster.run("status --nodes").succeeds().stdout + &cluster.controller.log();
        assert!(!shown.contains("::ffff:"), "{shown}");
    });
}

#[test]
fn over_quic_nodes_are_back_in_time_after_a_long_stop_of_the_controller() {
    let mut cluster = Cluster::start(0, &format!("{FLAGS} {QUIC}"));
    cluster.add_nodes(5, QUIC);
    let data = cluster.put("file", 1000, "");
    cluster.controller.terminate();
    // A single dial would send a packet after 15 s, and then no other for as long again.
    thread::sleep(Duration::from_secs(17));
    cluster.controller.start();
    cluster.nodes[0].start();
    (0..5).for_each(|node| cluster.wait_for_node(node, NodeState::Live));
    cluster.assert_reads("file", &data);
    let history = cluster.history();
    let losses = history
        .iter()
        .filter(|e| e.event == Happening::Lost)
        .count();
    assert_eq!((cluster.status().model.departures, losses), (0, 0));
}

#[test]
fn over_quic_a_restarted_controller_resets_the_connections_of_its_last_run() {
    let mut cluster = Cluster::start(0, &format!("--heartbeat-timeout 12s {QUIC}"));
    cluster.add_nodes(3, QUIC);
    cluster.controller.start();
    for node in &cluster.nodes {
        let log = eventually("the node has noticed", || {
            Some(node.log()).filter(|log| log.contains("lost the controller"))
        });
        assert!(!log.contains("was silent"), "{log}");
    }
}

#[test]
fn a_put_outwaits_a_gateway_that_takes_nothing_for_over_half_a_minute() {
    const SIZE: u64 = 64 << 20;
    let cluster = Cluster::start(0, "");
    let file = fs::File::create(cluster.path("large")).unwrap();
    file.set_len(SIZE).unwrap();
    // A real gateway reads nothing of a put that waits for its turn, for up to 60 s.
    let gateway = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = gateway.local_addr().unwrap();
    thread::spawn(move || {
        let mut request = BufReader::new(gateway.accept().unwrap().0);
        (&mut request)
            .lines()
            .find(|line| line.as_ref().unwrap().is_empty());
        thread::sleep(Duration::from_secs(35));
        let body = io::copy(&mut (&mut request).take(SIZE), &mut io::sink());
        assert_eq!(body.unwrap(), SIZE);
        let reply = b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n";
        request.get_mut().write_all(reply).unwrap();
    });
    cluster.run(&format!("put large --url {url}")).succeeds();
}
