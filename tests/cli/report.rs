//! `planaria report` and `planaria predict --report`.

use std::fs;

use assert_cmd::Command;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::binary::{Outcome, planaria};
use crate::browser::Browser;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

/// Made-up results with the required fields, a timeline, and markup wherever text may stand.
fn results() -> Value {
    let run = |scheme: &str, lambda: f64| {
        json!({"scheme": scheme, "n": 12, "k": 6, "d": 9, "tau": 9, "timing": "fixed",
            "lambda": lambda, "mu": 10, "cycles": 30, "departures": 90, "coded_bytes": 1000,
            "payload_bytes": 20000, "wasted_bytes": 700, "wire_bytes": 24000, "elapsed": 20,
            "measured_rate": 1000, "ci95": [800, 1250], "predicted_rate": 1068, "losses": 0,
            "verified": true, "timeline": [[0, 12], [0.2, 11], [0.3, 10], [0.5, 9], [0.6, 12]],
            "caveat": MARKUP, "churn": MARKUP})
    };
    json!({"seed": 4711, "backend": "embedded", "clock": "warp", "file_bytes": 990,
        "command": MARKUP, "runs": [run("d-mbr", 0.5), run("c-msr", 0.5), run("d-mbr", 0.4)]})
}

/// A folder that holds `saved.json`.
fn folder() -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("saved.json"), results().to_string()).unwrap();
    folder
}

fn within(folder: &TempDir, words: &str) -> Command {
    let mut command = planaria(words);
    command.current_dir(folder.path());
    command
}

#[test]
fn an_earlier_report_is_replaced_and_any_other_file_only_by_force() {
    let folder = folder();
    let saved = || fs::read_to_string(folder.path().join("saved.json")).unwrap();
    for command in ["report saved.json --out", "predict --report"] {
        within(&folder, &format!("{command} new/report.html")).succeeds();
        let refusal = within(&folder, &format!("{command} saved.json")).fails(1);
        assert!(refusal.contains("--force"), "{refusal}");
        assert_eq!(saved(), results().to_string());
    }
    within(&folder, "report saved.json --out saved.json --force").succeeds();
    assert!(saved().starts_with("<!doctype html>"));
}

#[test]
fn plots_are_written_singly_and_spare_a_drawing_of_the_same_name() {
    let folder = folder();
    let command = "report saved.json saved.json --out report.html --svg-dir plots";
    within(&folder, command).succeeds();
    let written = within(&folder, command).json();
    let figures = written["figures"].as_array().unwrap();
    let html = fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert_eq!(figures.len(), html.matches("<figure>").count());

    let last = folder
        .path()
        .join(figures.last().unwrap().as_str().unwrap());
    assert!(html.contains(&fs::read_to_string(&last).unwrap()));
    fs::write(&last, "<svg>mine</svg>").unwrap();
    within(&folder, command).fails(1);
    assert_eq!(fs::read_to_string(&last).unwrap(), "<svg>mine</svg>");
}

#[test]
fn bad_results_are_named_and_nothing_is_written() {
    let folder = folder();
    let mut empty = results();
    empty["runs"] = json!([]);
    for (content, cause) in [
        ("", "\"bad.json\": it is not the output of"),
        (r#"{"rows": []}"#, "missing field `seed`"),
        (r#"{"format": 99}"#, "results format 99"),
        (&empty.to_string(), "no runs"),
    ] {
        fs::write(folder.path().join("bad.json"), content).unwrap();
        let error = within(&folder, "report bad.json --out report.html").fails(1);
        assert!(error.contains(cause), "{error}");
    }
    let error = within(&folder, "report saved.json gone.json --out report.html").fails(1);
    assert!(error.contains("gone.json"), "{error}");
    assert!(!folder.path().join("report.html").exists());
}

/// Whether the page fits its window, and every plot is of a size to read and holds all its text.
pub(crate) const LEGIBLE: &str = "document.documentElement.scrollWidth <= innerWidth
    && [...document.querySelectorAll('figure svg')].every(svg => {
        const frame = svg.getBoundingClientRect();
        return frame.width > 300 && [...svg.querySelectorAll('text')].every(text => {
            const box = text.getBoundingClientRect();
            return box.left >= frame.left && box.right <= frame.right && box.bottom <= frame.bottom;
        });
    })";

#[test]
fn reports_show_their_plots_in_a_browser_with_no_console_error() {
    let Some(browser) = Browser::start() else {
        return;
    };
    let folder = folder();
    within(&folder, "report saved.json --out measured.html").succeeds();
    within(&folder, "predict --report model.html").succeeds();

    for (page, plots, words) in [
        ("model.html", 2, ["c-mbmr", "predict --report"]),
        ("measured.html", 10, ["4711", MARKUP]),
    ] {
        browser.open_file(&folder.path().join(page));
        assert_eq!(browser.count("figure svg:has(polyline)"), plots);
        assert_eq!(browser.count("figure a[download]"), plots);
        assert_eq!(browser.count("img, script"), 0);
        let text = browser.text();
        assert!(words.iter().all(|word| text.contains(word)), "{text}");
        for width in [1280, 375] {
            browser.set_width(width);
            assert_eq!(browser.eval(LEGIBLE), true, "{page} at {width} pixels");
        }
        assert_eq!(browser.console_errors(), [""; 0]);
    }

    browser.download_to(folder.path());
    browser.click("figure a[download]");
    let plot = folder.path().join("01-repair-rate-against-threshold.svg");
    let is_whole = || fs::read_to_string(&plot).is_ok_and(|svg| svg.ends_with("</svg>"));
    browser.wait_until("saved the plot", is_whole);

    // The console is really being heard: the page's policy forbids this, and that is an error.
    browser.eval("fetch('data:,').catch(() => null)");
    browser.wait_until("logged an error", || !browser.console_errors().is_empty());

    browser.open_file(&plot);
    assert_eq!(browser.count("parsererror"), 0);
    assert!(browser.count("svg polyline") > 0);
}
