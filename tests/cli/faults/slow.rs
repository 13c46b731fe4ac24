//! A slow node or a stalled client delays only itself.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::support::{STRIPE, TINY, fetch, reply};
use crate::cluster::{Cluster, PATIENCE, content, eventually, wait_until};

#[test]
fn gets_pass_over_a_slow_node_and_use_it_again_once_it_is_fast() {
    let flags = "--scheme d-rs -n 4 -k 2 -d 3 --grace 1h --heartbeat-timeout 60s";
    let mut cluster = Cluster::start(4, &format!("{flags} PLANARIA_LOG=planaria=debug"));
    let data = cluster.put("file", 2 * STRIPE, "");
    let slow = cluster.holders("file")[0];
    let restart = |cluster: &mut Cluster| {
        let joins = |cluster: &Cluster| cluster.controller.log().matches("node joined").count();
        let before = joins(cluster);
        cluster.nodes[slow].start();
        wait_until("it has joined again", || joins(cluster) > before);
        cluster.wait_for_object("file", |object| object.live == 4);
    };
    let times_logged = |cluster: &Cluster, event: &str| {
        let (log, id) = (cluster.controller.log(), cluster.nodes[slow].says("id"));
        log.lines()
            .filter(|line| line.contains(event) && line.contains(id))
            .count()
    };
    let get = |cluster: &Cluster| {
        // The slow node takes over 100 s for its fragment.
        let get = async {
            tokio::time::timeout(Duration::from_secs(30), fetch(&cluster.client, "file")).await
        };
        let fetched = cluster.runtime.block_on(get);
        assert!(fetched.expect("the get waited for the slow node").unwrap() == data);
    };

    cluster.nodes[slow].words.push("--link=10kB/s".into());
    restart(&mut cluster);
    (0..4).for_each(|_| get(&cluster));
    assert_eq!(times_logged(&cluster, "pass over a slow node"), 1);
    assert_eq!(times_logged(&cluster, "use a node again"), 0);

    cluster.nodes[slow].words.pop();
    restart(&mut cluster);
    wait_until("the node is used again", || {
        get(&cluster);
        times_logged(&cluster, "use a node again") > 0
    });
}

/// Reads the head of an answer, and none of its body.
fn head(socket: &mut TcpStream) -> String {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut head, mut byte) = (Vec::new(), [0]);
    while !head.ends_with(b"\r\n\r\n") {
        socket.read_exact(&mut byte).unwrap();
        head.extend(byte);
    }
    String::from_utf8(head).unwrap()
}

#[test]
fn downloads_that_stop_reading_lock_nobody_out_and_can_go_on_later() {
    let cluster = Cluster::start(3, &format!("{TINY} --heartbeat-timeout 60s"));
    // Far more than the sockets' buffers take.
    let data = cluster.put("large", 12 * STRIPE, "");
    let stall = |_| {
        let mut socket = cluster.send_head("GET /v1/objects/large", 0);
        let head = head(&mut socket);
        assert!(head.starts_with("HTTP/1.1 200"), "{head}");
        socket
    };
    // One more than may move data at once.
    let mut stalled: Vec<_> = (0..33).map(stall).collect();
    let small = cluster.put("large", 1000, "");
    cluster.assert_reads("large", &small);
    for socket in &mut stalled[..2] {
        let mut body = Vec::new();
        socket.read_to_end(&mut body).unwrap();
        assert!(body == data);
    }
}

#[test]
fn uploads_that_stop_sending_lock_nobody_out() {
    let cluster = Cluster::start(3, &format!("{TINY} --heartbeat-timeout 60s"));
    let data = content("stalled", 2000);
    let stall = |_| {
        let mut socket = cluster.send_head("PUT /v1/objects/stalled", 2000);
        socket.write_all(&data[..1000]).unwrap();
        socket
    };
    let wait_until_open = |count| {
        wait_until("the stalled puts have begun", || {
            cluster.nodes[0].files("part").len() == count
        });
    };

    // While there is room for them, they lose nothing.
    let mut stalled: Vec<_> = (0..40).map(stall).collect();
    wait_until_open(40);
    cluster.assert_reads("other", &cluster.put("other", 1000, ""));
    let mut resumed = stalled.pop().unwrap();
    resumed.write_all(&data[1000..]).unwrap();
    assert!(reply(resumed).starts_with("HTTP/1.1 201"));
    cluster.assert_reads("stalled", &data);

    // When they have taken all of it, they give way.
    stalled.extend((39..128).map(stall));
    wait_until_open(128);
    cluster.assert_reads("other", &cluster.put("other", 2000, ""));
    let is_answered = |socket: &TcpStream| {
        socket.set_nonblocking(true).unwrap();
        let peeked = socket.peek(&mut [0]);
        socket.set_nonblocking(false).unwrap();
        peeked.is_ok()
    };
    let ended = eventually("one has been ended", || {
        stalled.iter().position(is_answered)
    });
    let refusal = reply(stalled.swap_remove(ended));
    assert!(refusal.contains("other puts were waiting"), "{refusal}");
}
