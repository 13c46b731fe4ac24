//! Timings, pools, traces and real time.

use std::fs;

use super::{SMALL, agrees, count, figure, runs};
use crate::binary::{Outcome, planaria};
use crate::predict;

const QUICK: &str = "--size 1KB --transport memory";

#[test]
fn rates_agree_with_the_model_under_every_timing() {
    for timing in ["fixed", "parallel", "floored", "continuing"] {
        let schemes = if timing == "floored" {
            "d-mbr"
        } else {
            "d-mbr,c-msr,d-mbcr"
        };
        let flags = format!("--scheme {schemes} --timing {timing} --tau 5 --rho 0.05 --cycles 40");
        for run in runs(&format!("{SMALL} {QUICK} {flags}")) {
            assert!(agrees(&run) && run["verified"] == true, "{run}");
            let undisturbed = count(&run, "departures") == 2 * 40;
            assert_eq!(undisturbed, matches!(timing, "fixed" | "parallel"), "{run}");
        }
    }
}

#[test]
fn a_lost_file_is_counted_and_stored_again() {
    let flags = "--scheme c-rs --tau 3 --rho 0.2 --timing continuing --cycles 80";
    let run = &runs(&format!("{SMALL} {QUICK} {flags}"))[0];
    let expected = figure(run, "elapsed") / figure(run, "predicted_mttdl");
    let losses = count(run, "losses") as f64;
    assert!(
        expected > 20.0 && (losses - expected).abs() < 3.0 * expected.sqrt(),
        "{run}"
    );
    assert_eq!(run["verified"], true);
}

#[test]
fn objects_on_one_pool_share_departures_and_repeat_with_the_seed() {
    let flags = format!("{SMALL} {QUICK} --scheme d-mbr --objects 12 --nodes 10 --cycles 240");
    let (run, again) = (&runs(&flags)[0], &runs(&flags)[0]);
    assert_eq!(
        (
            count(run, "cycles"),
            count(run, "objects"),
            count(run, "nodes")
        ),
        (240, 12, 10)
    );
    assert_eq!(
        figure(run, "payload_bytes"),
        (figure(run, "predicted_cycle_bytes") * 240.0).round()
    );
    assert!(agrees(run) && run["verified"] == true, "{run}");
    assert!((figure(run, "elapsed") / figure(again, "elapsed") - 1.0).abs() < 1e-12);
    assert_eq!(run["timeline"], again["timeline"]);
}

#[test]
fn precision_runs_until_the_interval_is_that_tight() {
    let run = &runs(&format!("{SMALL} {QUICK} --scheme d-mbr --precision 12%"))[0];
    let width = run["ci95"][1].as_f64().unwrap() - run["ci95"][0].as_f64().unwrap();
    let half = width / 2.0 / figure(run, "measured_rate");
    assert!((0.09..=0.12).contains(&half), "{run}");
}

#[test]
fn a_sweep_has_a_run_for_each_rho_and_takes_weibull_stays() {
    let runs = runs(&format!(
        "{SMALL} {QUICK} --scheme c-rs --rho 1e-4,1 --churn weibull:0.5 --cycles 5"
    ));
    let settings: Vec<_> = runs
        .iter()
        .map(|run| (figure(run, "rho"), count(run, "tau")))
        .collect();
    assert_eq!(settings, [(1e-4, 3), (1.0, 6)]);
    assert!(
        runs.iter()
            .all(|run| run["churn"] == "weibull:0.5" && run["verified"] == true)
    );
}

#[test]
fn a_trace_is_replayed_from_the_nth_arrival_to_its_end() {
    // Two departures bring a repair, which waits for its second newcomer. One more brings none.
    let rows = "0,add,a\n0,add,b\n0,add,c\n100,add,d\n1000,remove,a\n2000,add,e\n3000,remove,b\n\
                4000,add,f\n5100,remove,c\n";
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.csv");
    fs::write(&trace, rows).unwrap();
    let flags =
        format!("experiment {QUICK} --scheme d-rs -n 4 -k 2 -d 2 --tau 2 --trace-unit s --trace");
    let run = &planaria(&flags).arg(&trace).json()["runs"][0];
    assert_eq!(
        (
            count(run, "cycles"),
            count(run, "departures"),
            count(run, "payload_bytes")
        ),
        (1, 3, 2000)
    );
    assert!((figure(run, "elapsed") - 5000.0).abs() < 1e-6, "{run}");
    assert!(
        (figure(run, "lambda") - 3.0 / 18_300.0).abs() < 1e-12,
        "{run}"
    );
    assert!(
        run["timing"] == "continuing" && run["verified"] == true,
        "{run}"
    );

    let too_wide = planaria("experiment --trace").arg(&trace).fails(2);
    assert!(too_wide.contains("n must be from 2 to 4"), "{too_wide}");
}

#[test]
fn objects_are_stored_on_all_the_nodes_that_arrive_at_one_time() {
    // Objects that were stored once four nodes were present would all be on those that leave.
    let mut rows = String::from_iter((10..26).map(|node| format!("0,add,{node}\n")));
    rows.extend((10..13).map(|node| format!("60000,remove,{node}\n")));
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("trace.csv");
    fs::write(&trace, rows).unwrap();
    let flags = "--scheme d-rs -n 4 -k 2 -d 2 --tau 2 --objects 12 --seed 1";
    let run = &planaria(&format!("experiment {QUICK} {flags} --trace"))
        .arg(&trace)
        .json()["runs"][0];
    assert!(count(run, "losses") <= 2, "{run}");
    assert!((3..=18).contains(&count(run, "departures")), "{run}");
}

#[test]
fn a_trace_of_outages_is_replayed_to_its_end_and_the_command_says_how_it_read_it() {
    let rows = "Box;Von;Bis;Cause\na;01/02/2024;03/02/2024;disk\nb;04/02/2024;05/02/2024;fan\n\
                c;04/02/2024;;fan\nc;06/02/2024;11/02/2024;power\n";
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("outages.csv");
    fs::write(&trace, rows).unwrap();
    let run = |flags: &str| {
        let design = "--scheme d-rs -n 5 -k 2 -d 2 --tau 4 --mu 1/h --json";
        let mut command = planaria(&format!("experiment {QUICK} {design} {flags} --trace"));
        command.arg(&trace);
        command
    };
    let columns = "--trace-columns node=box,down=von,up=bis";
    assert!(run("").fails(2).contains("--trace-columns"));
    assert!(run(columns).fails(2).contains("--trace-dates"));
    let printed = run(&format!("{columns} --trace-dates dmy --nodes 8")).succeeds();
    for understood in [
        "outages",
        "8 nodes",
        "3 departures in 10 d",
        "largest burst is 2",
    ] {
        assert!(printed.stderr.contains(understood), "{}", printed.stderr);
    }
    let run = &serde_json::from_str::<serde_json::Value>(&printed.stdout).unwrap()["runs"][0];
    assert!(
        (figure(run, "elapsed") / 864_000.0 - 1.0).abs() < 1e-9,
        "{run}"
    );
    assert!(
        run["caveat"]
            .as_str()
            .unwrap()
            .contains("the trace's bursts"),
        "{run}"
    );
}

#[test]
fn under_bursts_rates_and_losses_agree_with_the_burst_chain_and_not_with_single_departures() {
    let design = "-n 5 -k 2 -d 3 --scheme d-mbr,c-msr --tau 3 --rho 0.02";
    let runs = runs(&format!(
        "{design} {QUICK} --burst 3 --nodes 7 --cycles 100"
    ));
    let alone = predict::rows(&format!("{design} --timing continuing"));
    let chain = predict::rows(&format!("{design} --burst 3 --nodes 7"));
    assert_eq!(runs.len(), 2);
    for (run, (alone, chain)) in runs.iter().zip(alone.iter().zip(&chain)) {
        assert!(
            agrees(run) && run["churn"] == "burst:3" && run["verified"] == true,
            "{run}"
        );
        assert_eq!(run["predicted_mttdl"], chain["mttdl"]);
        let is_likely = |row| {
            let expected = figure(run, "elapsed") / figure(row, "mttdl");
            (count(run, "losses") as f64 - expected).abs() < 3.0 * expected.sqrt()
        };
        assert!(is_likely(chain) && !is_likely(alone), "{run}");
    }
}

#[test]
fn processes_are_killed_in_real_time_and_compared_at_the_measured_mu() {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!(
        "experiment --backend process {SMALL} --scheme d-mbr --tau 5 --lambda 0.4 --size 30KB --cycles 6"
    );
    let results = planaria(&flags).env("TMPDIR", folder.path()).json();
    let run = &results["runs"][0];
    assert!(
        results["clock"] == "real" && run["timing"] == "continuing",
        "{results}"
    );
    assert!(
        count(run, "cycles") == 6 && count(run, "departures") >= 12,
        "{run}"
    );
    let repaired = (6 - count(run, "losses")) as f64;
    assert!(
        (figure(run, "mu") * figure(run, "measured_repair_time") * 6.0 / repaired - 1.0).abs()
            < 1e-9,
        "{run}"
    );
    assert!(
        count(run, "wire_bytes") > count(run, "payload_bytes") && run["verified"] == true,
        "{run}"
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
