//! A node's public address changes in the middle of its work.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;
use std::time::Instant;
use std::{fs, thread};

use planaria_controller::{NodeState, ObjectState, Route};
use planaria_protocol::Transport;

use super::network::{HUB, Nat, Site, on_the_internet};
use crate::binary::Outcome;
use crate::cluster::{Cluster, Daemon, content, each, transport, wait_until};
use crate::faults::support::{HeldPut, STRIPE};

const FLAGS: &str = "--scheme d-mbr -n 4 -k 2 -d 3 --tau 3 --grace 1h --rebalance off";
/// At this speed the roaming node's transfers last for seconds.
const ROAMER: &str = "--listen 0.0.0.0:7402 --link 500kB/s";
/// A site that has sent this much more is in the middle of a transfer.
const UNDER_WAY: u64 = 100_000;

impl Cluster {
    /// Node 0 moves, and is back with the fragments that it had.
    fn roam(&self, site: &mut Site, during: &str) {
        let fragments = self.wait_for_node_status(0, |_| true).fragments;
        let start = Instant::now();
        site.change_address();
        let address = Some(format!("{}:7402", site.address()));
        let node = self.wait_for_node_status(0, |node| {
            node.address == address && node.state == NodeState::Live
        });
        let (case, time) = (thread::current(), start.elapsed());
        let nat = case.name().unwrap_or_default();
        println!("NAT {nat}: live again {time:.1?} after a move in {during}");
        assert!(node.fragments >= fragments);
        assert_eq!(node.zone, Some(site.address()));
    }
}

#[test]
fn a_node_that_moves_in_a_get_a_put_and_a_repair_keeps_its_fragments_and_fails_nothing() {
    on_the_internet(|| {
        each([Nat::None, Nat::KeepsPorts], |nat| {
            let (mut cluster, mut site) = (Cluster::in_hub(FLAGS), Site::new(nat));
            let in_hub = format!("--listen {HUB}:0 --link 4MB/s");
            cluster.add_nodes_at([&site], ROAMER);
            cluster.add_nodes(3, &in_hub);
            get_while_moving(&cluster, &mut site);
            assert_eq!(cluster.repairs_begun(), 0);

            cluster.add_nodes(1, &in_hub);
            let (put, data) = (HeldPut::begin(&cluster, "put"), content("put", 2 * STRIPE));
            put.send(&data[..STRIPE]);
            wait_until("the put has reached it", || {
                !cluster.nodes[0].files("part").is_empty()
            });
            cluster.roam(&mut site, "a put");
            put.send(&data[STRIPE..]);
            put.answer(&cluster).unwrap();
            cluster.assert_reads("put", &data);

            cluster.run("rm put").succeeds();
            // With k = 3 of 4, a repair of this object cannot do without any holder that is left.
            let narrow = cluster.put("narrow", 3_000_000, "--scheme d-rs -k 3");
            let (before, holders) = (site.sent(), cluster.holders("narrow"));
            assert!(
                holders.contains(&0),
                "a node in a zone of its own is chosen first"
            );
            cluster.lose(holders.into_iter().find(|&holder| holder != 0));
            wait_until("it helps a repair", || site.sent() > before + UNDER_WAY);
            cluster.roam(&mut site, "a repair");
            cluster.wait(|status| status.totals.count(ObjectState::Whole) == status.totals.objects);
            assert!(cluster.holders("narrow").contains(&0));
            cluster.assert_reads("narrow", &narrow);
            assert_eq!(cluster.status().model.departures, 1);
        });
    });
}

#[test]
fn a_node_that_moves_again_while_it_rejoins_is_found_at_its_last_address() {
    // The controller's attempt to dial the node shows only over TCP.
    if transport() != Transport::Tcp {
        return;
    }
    on_the_internet(|| {
        let (mut cluster, mut site) = (Cluster::in_hub(FLAGS), Site::new(Nat::KeepsPorts));
        cluster.add_nodes_at([&site], ROAMER);
        site.change_address();
        let dials = ["-Htn", "state", "syn-sent", "dst", &site.address()];
        wait_until("the controller dials it, before it replies", || {
            let found = Command::new("ss").args(dials).output().unwrap();
            !found.stdout.is_empty()
        });
        cluster.roam(&mut site, "a join");
    });
}

/// Which nodes a get reads is the gateway's choice, so this tries objects until one needs node 0.
fn get_while_moving(cluster: &Cluster, site: &mut Site) {
    for name in (0..20).map(|number| format!("get-{number}")) {
        let data = cluster.put(&name, 1_000_000, "");
        let before = site.sent();
        let has_moved = thread::scope(|scope| {
            let get = scope.spawn(|| cluster.assert_reads(&name, &data));
            let is_read = || site.sent() > before + UNDER_WAY / 4;
            wait_until("the get reads it or ends", || {
                is_read() || get.is_finished()
            });
            let moves = is_read();
            if moves {
                cluster.roam(site, "a get");
            }
            moves
        });
        cluster.run(&format!("rm {name}")).succeeds();
        if has_moved {
            return;
        }
    }
    panic!("no get read from the node");
}

#[test]
fn an_advertised_name_is_looked_up_again_when_it_is_dialled() {
    on_the_internet(|| {
        let (mut cluster, mut site) = (Cluster::in_hub(""), Site::new(Nat::None));
        let (hosts, silent) = (cluster.path("hosts"), site.address());
        site.change_address();
        fs::write(&hosts, format!("{silent} home.test\n")).unwrap();
        restart_with_hosts(&mut cluster.controller, &hosts);
        let words = cluster.node_words("--listen 0.0.0.0:7402");
        let mut node = Daemon::spawn(&cluster.path("node"), &words);
        (node.words).extend(["--advertise", "home.test:7402"].map(Into::into));
        restart_with_hosts(&mut node, &hosts);
        cluster.nodes.push(node);
        let is_at = |host: &str, route| {
            let expected = (Some(format!("{host}:7402")), Some(route));
            cluster.wait_for_node_status(0, |it| (it.address.clone(), it.route) == expected);
        };
        is_at(&silent, Route::DialBack);
        fs::write(&hosts, format!("{silent} home.test\n{HUB} home.test\n")).unwrap();
        is_at(HUB, Route::Direct);
    });
}

/// The daemon gets mounts of its own, where this file is `/etc/hosts`.
fn restart_with_hosts(daemon: &mut Daemon, hosts: &Path) {
    let script = r#"mount --bind "$0" /etc/hosts && exec "$@""#;
    let program = std::mem::replace(&mut daemon.program, "unshare".into());
    let words = ["--mount", "sh", "-c", script].map(OsString::from);
    (daemon.words).splice(..0, words.into_iter().chain([hosts.into(), program.into()]));
    daemon.start();
}
