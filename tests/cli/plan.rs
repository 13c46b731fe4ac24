//! `planaria plan`.

use crate::binary::{Outcome, planaria};
use crate::predict::{self, figure};

const RATES: &str = "--lambda 1/30d --mu 1/h";

#[test]
fn the_rows_keep_to_the_limits_and_come_cheapest_first() {
    let limits = "--nodes 40 --max-overhead 1.5 --min-mttdl 1e6y";
    let document = planaria(&format!("plan {RATES} {limits}")).json();
    let rows = document["rows"].as_array().unwrap();
    assert!(rows.len() > 1 && rows.is_sorted_by_key(|row| figure(row, "rate")));
    for row in rows.iter().chain([&document["baseline"]]) {
        assert!(figure(row, "n") <= 40.0);
        assert!(figure(row, "n") * figure(row, "alpha") <= 1.5 + 1e-9);
        assert!(figure(row, "mttdl") >= 1e6 * 365.25 * 86_400.0);
    }
    let baseline = &document["baseline"];
    assert_eq!(baseline["scheme"], "d-rs");
    assert_eq!(figure(baseline, "tau"), figure(baseline, "n") - 1.0);
    let saving = 1.0 - figure(&rows[0], "rate") / figure(baseline, "rate");
    assert!(saving > 0.0 && saving == figure(&document, "saving"));
}

#[test]
fn predict_agrees_with_the_flags_that_plan_recommends() {
    for conditions in ["--timing continuing", "--link 1MB/s --size 1GB"] {
        let conditions = format!("{RATES} --min-mttdl 100y {conditions}");
        let plan = || planaria(&format!("plan --nodes 20 {conditions}"));
        let text = plan().succeeds().stdout;
        let flags = text.lines().find_map(|line| line.strip_prefix("Use "));
        let predicted = predict::rows(&format!("{conditions} {}", flags.unwrap()));
        let mut planned = plan().json()["rows"][0].take();
        let max_bytes = planned.as_object_mut().unwrap().remove("max_bytes");
        assert_eq!(max_bytes.is_some(), conditions.contains("--link"));
        assert_eq!(planned, predicted[0]);
    }
}

#[test]
fn when_nothing_fits_each_change_that_it_advises_works() {
    assert_each_advice_works("", ["--nodes 12", "--max-overhead 1.3", "--min-mttdl 1e6y"]);
    assert_each_advice_works(
        "--burst 3",
        ["--nodes 12", "--max-overhead 1.5", "--min-mttdl 1e6y"],
    );
}

fn assert_each_advice_works(churn: &str, limits: [&str; 3]) {
    let plan = |limits: &[&str]| planaria(&format!("plan {RATES} {churn} {}", limits.join(" ")));
    let error = plan(&limits).fails(1);
    for (index, limit) in limits.iter().enumerate() {
        let flag = limit.split(' ').next().unwrap();
        let (_, advice) = error.split_once(&format!("{flag} to ")).unwrap();
        let changed = format!("{flag} {}", advice.split([',', '\n']).next().unwrap());
        let mut relaxed = limits;
        relaxed[index] = &changed;
        plan(&relaxed).succeeds();
    }
}

#[test]
fn under_bursts_the_plan_keeps_the_floor_that_a_plan_for_single_departures_breaks() {
    let (conditions, bursts) = (
        format!("{RATES} --min-mttdl 100y --scheme c-msr"),
        "--burst 3",
    );
    let holds_under_bursts = |churn: &str| {
        let text = planaria(&format!("plan {conditions} --nodes 20 {churn}"))
            .succeeds()
            .stdout;
        let design = text
            .lines()
            .find_map(|line| line.strip_prefix("Use --scheme c-msr "));
        let flags = format!("{conditions} {bursts} --nodes 20 {}", design.unwrap());
        predict::rows(&flags)[0]["meets_floor"] == true
    };
    assert!(holds_under_bursts(bursts) && !holds_under_bursts(""));
}

#[test]
fn a_mixed_plan_is_cheaper_and_its_flags_meet_the_floor_as_printed() {
    let conditions = format!("{RATES} --min-mttdl 100y");
    let plan = |more| {
        planaria(&format!(
            "plan {conditions} --scheme c-msr --nodes 20 {more}"
        ))
    };
    let [plain, mixed] = ["", "--mixed"].map(|more| figure(&plan(more).json()["rows"][0], "rate"));
    let text = plan("--mixed").succeeds().stdout;
    let flags = text
        .lines()
        .find_map(|line| line.strip_prefix("Use "))
        .unwrap();
    assert!(mixed < plain && flags.contains("--start-chance"), "{text}");
    let row = &predict::rows(&format!("{conditions} {flags}"))[0];
    assert!(row["meets_floor"] == true && (figure(row, "rate") / mixed - 1.0).abs() < 1e-5);
}

#[test]
fn without_a_floor_the_cheapest_design_comes_with_a_warning() {
    let printed = planaria(&format!("plan {RATES} --nodes 12")).succeeds();
    assert!(printed.stderr.contains("--min-mttdl"));
}

#[test]
fn bad_limits_get_one_line_with_the_way_out() {
    for (flags, advice) in [
        ("--lambda 1", "--nodes"),
        ("--nodes 12", "add --lambda"),
        ("--lambda 1 --nodes 1", "2 or more"),
        ("--lambda 1 --nodes -4", "2 or more"),
        ("--lambda 1 --nodes 12 --max-overhead 0.5", "above 1"),
        ("--lambda 1 --nodes 12 -k 4", "use predict"),
        ("--lambda 1 --nodes 12 --start-chance 8:0.5", "--mixed"),
        ("--lambda 1 --nodes 12 --burst 13", "from 1 to 12"),
        ("--rho 0.1,0.2 --nodes 12", "one value"),
        ("--rho 1 --nodes 9 --scheme c-rs --timing floored", "d-rs"),
    ] {
        let error = planaria(&format!("plan {flags}")).fails(2);
        assert!(error.contains(advice), "{flags}: {error}");
    }
}
