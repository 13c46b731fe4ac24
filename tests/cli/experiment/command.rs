//! What the command prints, writes and refuses.

use std::fs;

use serde_json::Value;

use super::{SMALL, count, figure, runs};
use crate::binary::{Outcome, planaria};

#[test]
fn by_default_each_strategy_runs_at_its_best_threshold_beside_the_baseline() {
    let results = planaria("experiment --cycles 2").json();
    assert_eq!(
        (&results["backend"], &results["clock"]),
        (&"embedded".into(), &"warp".into())
    );
    assert_eq!(results["file_bytes"], 4 << 20);
    let runs = results["runs"].as_array().unwrap();
    let designs: Vec<_> = runs
        .iter()
        .map(|run| (run["scheme"].as_str().unwrap(), count(run, "tau")))
        .collect();
    assert_eq!(
        designs,
        [("d-mbr", 25), ("c-msr", 20), ("d-mbcr", 25), ("d-rs", 29)]
    );
    for (run, known) in runs.iter().zip([2.251, 3.649, 2.153, 29.910]) {
        let in_files = figure(run, "predicted_rate") / figure(run, "coded_bytes") / 1e-4;
        assert!((in_files - known).abs() < 1e-3, "{run}");
        assert_eq!(
            figure(run, "measured_rate"),
            figure(run, "payload_bytes") / figure(run, "elapsed")
        );
    }
}

#[test]
fn the_table_gives_the_seed_and_the_seed_gives_the_same_departures() {
    let flags = format!("{SMALL} --size 3KB --cycles 4");
    let table = planaria(&format!("experiment {flags}")).succeeds().stdout;
    for expected in [
        "overhead",
        "95% interval",
        "saving",
        "baseline",
        "whole",
        "3,000",
    ] {
        assert!(table.contains(expected), "{table}");
    }
    let seed = table.lines().next().unwrap().rsplit(' ').next().unwrap();
    let measured = |table: &str| -> Vec<Vec<String>> {
        let rows = table.lines().filter(|row| row.ends_with("whole"));
        // Up to the rates. Wire bytes vary with how frames happen to be cut.
        rows.map(|row| row.split_whitespace().take(11).map(Into::into).collect())
            .collect()
    };
    let again = planaria(&format!("experiment {flags} --seed {seed} --jobs 1"))
        .succeeds()
        .stdout;
    assert_eq!(
        (measured(&table).len(), measured(&table)),
        (4, measured(&again))
    );
    assert_ne!(
        runs(&flags)[0]["elapsed"],
        planaria(&format!("experiment {flags} --seed 2")).json()["runs"][0]["elapsed"]
    );
}

#[test]
fn a_saving_stands_beside_the_mttdl_and_a_risky_threshold_gets_predicts_warning() {
    let flags = format!("{SMALL} --scheme c-msr,d-rs");
    let run =
        |more| planaria(&format!("experiment {flags} --size 3KB --cycles 1 {more}")).succeeds();
    let predicted = planaria(&format!("predict {flags}")).succeeds().stderr;
    assert!(predicted.contains("likely to lose the file") && run("").stderr.contains(&predicted));
    assert!(!run("--min-mttdl 1y").stderr.contains("warning"));

    let table = run("--tau 3,6").stdout;
    assert!(
        ["overhead", "saving", "MTTDL"]
            .iter()
            .all(|heading| table.contains(heading))
    );
    let rows = crate::predict::rows(&format!("{flags} --tau 3"));
    let mttdl = planaria_model::units::format_duration(figure(&rows[0], "mttdl"));
    let row = table.lines().find(|row| row.starts_with("c-msr")).unwrap();
    assert!(row.contains('%') && row.contains(&mttdl), "{table}");
}

#[test]
fn results_go_to_json_csv_and_a_report_and_replace_nothing_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let flags =
        "--out out.json --cycles-csv cycles.csv --report report.html --recovered back --csv";
    let run = |more| {
        let mut command = planaria(&format!(
            "experiment {SMALL} --size 3KB --cycles 3 --seed 1 {more}"
        ));
        command.current_dir(folder.path());
        command
    };
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(run(flags).succeeds().stdout.lines().count(), 1 + 4);
    assert_eq!(read("cycles.csv").lines().count(), 1 + 4 * 3);
    assert!(read("report.html").contains("<svg"));
    let saved: Value = serde_json::from_str(&read("out.json")).unwrap();
    assert!(
        saved["interrupted"] == false && saved["runs"][3]["cycles"] == 3,
        "{saved}"
    );

    // The recovered file may replace its own twin, and cycles may replace cycles, and nothing else.
    run("--recovered back --cycles-csv cycles.csv --scheme d-rs").succeeds();
    assert_eq!(read("cycles.csv").lines().count(), 1 + 3);
    fs::write(folder.path().join("mine"), "mine").unwrap();
    for flag in [
        "--recovered mine",
        "--out mine",
        "--cycles-csv mine",
        "--report mine",
    ] {
        assert!(run(flag).fails(2).contains("--force"), "{flag}");
        assert_eq!(read("mine"), "mine");
    }
    run("--out mine --force").succeeds();
    assert!(read("mine").contains("runs"));
}

#[test]
fn bad_parameters_get_one_line_that_gives_the_valid_range() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("empty"), "").unwrap();
    for (flags, expected) in [
        ("-k 26 -d 25", "from 26 to 29"),
        ("--tau 30", "from 20 to 29"),
        ("--scheme d-mbcr -d 25 --tau 24", "from 25 to 29"),
        ("--lambda 0", "greater than 0"),
        ("--lambda -1", "greater than 0"),
        ("--lambda NaN", "greater than 0"),
        ("--scheme raid", "d-rs, d-msr"),
        ("missing", "1 byte or more"),
        ("empty", "1 byte or more"),
        (".", "not a regular file"),
        ("--size 0", "1 byte or more"),
        ("--size 1PB", "from 1 to"),
        ("--cycles 0", "from 1 to"),
        ("--precision 0", "from 0.1% to 50%"),
        ("-n 30 --nodes 29", "30 or more"),
        ("--churn weibull:0", "from 0.1 to 100"),
        ("--backend process --transport memory", "tcp or quic"),
        ("--backend process --timing fixed", "must be continuing"),
        ("--timing floored --objects 2", "--objects 1"),
        (
            "--scheme d-mbr --timing floored --tau 20 --rho 100",
            "lower --rho",
        ),
        ("--recovered no/such/folder", "cannot write"),
    ] {
        let error = planaria(&format!("experiment {flags}"))
            .current_dir(folder.path())
            .fails(2);
        assert!(error.contains(expected), "{flags}: {error}");
    }
}
