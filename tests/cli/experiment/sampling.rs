//! `--sampling`, and the intervals of savings.

use super::{SMALL, figure, runs};
use crate::binary::{Outcome, planaria};

const QUICK: &str = "--size 3000 --cycles 5";

#[test]
fn independent_sampling_gives_the_departures_of_release_0_2() {
    let flags = format!("{SMALL} {QUICK} --backend simulated --sampling independent");
    let elapsed = Vec::from_iter(runs(&flags).iter().map(|run| figure(run, "elapsed")));
    assert_eq!(
        elapsed,
        [
            27716.03270168529,
            32905.17887291306,
            13601.375732312594,
            9901.21868061353
        ]
    );
}

#[test]
fn a_seed_gives_the_same_stratified_run_on_daemons_and_in_a_simulation() {
    let flags = format!("{SMALL} {QUICK} --timing parallel --rho 0.1 --transport memory");
    let (real, simulated) = (runs(&flags), runs(&format!("{flags} --backend simulated")));
    assert_eq!(real.len(), 4);
    for (real, simulated) in real.iter().zip(&simulated) {
        assert_eq!(real["sampling"], "stratified");
        for field in ["elapsed", "payload_bytes", "ci95", "saving", "saving_ci95"] {
            assert_eq!(real[field], simulated[field], "{field}");
        }
    }
}

#[test]
fn the_heading_names_the_sampling_and_only_a_wish_that_is_not_met_gets_a_warning() {
    for (flags, sampling, warns) in [
        ("", "stratified", false),
        ("--sampling stratified", "stratified", false),
        ("--sampling independent", "independent", false),
        ("--objects 2", "independent", false),
        ("--objects 2 --sampling stratified", "independent", true),
    ] {
        let command = format!("experiment {SMALL} {QUICK} --backend simulated {flags}");
        let printed = planaria(&command).succeeds();
        let heading = printed.stdout.lines().next().unwrap();
        assert!(
            heading.contains(&format!("{sampling} sampling")),
            "{heading}"
        );
        let warnings = printed.stderr.matches("since several objects").count();
        assert_eq!(warnings, usize::from(warns), "{}", printed.stderr);
    }
    let error = planaria("experiment --sampling sobol").fails(2);
    assert!(error.contains("stratified or independent"), "{error}");
}

#[test]
fn a_saving_has_its_interval_in_the_table_the_csv_and_the_report() {
    let flags = format!("{SMALL} {QUICK} --backend simulated");
    let found = runs(&flags);
    let (lazy, eager) = (&found[0], &found[3]);
    let saving = 1.0 - figure(lazy, "measured_rate") / figure(eager, "measured_rate");
    assert!((figure(lazy, "saving") - saving).abs() < 1e-12 && eager["saving"].is_null());
    let [low, high] = [0, 1].map(|end| lazy["saving_ci95"][end].as_f64().unwrap());
    assert!(low < saving && saving < high);

    let folder = tempfile::tempdir().unwrap();
    let report = folder.path().join("report.html");
    let command = format!("experiment --seed 1 {flags}");
    let table = planaria(&format!("{command} --report"))
        .arg(&report)
        .succeeds();
    let shown = format!("% ({:.1} to {:.1})", 100.0 * low, 100.0 * high);
    assert!(table.stdout.contains(&shown), "{}", table.stdout);
    assert!(std::fs::read_to_string(report).unwrap().contains(&shown));
    let csv = planaria(&format!("{command} --csv")).succeeds().stdout;
    assert!(csv.contains(",sampling,saving,saving_ci95_low,saving_ci95_high,"));
    assert!(
        csv.contains(&format!(",stratified,{}", &saving.to_string()[..8])),
        "{csv}"
    );
}
