//! A gateway that dies or stalls leaves the old object or the new one, and nothing else.

use std::net::TcpStream;
use std::time::Duration;

use planaria_protocol::Heartbeat;

use super::support::{HeldPut, STRIPE};
use crate::binary::Outcome;
use crate::cluster::{Cluster, content, each, wait_until};

const FLAGS: &str = "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 1h";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    /// The nodes have part of the content.
    Writing,
    /// Two nodes have stored their fragments, and the gateway waits for the third.
    Stored,
}

fn files(cluster: &Cluster, extension: &str) -> usize {
    let each_node = cluster.nodes.iter();
    each_node.map(|node| node.files(extension).len()).sum()
}

#[test]
fn a_put_whose_gateway_is_killed_or_paused_is_all_or_nothing_and_leaves_no_file() {
    let stages = [Stage::Writing, Stage::Stored];
    let cases = stages
        .into_iter()
        .flat_map(|it| [(it, "KILL"), (it, "STOP")]);
    each(cases, |(stage, signal)| {
        let cluster = Cluster::start(3, FLAGS);
        let (old, new) = (cluster.put("file", 1000, ""), content("new", 3 * STRIPE));
        let gateway = cluster.start_gateway("");
        let put = HeldPut::through(&cluster, cluster.client_of(&gateway), "file");
        put.send(&new);
        cluster.wait_for_drafts(3, STRIPE as u64);
        if stage == Stage::Stored {
            cluster.nodes[0].signal("STOP");
            put.end_body();
            wait_until("two fragments are stored", || {
                files(&cluster, "aside") >= 2 || put.is_answered()
            });
        }
        gateway.signal(signal);
        cluster.nodes[0].signal("CONT");
        cluster.controller.wait_for_log("its leases have ended");
        // This does not wait for a paused gateway to come back.
        wait_until("no fragment is unlisted", || files(&cluster, "aside") == 0);

        gateway.signal("CONT");
        let answer = put.answer(&cluster);
        cluster.wait_until_tidy();
        let read = cluster.run("get file --out -").unwrap().stdout;
        // On a busy machine, the gateway may have gone on without the third node in time.
        match (stage, read == new) {
            (Stage::Stored, true) => {}
            _ => assert!(read == old && answer.is_err(), "{answer:?}"),
        }
        wait_until("no fragment is unlisted", || files(&cluster, "aside") == 0);
        assert!(cluster.status().quarantine.is_empty());
        if signal == "STOP" {
            let mut put = cluster.run(&format!("put - next --url {}", gateway.url()));
            put.write_stdin("it serves again").succeeds();
        }
    });
}

#[test]
fn a_gateway_that_is_told_to_stop_ends_the_put_in_hand() {
    let cluster = Cluster::start(3, FLAGS);
    let mut gateway = cluster.start_gateway("");
    let data = content("file", 3 * STRIPE);
    let put = HeldPut::through(&cluster, cluster.client_of(&gateway), "file");
    put.send(&data);
    cluster.wait_for_drafts(3, STRIPE as u64);
    gateway.signal("TERM");
    wait_until("its port is closed", || {
        TcpStream::connect(gateway.says("http")).is_err()
    });
    put.answer(&cluster).unwrap();
    assert!(gateway.wait_for_exit().success());
    cluster.assert_reads("file", &data);
}

#[test]
fn a_lease_is_renewed_for_as_long_as_its_get_lasts() {
    let cluster = Cluster::start(3, FLAGS);
    let data = cluster.put("file", 4 * STRIPE, "");
    let client = cluster.library_client(&cluster.url()).direct(None).unwrap();
    let (_, chunks) = client.get("file").unwrap();
    cluster.run("rm file").succeeds();
    let lease_time = 3 * Heartbeat::default().silence;
    cluster.idle((lease_time + Duration::from_secs(2)).as_secs_f64());
    assert_eq!(files(&cluster, "frag"), 3);
    assert!(Vec::from_iter(chunks.map(Result::unwrap)).concat() == data);
    wait_until("the fragments are deleted", || files(&cluster, "frag") == 0);
}
