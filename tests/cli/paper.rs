//! `planaria paper`.

use std::fs;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::binary::{Outcome, PATH, planaria};
use crate::browser::Browser;
use crate::cluster::{eventually, signal};
use crate::report::LEGIBLE;

fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap()
}

fn runs(folder: &Path) -> Vec<Value> {
    let results: Value = serde_json::from_str(&read(folder, "results.json")).unwrap();
    results["runs"].as_array().unwrap().clone()
}

#[test]
fn the_table_has_the_papers_values_and_means_of_the_saved_runs() {
    let parent = TempDir::new().unwrap();
    let out = parent.path().join("new");
    let command = "paper --only table --cycles 2 --seed 5 --out";
    let printed = planaria(command).arg(&out).json();
    let (table, runs) = (printed["table"].as_array().unwrap(), runs(&out));
    assert_eq!((table.len(), runs.len()), (24, 6));

    let mut holding = 0;
    for cell in table {
        let number = |field: &str| cell[field].as_f64().unwrap();
        assert!(
            (number("model") - number("paper")).abs() <= 0.5e-4,
            "{cell}"
        );
        let is_its = |run: &&Value| run["tau"] == cell["tau"] && run["lambda"] == cell["lambda"];
        let run = runs.iter().find(is_its).unwrap();
        let total = match cell["quantity"].as_str().unwrap() {
            "cycle_time" => &run["elapsed"],
            count => &run[count],
        };
        assert!((2.0 * number("measured") - total.as_f64().unwrap()).abs() < 1e-9);
        assert_eq!(run["verified"], true);
        let [low, high] = [0, 1].map(|end| cell["ci95"][end].as_f64().unwrap());
        holding += usize::from((low..=high).contains(&number("model")));
    }
    assert_eq!(printed["intervals_holding_model"], holding);
    assert!(read(&out, "index.html").contains(&format!("{holding} of the 24 measured")));
    assert_eq!(read(&out, "table.csv").lines().count(), 1 + 24);
    assert_eq!(read(&out, "cycles.csv").lines().count(), 1 + 12);

    let mut report = planaria("report results.json --out report.html");
    report.current_dir(&out).succeeds();
    let refusal = planaria(command).arg(&out).fails(2);
    assert!(refusal.contains("--force"), "{refusal}");
}

#[test]
fn a_users_files_and_bad_arguments_stop_it_before_any_run() {
    for name in ["index.html", "curves.csv", "figure-8b.svg"] {
        let out = TempDir::new().unwrap();
        fs::write(out.path().join(name), "mine").unwrap();
        let refusal = planaria("paper --only 8 --out").arg(out.path()).fails(2);
        assert!(refusal.contains(name), "{refusal}");
        assert_eq!(read(out.path(), name), "mine");
        assert_eq!(fs::read_dir(out.path()).unwrap().count(), 1);
    }
    for (flags, advice) in [("--only 10", "table, 5, 6"), ("--cycles 0", "from 1 to")] {
        let refusal = planaria(&format!("paper --out unused {flags}")).fails(2);
        assert!(refusal.contains(advice), "{refusal}");
    }
}

#[test]
fn an_interrupted_run_draws_every_figure_with_the_points_that_it_has() {
    let folder = TempDir::new().unwrap();
    let out = folder.path();
    let mut command = Command::new(PATH);
    command.args("paper --only 5,6,7,8,9,11 --cycles 2 --jobs 1 --seed 5 --out".split(' '));
    command.arg(out).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    eventually("a run ends", || out.join("results.json").metadata().ok());
    assert!(signal(child.id(), "INT"));
    assert_eq!(child.wait().unwrap().code(), Some(1));

    let mut curves = csv::Reader::from_path(out.join("curves.csv")).unwrap();
    let column = curves
        .headers()
        .unwrap()
        .iter()
        .position(|h| h == "measured");
    let rows = curves.records().map(Result::unwrap);
    let measured = rows.filter(|row| !row[column.unwrap()].is_empty());
    assert_eq!(measured.count(), runs(out).len());
    assert!(read(out, "index.html").contains(&read(out, "figure-5a.svg")));

    let Some(browser) = Browser::start() else {
        return;
    };
    browser.open_file(&out.join("index.html"));
    assert_eq!(browser.count("figure svg:has(polyline)"), 27);
    assert!(browser.text().contains("Measuring did not finish"));
    for width in [1280, 375] {
        browser.set_width(width);
        assert_eq!(browser.eval(LEGIBLE), true, "at {width} pixels");
    }
    assert_eq!(browser.console_errors(), [""; 0]);
}

#[test]
fn a_simulated_table_holds_the_model_and_says_everywhere_that_it_is_simulated() {
    let folder = TempDir::new().unwrap();
    let out = folder.path();
    let command = "paper --backend simulated --only table,8 --cycles 60 --seed 1 --out";
    let printed = planaria(command).arg(out).json();
    assert_eq!(printed["backend"], "simulated");
    for cell in printed["table"].as_array().unwrap() {
        let [model, found] = ["model", "measured"].map(|field| cell[field].as_f64().unwrap());
        let margin = cell["ci95"][1].as_f64().unwrap() - found;
        assert!(
            (found - model).abs() <= 2.0 * margin && cell["simulated"] == true,
            "{cell}"
        );
    }
    assert!(runs(out).iter().all(|run| run["simulated"] == true));
    assert!(!read(out, "index.html").contains("measured on its daemons"));
    assert!(read(out, "figure-8a.svg").contains("(simulated)"));
    for file in ["table.csv", "curves.csv", "cycles.csv"] {
        assert!(read(out, file).contains(",true\n"), "{file}");
    }
}
