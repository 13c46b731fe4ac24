//! What the estimates and the predictions are said to rest on.

use planaria_controller::ObjectState;
use serde_json::json;

use super::{metric, status_line};
use crate::binary::Outcome;
use crate::cluster::Cluster;

const FLAGS: &str = "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --grace 0";

/// Has a holder of `file` depart, and waits for the repair.
fn lose_a_fragment(cluster: &mut Cluster) {
    cluster.depart(&cluster.holders("file")[..1]);
    cluster.wait_for_state("file", ObjectState::Whole);
}

#[test]
fn two_departures_are_named_as_the_evidence_and_give_no_figure_for_losses() {
    let mut cluster = Cluster::start(5, FLAGS);
    cluster.put("file", 1000, "");
    (0..2).for_each(|_| lose_a_fragment(&mut cluster));
    assert_eq!(
        status_line(&cluster, "losses"),
        "losses   too early to tell, from 2 departures and 2 repairs"
    );
    assert!(status_line(&cluster, "λ").ends_with("from 2 departures"));
    assert!(status_line(&cluster, "μ").ends_with("from 2 repairs"));
    assert!(status_line(&cluster, "traffic").ends_with("predicted provisionally"));
    assert_eq!(metric(&cluster, "predictions_provisional"), 1.0);

    cluster.restart();
    let basis = json!({"departures": 2, "repairs": 2, "predicted_objects": 1,
        "unpredicted_objects": 0, "provisional": true});
    assert_eq!(cluster.run("status").json()["model"]["basis"], basis);
}

#[test]
fn a_large_put_is_left_out_of_the_predictions_and_takes_nothing_from_them() {
    let mut cluster = Cluster::start(6, &format!("{FLAGS} --lambda 1/d"));
    cluster.put("file", 1000, "");
    (0..3).for_each(|_| lose_a_fragment(&mut cluster));
    let figures =
        |cluster: &Cluster| ["losses_per_year", "predicted_rate"].map(|it| metric(cluster, it));
    let before = figures(&cluster);
    assert!(before.iter().all(|&figure| figure > 0.0), "{before:?}");

    cluster.put("large", 3_000_000, "");
    assert_eq!(figures(&cluster), before);
    assert_eq!(metric(&cluster, "unpredicted_objects"), 1.0);
    let losses = status_line(&cluster, "losses");
    let caveat = "a year, by the model, from 3 repairs, leaving out 1 object";
    assert!(losses.contains(caveat), "{losses}");
    assert!(status_line(&cluster, "λ").ends_with("as given"));
}

#[test]
fn a_cluster_that_has_seen_nothing_predicts_nothing() {
    let mut cluster = Cluster::start(0, FLAGS);
    cluster.add_nodes(1, "--capacity 1");
    let status = cluster.status();
    let predictions = (status.model.losses_per_year, status.repair.predicted_rate);
    assert_eq!(predictions, (None, None));
    assert!(status_line(&cluster, "losses").contains("unknown until"));
    assert_eq!(metric(&cluster, "highest_fill"), 1.0);
}
