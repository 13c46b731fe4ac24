use std::collections::HashMap;

use planaria_model::{Conditions, Model, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};
use serde_json::{Value, json};

use super::*;
use crate::statistics::Dependence;

/// Only the fields that every results file must have.
fn minimal() -> Value {
    json!({"seed": 7, "backend": "embedded", "clock": "warp", "file_bytes": 990, "runs": [{
        "scheme": "d-mbr", "n": 12, "k": 6, "d": 9, "tau": 9, "timing": "fixed", "lambda": 0.5,
        "mu": 10, "cycles": 3, "departures": 9, "coded_bytes": 1000, "payload_bytes": 2000,
        "wasted_bytes": 0, "wire_bytes": 2400, "elapsed": 2, "measured_rate": 1000,
        "ci95": [500, 2000], "predicted_rate": 1068, "losses": 0, "verified": true}]})
}

fn cycles(count: usize) -> Vec<Cycle> {
    let cycle = |index| Cycle {
        object: index % 2,
        start: index as f64,
        length: 1.0 + (index % 3) as f64,
        repair_time: 0.25,
        payload_bytes: 600,
        wasted_bytes: 10,
        departures: 3,
        visits: 1,
        regenerations: 2,
        reconstructions: 1,
        lost: index == 4,
    };
    (0..count).map(cycle).collect()
}

/// One run of two objects.
fn measured(cycles: &[Cycle]) -> Results {
    let design = Design::new(Scheme::DMbr, Params::new(12, 6, 9).unwrap(), 9, None).unwrap();
    let conditions = Conditions::new(Rates::new(0.5, 10.0).unwrap(), Timing::Fixed);
    let prediction = Model::from(conditions).predict(design).unwrap();
    let mut run = Run::new(&prediction, &conditions, 2, 1000);
    run.measure(cycles, Dependence::Dependent);
    run.timeline.record(0.0, 12);
    run.caveat = Some("a comma, and a \"quote\"".into());
    let mut results = Results::new(u64::MAX, "embedded", "tcp", "warp", 990);
    results.runs.push(run);
    results
}

fn rows(csv: &[u8]) -> Vec<HashMap<String, String>> {
    let mut reader = csv::Reader::from_reader(csv);
    reader.deserialize().map(Result::unwrap).collect()
}

#[test]
fn a_run_totals_its_cycles_and_rates_all_objects_together() {
    let run = &measured(&cycles(30)).runs[0];
    assert_eq!((run.cycles, run.departures, run.losses), (30, 90, 1));
    assert_eq!((run.payload_bytes, run.wasted_bytes), (18_000, 300));
    assert_eq!((run.coded_bytes, run.elapsed), (2000, 30.0));
    assert_eq!(run.measured_rate, Some(600.0));
    assert_eq!(run.measured_repair_time, Some(0.25));
    assert!(run.rate().unwrap().covers(600.0));
}

#[test]
fn results_come_back_as_saved_however_few_their_cycles() {
    for count in [0, 1, 30] {
        let results = measured(&cycles(count));
        let json = serde_json::to_string(&results).unwrap();
        assert_eq!(Results::from_json(&json).unwrap(), results);
        assert_eq!(json.contains(r#""ci95":null"#), count < 30);
    }
}

#[test]
fn a_file_with_only_the_required_fields_loads() {
    let results = Results::from_json(&minimal().to_string()).unwrap();
    let run = &results.runs[0];
    assert_eq!((results.format, results.interrupted), (1, false));
    assert_eq!((run.rho, run.objects, run.optimal), (0.05, 1, None));
    assert_eq!(run.sampling, Sampling::Independent);
    assert_eq!((&run.placement, &run.learned_stays), (&None, &None));
}

#[test]
fn a_file_that_was_saved_without_savings_gets_them() {
    let mut json = minimal();
    let mut eager = json["runs"][0].clone();
    (eager["scheme"], eager["tau"]) = ("d-rs".into(), 11.into());
    (eager["measured_rate"], eager["ci95"]) = (4000.into(), json!([3000, 5000]));
    json["runs"].as_array_mut().unwrap().push(eager);
    let run = &Results::from_json(&json.to_string()).unwrap().runs[0];
    assert!(run.saving == Some(0.75) && run.saving_ci95.is_some());
}

#[test]
fn a_newer_format_is_refused_by_name_whatever_else_changed() {
    let error = Results::from_json(r#"{"runs": "elsewhere", "format": 2}"#).unwrap_err();
    assert!(error.to_string().contains("results format 2"), "{error}");
}

#[test]
fn an_impossible_run_is_named() {
    for (field, value) in [("tau", 12), ("k", 10), ("lambda", 0), ("objects", 0)] {
        let mut json = minimal();
        json["runs"][0][field] = value.into();
        let error = Results::from_json(&json.to_string()).unwrap_err();
        assert!(error.to_string().starts_with("run 1 "), "{field}: {error}");
    }
}

#[test]
fn the_csv_of_runs_has_every_field_of_the_json() {
    let mut results = measured(&cycles(30));
    results.runs[0].reads.get_or_insert_default().gets = 5;
    let mut csv = Vec::new();
    write_runs_csv(&results, &mut csv).unwrap();
    let row = &rows(&csv)[0];
    let json = serde_json::to_value(&results.runs[0]).unwrap();
    let fields = json.as_object().unwrap().keys();
    let is_there =
        |field: &str| row.contains_key(field) || row.contains_key(&format!("{field}_low"));
    let missing: Vec<_> = fields.filter(|field| !is_there(field)).collect();
    assert_eq!(missing, ["channel_loads", "reads", "timeline"]);
    let mut of_reads = json["reads"].as_object().unwrap().keys();
    assert!(of_reads.all(|field| is_there(&format!("reads_{field}"))));
    assert_eq!(row["reads_gets"], "5");
    assert_eq!(row["ci95_high"], json["ci95"][1].to_string());
    assert_eq!(row["caveat"], json["caveat"]);
    assert_eq!(row["seed"], u64::MAX.to_string());
    assert_eq!(row["link"], "");
}

#[test]
fn the_released_columns_of_runs_keep_their_places() {
    let released = "scheme,n,k,d,tau,group,optimal,min_mttdl,timing,lambda,mu,rho,alpha,objects,\
        nodes,churn,link,cycles,departures,coded_bytes,payload_bytes,wasted_bytes,wire_bytes,\
        elapsed,measured_rate,ci95_low,ci95_high,predicted_rate,predicted_cycle_bytes,\
        predicted_mttdl,measured_repair_time,predicted_repair_time,visits,regenerations,\
        reconstructions,losses,verified,caveat,seed,backend,transport,clock,file_bytes,simulated,\
        start_chance,grace,returns,unreadable";
    let mut csv = Vec::new();
    write_runs_csv(&measured(&[]), &mut csv).unwrap();
    assert!(csv.starts_with(released.as_bytes()));
}

#[test]
fn the_csv_of_cycles_has_each_cycle_and_not_the_totals() {
    let cycles = cycles(5);
    let mut csv = Vec::new();
    let run = &measured(&cycles).runs[0];
    let mut writer = csv_rows::Rows::of_cycles(&mut csv).unwrap();
    writer.write_cycles(3, run, &cycles).unwrap();
    drop(writer);
    let rows = rows(&csv);
    assert_eq!(rows.len(), 5);
    assert!(rows[4].values().all(|cell| !cell.is_empty()));
    let cells = ["run", "scheme", "payload_bytes", "lost"].map(|column| &rows[4][column]);
    assert_eq!(cells, ["3", "d-mbr", "600", "true"]);
}

#[test]
fn a_timeline_keeps_changes_only_and_stays_bounded() {
    let mut timeline = Timeline::default();
    for step in 0..10_000 {
        timeline.record(step as f64, step / 2 % 3);
    }
    assert_eq!(timeline.points()[..2], [(0.0, 0), (2.0, 1)]);
    let saved = serde_json::to_value(&timeline).unwrap();
    assert_eq!(saved.as_array().unwrap().len(), Timeline::MAX_POINTS);
}

#[test]
fn a_saved_command_can_be_typed_again() {
    let words = ["--rho=1e-4", "my file", "it's", ""].map(shell_word);
    assert_eq!(words.join(" "), r"--rho=1e-4 'my file' 'it'\''s' ''");
}
