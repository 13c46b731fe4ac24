//! `planaria generate`, and traces of positions through every command that takes one.

use std::fs;

use assert_cmd::Command;
use serde_json::Value;
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};

const WALK: &str = "generate waypoint --nodes 16 --side 500m --duration 1h --out walk.csv";
const AREA: &str = "circle:250,250,200m";

fn run(folder: &TempDir, words: &str) -> Command {
    let mut command = planaria(words);
    command.current_dir(folder);
    command
}

#[test]
fn a_seed_fixes_a_generated_trace_and_no_file_is_overwritten_unasked() {
    let folder = tempfile::tempdir().unwrap();
    for model in ["poisson --daily-cycle", "waypoint"] {
        let words = format!("generate {model} --nodes 5 --duration 2h --out");
        let text = |more: &str| run(&folder, &format!("{words} - {more}")).succeeds().stdout;
        let path = folder.path().join("trace.csv");
        fs::write(&path, "mine").unwrap();
        let refusal = run(&folder, &format!("{words} trace.csv")).fails(1);
        assert!(refusal.contains("--force"), "{refusal}");
        assert_eq!(fs::read_to_string(&path).unwrap(), "mine");

        let told = run(&folder, &format!("{words} trace.csv --force --seed 7")).json();
        let written = fs::read_to_string(&path).unwrap();
        assert_eq!(told["rows"], written.lines().count() - 1);
        assert!(written == text("--seed 7") && written != text("--seed 8"));
    }
    for bad in [
        "poisson --lambda 1e9",
        "poisson --daily-cycle 2",
        "waypoint --speed 0..1",
    ] {
        run(&folder, &format!("generate {bad} --out -")).fails(2);
    }
}

#[test]
fn every_command_cuts_positions_by_the_area_and_the_report_draws_it() {
    let folder = tempfile::tempdir().unwrap();
    assert_eq!(run(&folder, WALK).json()["area"], AREA);
    let refusal = run(&folder, "predict --trace walk.csv").fails(2);
    assert!(refusal.contains("--area"), "{refusal}");

    let cut = format!("--trace walk.csv --area {AREA}");
    let stays = run(&folder, &format!("trace {cut}")).succeeds();
    assert!(!stays.stderr.contains("warning"), "{}", stays.stderr);
    let departures = stays.stdout.matches("remove").count();
    assert!(departures > 16, "{}", stays.stdout);
    fs::write(folder.path().join("stays.csv"), stays.stdout).unwrap();

    let design = "--scheme d-rs -n 4 -k 2 -d 2 --tau 3 --mu 1 --objects 2";
    let simulated = "experiment --backend simulated --out saved.json";
    for words in [
        format!("predict {cut} {design}"),
        format!("predict --trace stays.csv {design}"),
        format!("plan {cut} --scheme d-rs --mu 1 --min-mttdl 1d --max-fragments 4 --objects 2"),
        format!("{simulated} {cut} {design}"),
    ] {
        let said = run(&folder, &words).succeeds().stderr;
        assert!(
            said.contains(&format!(" {departures} departures")),
            "{said}"
        );
    }

    let has_map = || {
        run(&folder, "report saved.json --out page.html").succeeds();
        fs::read_to_string(folder.path().join("page.html"))
            .unwrap()
            .contains("The area and the devices")
    };
    assert!(has_map());
    // Results of earlier releases have no area.
    let path = folder.path().join("saved.json");
    let mut saved: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    saved["trace"]
        .as_object_mut()
        .unwrap()
        .remove("area")
        .unwrap();
    fs::write(&path, saved.to_string()).unwrap();
    assert!(!has_map());
}
