//! Processes that stop without dying, and a controller that is cut off.

use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use planaria_controller::{Happening, NodeState, ObjectState};

use super::relay::relay;
use super::support::{HeldPut, STRIPE, fetch};
use crate::cluster::{Cluster, content, each, wait_until};

const FLAGS: &str = "--scheme d-mbr -n 4 -k 2 -d 3 --tau 3 --grace 0 --heartbeat-timeout 3s";
/// The heartbeat timeout, and twice as long again for a busy machine. The next things that would end the
/// wait are the repair's stall timer at 12 s, and a stream's patience at 30 s.
const STATED: Duration = Duration::from_secs(3 + 6);

#[derive(Clone, Copy, Debug)]
enum Stalled {
    InAGet,
    InAPut,
    Helper,
    Newcomer,
}

#[test]
fn a_stalled_node_holds_nothing_up_for_longer_than_the_heartbeat_timeout() {
    use Stalled::*;
    each([InAGet, InAPut, Helper, Newcomer], |case| {
        let mut cluster = Cluster::start(4, FLAGS);
        let mut data = cluster.put("file", 100_000, "");
        let holders = cluster.holders("file");
        let put = matches!(case, InAPut).then(|| HeldPut::begin(&cluster, "file"));
        cluster.wait_for_drafts(put.as_ref().map_or(0, |_| 4), 0);
        cluster.add_nodes(1, "");
        let stalled = if let Newcomer = case { 4 } else { holders[0] };
        cluster.nodes[stalled].signal("STOP");
        // Only the wait for the stalled node is timed, and not the work that is left after it.
        let start = Instant::now();
        let released = |cluster: &Cluster| {
            wait_until("the stalled node is given up on", || {
                let log = cluster.controller.log();
                log.contains("its session ended") || cluster.status().repair.failed > 0
            });
            println!("{case:?}: {:.2?}", start.elapsed());
            assert!(start.elapsed() < STATED, "{:?}", start.elapsed());
        };
        if let Some(put) = put {
            // More than the queues and the stream's window can take up.
            data = content("new", 5 * STRIPE);
            put.send(&data);
            released(&cluster);
            put.answer(&cluster).unwrap();
        } else if let InAGet = case {
            // A get turns to another node without waiting for the heartbeat timeout.
            let fetched = cluster.runtime.block_on(fetch(&cluster.client, "file"));
            assert!(fetched.unwrap() == data);
            println!("{case:?}: {:.2?}", start.elapsed());
            assert!(start.elapsed() < STATED, "{:?}", start.elapsed());
        } else {
            cluster.depart(&holders[1..2]);
            released(&cluster);
            cluster.add_nodes(1, "");
            cluster.wait_for_state("file", ObjectState::Whole);
        }
        cluster.nodes[stalled].signal("CONT");
        cluster.wait_until_tidy();
        cluster.assert_reads("file", &data);
    });
}

/// Waits until every node has given up on the controller, which takes two heartbeat timeouts.
fn wait_until_deserted(cluster: &Cluster) {
    wait_until("every node has lost the controller", || {
        let mut logs = cluster.nodes.iter().map(|node| node.log());
        logs.all(|log| log.contains("lost the controller"))
    });
}

fn assert_no_storm(cluster: &Cluster, data: &[u8]) {
    wait_until("every node has joined again", || {
        let mut logs = cluster.nodes.iter().map(|node| node.log());
        logs.all(|log| log.matches("joined the").count() > 1)
    });
    cluster.wait_until_tidy();
    cluster.assert_reads("file", data);
    let departures = cluster.status().model.departures;
    let losses = cluster.times("file", Happening::Lost);
    assert_eq!((departures, losses, cluster.repairs_begun()), (0, 0, 0));
}

#[test]
fn a_controller_that_was_paused_declares_nobody_departed() {
    let cluster = Cluster::start(6, FLAGS);
    let data = cluster.put("file", 1000, "");
    cluster.controller.signal("STOP");
    wait_until_deserted(&cluster);
    cluster.controller.signal("CONT");
    assert_no_storm(&cluster, &data);
}

#[test]
fn a_controller_that_was_cut_off_declares_nobody_departed() {
    let mut cluster = Cluster::start(0, FLAGS);
    let cable = Arc::new(RwLock::new(()));
    let relay = relay(cluster.controller.says("listen"), cable.clone());
    cluster.controller.announced["listen"] = relay.into();
    cluster.add_nodes(6, "");
    let data = cluster.put("file", 1000, "");
    let cut = cable.write().unwrap();
    cluster.wait(|status| status.nodes.iter().all(|n| n.state != NodeState::Live));
    wait_until_deserted(&cluster);
    drop(cut);
    assert_no_storm(&cluster, &data);
}
