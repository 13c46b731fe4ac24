//! `predict --trace`, `plan --trace` and the report of a trace, on traces that are made here.

mod capacity;
mod verdicts;

use std::fs;

use assert_cmd::Command;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use serde_json::Value;
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::predict::figure;

const HOUR: u64 = 3600;
const NO_MARGINS: &str = "--pool-margin 0 --burst-margin 0";
const YEAR: f64 = 365.25 * 86_400.0;

/// A folder that holds one trace, with times in seconds.
struct Trace(TempDir);

impl Trace {
    fn new(rows: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("trace.csv"), rows).unwrap();
        Self(folder)
    }

    /// Each hour for 60 hours, `burst` of 16 nodes are replaced by new ones.
    fn of_bursts(burst: usize) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        let mut rows = String::from_iter((0..16).map(|node| format!("0,add,{node}\n")));
        let (mut pool, mut names) = (Vec::from_iter(0..16), 16..);
        for time in (1..=60).map(|hour| hour * HOUR) {
            for _ in 0..burst {
                let node = pool.swap_remove(random.next_u32() as usize % pool.len());
                rows += &format!("{time},remove,{node}\n");
            }
            for node in names.by_ref().take(burst) {
                rows += &format!("{time},add,{node}\n");
                pool.push(node);
            }
        }
        Self::new(&rows)
    }

    /// Each day, the next of eight nodes is down for 50 minutes.
    fn of_outages() -> Self {
        let outage = |day: u64| {
            format!(
                "{},{},{}\n",
                day % 8,
                day * 24 * HOUR,
                day * 24 * HOUR + 3000
            )
        };
        Self::new(&format!(
            "node,down,up\n{}",
            String::from_iter((1..=24).map(outage))
        ))
    }

    /// Eight nodes, which depart `leaving` one by one from the fifth hour on, with no replacement.
    fn of_decline(leaving: u64) -> Self {
        let mut rows = String::from_iter((0..8).map(|node| format!("0,add,{node}\n")));
        rows.extend((0..leaving).map(|node| format!("{},remove,{node}\n", (5 + node) * HOUR)));
        Self::new(&rows)
    }

    fn run(&self, words: &str) -> Command {
        let mut command = planaria(&format!("{words} --trace trace.csv --trace-unit s"));
        command.current_dir(self.0.path());
        command
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }
}

fn is_near(value: f64, expected: f64, share: f64) -> bool {
    (value / expected - 1.0).abs() <= share
}

#[test]
fn predict_gives_the_chain_of_the_traces_bursts_and_a_replay_that_counts_its_losses() {
    let design = "--scheme c-msr -n 6 -k 3 -d 3 --tau 3 --mu 1/min";
    let trace = Trace::of_bursts(4);
    let printed = (trace.run(&format!("predict {design} --objects 20 --json"))).succeeds();
    assert!(
        printed.stderr.contains("the largest burst is 4"),
        "{}",
        printed.stderr
    );
    let document: Value = serde_json::from_str(&printed.stdout).unwrap();
    let facts = ["nodes", "departures", "seconds"].map(|name| figure(&document["trace"], name));
    assert_eq!(facts, [256.0, 240.0, 60.0 * 3600.0]);
    assert!(is_near(
        figure(&document["trace"], "lambda"),
        0.25 / 3600.0,
        1e-9
    ));

    let row = &document["rows"][0];
    let chain = &crate::predict::rows(&format!("{design} --lambda 1/4h --burst 4 --nodes 16"))[0];
    for name in ["rate", "mttdl"] {
        assert!(
            is_near(figure(row, name), figure(chain, name), 1e-9),
            "{row}"
        );
    }
    let (replay, losses) = (&row["replay"], figure(row, "losses"));
    assert!(
        is_near(figure(replay, "rate"), figure(row, "rate"), 0.2),
        "{row}"
    );
    assert!(is_near(figure(replay, "losses"), losses, 0.2), "{row}");
    assert!(figure(row, "paper_losses") < losses / 10.0, "{row}");
}

#[test]
fn a_grace_saves_repairs_only_where_nodes_return_and_always_costs_durability() {
    let trace = Trace::of_outages();
    let row = |more: &str| {
        let design = "--scheme d-rs -n 4 -k 2 -d 2 --tau 3 --mu 1/min --nodes 8 --objects 8";
        trace.run(&format!("predict {design} {more}")).json()["rows"][0].clone()
    };
    let [prompt, wiped, patient] = ["--returns", "--grace 1h", "--returns --grace 1h"].map(row);
    let rates = [&prompt, &wiped, &patient].map(|row| figure(&row["replay"], "rate"));
    assert!(
        rates[0] > 0.0 && rates[1] > 0.0 && rates[2] == 0.0,
        "{rates:?}"
    );
    assert!(figure(&patient, "mttdl") < figure(&prompt, "mttdl") / 100.0);
}

#[test]
fn a_design_that_the_chain_passes_and_the_replay_loses_does_not_meet_the_floor() {
    let design = "--scheme d-rs -n 6 -k 3 -d 3 --tau 5 --mu 1/s --min-mttdl 1y --objects 4";
    let document = Trace::of_decline(6)
        .run(&format!("predict {design}"))
        .json();
    let row = &document["rows"][0];
    assert!(figure(row, "mttdl") > YEAR && figure(&row["replay"], "losses") >= 1.0);
    assert!(
        row["meets_floor"] == false && row["optimal"] == false,
        "{row}"
    );
    assert!(document["warnings"].to_string().contains("in the replay"));
}

#[test]
fn a_mix_is_replayed_between_its_two_thresholds_and_csv_has_the_replay_as_columns() {
    let trace = Trace::of_bursts(1);
    let rates = |more: &str| {
        let design = "--scheme c-msr -n 8 -k 4 -d 4 --mu 1/min --objects 20 --csv";
        let csv = trace
            .run(&format!("predict {design} {more}"))
            .succeeds()
            .stdout;
        let mut lines = csv.lines().map(|line| Vec::from_iter(line.split(',')));
        let column = lines
            .next()
            .unwrap()
            .iter()
            .position(|it| *it == "replay_rate");
        Vec::from_iter(lines.map(|row| row[column.unwrap()].parse::<f64>().unwrap()))
    };
    let (plain, mixed) = (rates("--tau 5,7"), rates("--tau 5 --start-chance 7:0.7")[0]);
    assert!(
        plain[0] * 1.1 < mixed && mixed * 1.1 < plain[1],
        "{plain:?} {mixed}"
    );
}

#[test]
fn a_plan_keeps_the_floor_by_both_methods_and_predict_agrees_with_its_flags() {
    let trace = Trace::of_bursts(3);
    let conditions = "--mu 1/min --min-mttdl 1y --objects 6";
    let limits = format!("--scheme d-mbr,c-msr --nodes 10 --max-overhead 3 {NO_MARGINS}");
    let plan = || trace.run(&format!("plan {conditions} {limits}"));
    let document = plan().json();
    let rows = document["rows"].as_array().unwrap();
    let replayed = |row: &Value| figure(&row["replay"], "rate");
    assert!(
        rows.len() == 2 && rows.is_sorted_by_key(replayed),
        "{document}"
    );
    for row in rows.iter().chain([&document["baseline"]]) {
        assert!(
            figure(row, "n") <= 10.0 && figure(row, "overhead") <= 3.0,
            "{row}"
        );
        assert!(
            figure(row, "mttdl") >= YEAR && row["replay"]["losses"] == 0.0,
            "{row}"
        );
    }
    let saving = 1.0 - replayed(&rows[0]) / replayed(&document["baseline"]);
    assert!(saving > 0.0 && is_near(figure(&document, "saving"), saving, 1e-9));

    let text = plan().succeeds().stdout;
    let flags = text
        .lines()
        .find_map(|line| line.strip_prefix("Use "))
        .unwrap();
    let predicted = trace.run(&format!("predict {conditions} {flags}")).json();
    assert_eq!(predicted["rows"][0], rows[0]);
}

#[test]
fn a_plan_passes_over_a_design_that_fails_its_replay() {
    // Nodes depart 40 s apart: too far for one burst, and too near for a repair.
    let mut rows = String::from_iter((0..8).map(|node| format!("0,add,{node}\n")));
    for node in 0..4 {
        let time = HOUR + 40 * node;
        rows += &format!("{time},remove,{node}\n{time},add,new{node}\n");
    }
    let trace = Trace::new(&format!("{rows}{},add,last\n", 240 * HOUR));
    let conditions = "--scheme c-msr --mu 1/min --min-mttdl 1y";
    let by_model = planaria(&format!(
        "plan {conditions} --nodes 8 --lambda 1/20d --timing continuing"
    ))
    .json();
    let on_trace = || trace.run(&format!("plan {conditions} --objects 20 {NO_MARGINS}"));
    let margin = |row: &Value| figure(row, "tau") - figure(row, "k");
    let row = &on_trace().json()["rows"][0];
    assert!(margin(row) > margin(&by_model["rows"][0]), "{row}");
    assert_eq!(row["replay"]["losses"], 0.0);
    assert!(on_trace().succeeds().stdout.contains("Left"));
}

#[test]
fn a_plan_chooses_a_grace_that_outlasts_the_outages_for_the_baseline_too() {
    let trace = Trace::of_outages();
    let graces = |more: &str| {
        // By age a repair picks the node that fails next. Under other rules no grace does as well.
        let flags = "--scheme d-rs --mu 1/min --min-mttdl 1y --nodes 8 --objects 4 --placement age";
        let document = trace.run(&format!("plan {flags} {more}")).json();
        figure(&document["baseline"], "grace")
    };
    let chosen = ["--returns", "", "--returns --grace 5min"].map(graces);
    assert_eq!(chosen, [3600.0, 0.0, 300.0]);
}

#[test]
fn when_the_pool_falls_too_low_plan_says_when_and_the_part_before_has_a_design() {
    let trace = Trace::of_decline(7);
    let plan = "plan --scheme d-rs --mu 1/min --min-mttdl 1y --objects 4";
    let error = trace.run(plan).exits(1).stderr;
    assert!(error.contains("falls to 1 node at 11 h"), "{error}");
    let document = trace.run(&format!("{plan} --trace-range ..6h")).json();
    assert!(figure(&document["rows"][0], "n") <= 6.0);
}

#[test]
fn flags_that_do_not_go_with_a_trace_are_refused() {
    let trace = Trace::of_decline(2);
    for (words, cause) in [
        ("predict", "n must be from 2 to 8"),
        (
            "predict -n 4 -k 2 -d 2 --timing fixed",
            "must be continuing",
        ),
        ("predict -n 4 -k 2 -d 2 --nodes 9", "drop --nodes"),
        ("predict --lambda 1/h", "--lambda"),
        ("plan --burst 2", "--burst"),
        ("plan --trace-range 50%", "FROM..TO"),
        ("plan --grace -1", "0 or more"),
    ] {
        let error = trace.run(words).exits(2).stderr;
        assert!(error.contains(cause), "{words}: {error}");
    }
    assert!(planaria("predict --returns").fails(2).contains("--trace"));
}

#[test]
fn a_report_shows_the_trace_and_sets_each_prediction_beside_the_daemons() {
    let trace = Trace::of_bursts(2);
    let design = "--scheme c-msr -n 5 -k 2 -d 2 --tau 3 --mu 1/min --trace-range ..30h";
    trace
        .run(&format!("predict {design} --objects 4 --report model.html"))
        .succeeds();
    let daemons = "--size 1KB --transport memory --objects 4 --seed 1";
    let files = "--out saved.json --report run.html";
    trace
        .run(&format!("experiment {design} {daemons} {files}"))
        .succeeds();
    let mut again = planaria("report saved.json --out again.html");
    again.current_dir(trace.0.path()).succeeds();
    assert_eq!(trace.read("again.html"), trace.read("run.html"));
    for (page, has_daemons) in [("model.html", false), ("run.html", true)] {
        let html = trace.read(page);
        for part in [
            "The pool over time",
            "Bursts by size",
            "Stays against",
            "<td>burst chain",
        ] {
            assert!(html.contains(part), "{page} lacks {part}");
        }
        assert_eq!(html.contains("<td>daemons"), has_daemons);
    }

    let saved: Value = serde_json::from_str(&trace.read("saved.json")).unwrap();
    assert_eq!(saved["trace"]["bursts"], serde_json::json!([[2, 30]]));
    let (run, methods) = (&saved["runs"][0], &saved["trace"]["designs"][0]);
    let measured = figure(run, "measured_rate") / figure(run, "coded_bytes");
    assert!(is_near(figure(&methods["daemons"], "rate"), measured, 1e-9));
    assert!(
        is_near(figure(&methods["replay"], "rate"), measured, 0.25),
        "{methods}"
    );
}
