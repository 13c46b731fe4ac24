//! The placement rule and what it learned, in saved results and reports.

use std::fs;

use serde_json::Value;

use super::{SMALL, count, runs};
use crate::binary::{Outcome, planaria};

const CURVE: &str = "The learned survival curve";

fn flags() -> String {
    format!("{SMALL} --scheme d-mbr --tau 5 --nodes 14 --churn weibull:4 --cycles 15 --size 100")
}

#[test]
fn daemons_and_the_simulation_learn_the_same_and_place_alike() {
    let real = &runs(&format!("{} --transport memory", flags()))[0];
    let simulated = &runs(&format!("{} --backend simulated", flags()))[0];
    assert_eq!(real["placement"], "lifetime");
    assert_eq!(real["learned_stays"]["exponential"], false);
    assert!(count(&real["learned_stays"], "departures") > count(real, "departures"));
    for field in ["placement", "learned_stays", "elapsed", "departures"] {
        assert_eq!(real[field], simulated[field], "{field}");
    }
}

#[test]
fn a_report_shows_the_rule_and_the_curve_unless_the_results_predate_them() {
    let folder = tempfile::tempdir().unwrap();
    let (at, saved) = (folder.path().display(), folder.path().join("saved.json"));
    let command = format!("experiment {} --backend simulated --placement age", flags());
    planaria(&format!("{command} --out {at}/saved.json")).succeeds();
    let report = || {
        planaria(&format!("report {at}/saved.json --out {at}/report.html")).succeeds();
        fs::read_to_string(folder.path().join("report.html")).unwrap()
    };
    let html = report();
    assert!(html.contains("placement by age") && html.contains(CURVE));

    let mut results: Value = serde_json::from_slice(&fs::read(&saved).unwrap()).unwrap();
    let run = results["runs"][0].as_object_mut().unwrap();
    run.retain(|field, _| field != "placement" && field != "learned_stays");
    fs::write(&saved, results.to_string()).unwrap();
    let html = report();
    assert!(!html.contains("placement by") && !html.contains(CURVE));
}

#[test]
fn the_report_of_a_prediction_shows_what_its_replay_learned() {
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().display();
    let stays = (0..60).map(|node| format!("{node},{},{}\n", node * 60, node * 60 + 500));
    let trace = String::from("node,start,end\n") + &String::from_iter(stays);
    fs::write(folder.path().join("trace.csv"), trace).unwrap();
    let design = "--scheme d-rs -n 3 -k 1 -d 1 --tau 2 --objects 2";
    let trace = format!("--trace {at}/trace.csv --trace-unit s --trace-range ..59min --mu 1/s");
    planaria(&format!(
        "predict {trace} {design} --report {at}/report.html"
    ))
    .succeeds();
    let html = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(html.contains(CURVE) && html.contains("prefers the nodes"));
}
