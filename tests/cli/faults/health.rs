//! Nodes that run and cannot do their job, or do it slowly. They are named, and not relied on.

use planaria_controller::{NodeStatus, ObjectState, Options, Route};

use super::support::store;
use crate::binary::Outcome;
use crate::cluster::{Cluster, Daemon, content, wait_until};

const FLAGS: &str = "-n 4 -k 2 -d 3 --tau 3";
/// Nothing listens on this port of loopback.
const CLOSED: &str = "--advertise 127.0.0.1:1";

impl Cluster {
    #[track_caller]
    pub(super) fn wait_for_node_status(
        &self,
        node: usize,
        holds: impl Fn(&NodeStatus) -> bool,
    ) -> NodeStatus {
        let is_it = |it: &NodeStatus| it.id == self.nodes[node].says("id") && holds(it);
        let status = self.wait(|status| status.nodes.iter().any(is_it));
        status.nodes.into_iter().find(is_it).unwrap()
    }

    /// Waits until the status, its text and the log all say this of a node.
    #[track_caller]
    fn wait_for_problem(&self, node: usize, words: &str) -> NodeStatus {
        let id = self.nodes[node].says("id");
        let status =
            self.wait_for_node_status(node, |it| it.problem.iter().any(|p| p.contains(words)));
        let tells = |text: String| {
            text.lines()
                .any(|line| line.contains(id) && line.contains(words))
        };
        assert!(tells(self.run("status").succeeds().stdout));
        wait_until("it is logged", || tells(self.controller.log()));
        status
    }

    fn restart_with(&mut self, node: usize, flags: &str) {
        self.nodes[node]
            .words
            .extend(flags.split(' ').map(Into::into));
        self.nodes[node].start();
    }

    /// Kills a node, which departs at once however long the grace is.
    fn depart_now(&mut self, node: usize) {
        self.runtime
            .block_on(self.client.waive_grace(600.0))
            .unwrap();
        self.depart(&[node]);
    }
}

#[test]
fn a_node_that_cannot_be_dialled_stores_and_helps_by_dialling_back() {
    let mut cluster = Cluster::start(3, &format!("{FLAGS} --grace 1h --relay off"));
    cluster.add_nodes(1, CLOSED);
    let node = cluster.wait_for_node_status(3, |_| true);
    let expected = (Some(Route::DialBack), Some(false), None);
    assert_eq!((node.route, node.reachable, node.problem), expected);
    (cluster.controller).wait_for_log("cannot be dialled at 127.0.0.1:1");
    let data = cluster.put("file", 20_000, "-k 3");

    cluster.add_nodes(1, "");
    cluster.depart_now(0);
    cluster.wait_until_tidy();
    assert_eq!(cluster.status().repair.failed, 0);
    assert!(!cluster.controller.log().contains("salvaging"));
    cluster.nodes[1].kill();
    cluster.assert_reads("file", &data);
}

#[test]
fn nodes_that_cannot_reach_each_other_are_repaired_through_the_gateway() {
    let mut cluster = Cluster::start(0, &format!("{FLAGS} --grace 1h --relay off"));
    cluster.add_nodes(5, CLOSED);
    let data = cluster.put("file", 20_000, "");
    cluster.depart_now(cluster.holders("file")[0]);
    cluster.wait_until_tidy();
    cluster.controller.wait_for_log("salvaging");
    assert_eq!(cluster.status().repair.failed, 0);
    cluster.assert_reads("file", &data);
}

#[test]
fn a_copy_of_a_running_node_is_kept_out_and_takes_over_when_the_original_stops() {
    let mut cluster = Cluster::start(4, &format!("{FLAGS} --grace 1h"));
    let data = cluster.put("file", 20_000, "");
    let (original, folder) = (&cluster.nodes[0], cluster.path("copy"));
    let copied = std::process::Command::new("cp")
        .arg("-a")
        .args([&original.data, &folder])
        .status();
    assert!(copied.unwrap().success());
    let copy = Daemon::spawn(
        &folder,
        &original.words.join(" ".as_ref()).to_string_lossy(),
    );
    cluster.wait_for_problem(0, &format!("a second process at {}", copy.says("listen")));
    copy.wait_for_log("has the same key");

    // Puts and repairs reach the original, however often the copy connects.
    let later = cluster.put("later", 20_000, "");
    cluster.add_nodes(1, "");
    cluster.depart_now(1);
    cluster.wait_until_tidy();
    assert_eq!(cluster.status().repair.failed, 0);
    assert_eq!(cluster.controller.log().matches("node joined").count(), 5);

    cluster.nodes[0].kill();
    let address = Some(copy.says("listen"));
    cluster.wait(|status| {
        status
            .nodes
            .iter()
            .any(|node| node.address.as_deref() == address)
    });
    cluster.assert_reads("file", &data);
    cluster.assert_reads("later", &later);
}

#[test]
fn a_node_that_keeps_dropping_out_is_named_and_passed_over() {
    let mut cluster = Cluster::start(5, &format!("{FLAGS} --grace 1h --heartbeat-timeout 60s"));
    for joins in 6..9 {
        cluster.nodes[0].start();
        let joined = || cluster.controller.log().matches("node joined").count() == joins;
        wait_until("it is back", joined);
    }
    for name in ["a", "b", "c", "d", "e", "f"] {
        cluster.put(name, 100, "");
    }
    assert_eq!(cluster.nodes[0].files("frag").len(), 0);
    cluster.wait_for_problem(0, "keeps losing its session");
}

/// At this speed a repair in these tests keeps moving, and does not end while the test waits.
const CRAWL: &str = "--link 8kB/s";

#[test]
fn a_repair_does_without_a_slow_helper_when_k_others_are_fast() {
    let mut cluster = Cluster::start(4, &format!("{FLAGS} --grace 1h"));
    cluster.put("file", 6_000_000, "");
    cluster.restart_with(0, CRAWL);
    cluster.add_nodes(1, "");
    cluster.wait_until_tidy();
    cluster.depart_now(1);
    cluster.wait_until_tidy();
    cluster.wait_for_problem(0, "far slower");
}

#[test]
fn repairs_that_must_wait_for_a_slow_holder_hold_up_no_others() {
    let mut cluster = Cluster::start(3, "--scheme d-rs -n 3 -k 2 -d 2 --tau 2 --grace 1h");
    // These are more than a node takes part in at once, and are all nearer loss than the last.
    for name in (0..10).map(|number| number.to_string()) {
        let (options, data) = (Options::default(), content(&name, 400_000));
        cluster
            .runtime
            .block_on(store(&cluster.client, &name, &options, data))
            .unwrap();
    }
    cluster.add_nodes(1, "");
    cluster.put("safer", 400_000, "-n 4 -d 3 --tau 3");
    cluster.restart_with(0, CRAWL);
    cluster.add_nodes(1, "");
    cluster.wait_until_tidy();
    cluster.depart_now(1);
    cluster.wait_for_state("safer", ObjectState::Whole);
    cluster.wait_for_state("0", ObjectState::Repairing);
}
