//! Defaults that do not fit what a user gave.

use serde_json::{Value, json};

use crate::binary::Outcome;
use crate::cluster::Cluster;

/// The n, k, d and τ that an object gets.
#[track_caller]
fn put(cluster: &Cluster, words: &str) -> Value {
    let mut put = cluster.run(&format!("put - {words}"));
    let object = put.write_stdin("data").json();
    json!([object["n"], object["k"], object["d"], object["tau"]])
}

#[test]
fn a_controller_a_put_and_a_bucket_need_no_d() {
    let cluster = Cluster::start(9, "--scheme d-rs -n 9 -k 6");
    assert_eq!(put(&cluster, "plain"), json!([9, 6, 8, 8]));
    assert_eq!(put(&cluster, "narrow -n 5 -k 3"), json!([5, 3, 4, 4]));
    cluster.run("bucket set box -n 6").succeeds();
    assert_eq!(put(&cluster, "box/file"), json!([6, 4, 5, 5]));
}

#[test]
fn a_controllers_threshold_and_timing_give_way_to_a_put_that_they_do_not_fit() {
    let flags = "-n 6 -k 2 -d 4 --tau 4 --start-chance 5:0.5 --timing floored";
    let cluster = Cluster::start(6, flags);
    assert_eq!(put(&cluster, "plain"), json!([6, 2, 4, 4]));
    assert_eq!(put(&cluster, "narrow -n 4 -d 3"), json!([4, 2, 3, 3]));
    assert_eq!(put(&cluster, "central --scheme c-rs"), json!([6, 2, 4, 4]));
    assert_eq!(
        put(&cluster, "lazy --scheme d-mbcr --tau 3"),
        json!([6, 2, 3, 3])
    );
}

#[test]
fn a_buckets_options_give_way_to_a_put_that_they_do_not_fit() {
    let cluster = Cluster::start(6, "-n 3 -k 2 -d 2");
    let flags = "-n 6 -k 2 -d 5 --tau 5 --min-fragments 6";
    cluster.run(&format!("bucket set box {flags}")).succeeds();
    assert_eq!(put(&cluster, "box/plain"), json!([6, 2, 5, 5]));
    assert_eq!(put(&cluster, "box/narrow -n 4"), json!([4, 2, 3, 3]));
}
