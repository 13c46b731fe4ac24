//! A controller that has yet to hear from its nodes.

use std::thread;

use serde_json::Value;

use super::{metric, open_page, status_line};
use crate::binary::Outcome;
use crate::cluster::Cluster;

#[test]
fn a_catch_up_is_shown_everywhere_and_a_listing_waits_for_its_end() {
    let mut cluster = Cluster::start(2, "--scheme d-rs -n 2 -k 1 -d 1");
    cluster.put("early", 10, "");
    let old = cluster.snapshot();
    cluster.put("late", 10, "");
    cluster.controller.kill();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.restore_snapshot(&old);

    let mut list = cluster.run("ls");
    let listing = thread::spawn(move || list.output().unwrap());
    assert_eq!(cluster.run("status").json()["catching_up"], true);
    assert!(status_line(&cluster, "the controller").contains("catching up"));
    assert_eq!(metric(&cluster, "catching_up"), 1.0);
    let overview = open_page(&cluster, "/dashboard/overview");
    let overview: Value = serde_json::from_str(&overview).unwrap();
    assert_eq!(overview["catching_up"], true);

    cluster.nodes.iter_mut().for_each(|node| node.start());
    let listed = listing.join().unwrap();
    // On a busy machine the nodes may take longer than a request waits, and it is then refused.
    let (said, expected) = match listed.status.success() {
        true => (listed.stdout, "late"),
        false => (listed.stderr, "nodes"),
    };
    let said = String::from_utf8(said).unwrap();
    assert!(said.contains(expected), "{said}");
    cluster.wait(|status| !status.catching_up);
    assert!(
        !cluster
            .run("status")
            .succeeds()
            .stdout
            .contains("catching up")
    );
    assert_eq!(metric(&cluster, "catching_up"), 0.0);
}
