//! `planaria predict`.

use serde_json::Value;

use crate::binary::{Outcome, planaria};

pub(crate) fn rows(flags: &str) -> Vec<Value> {
    let document = planaria(&format!("predict {flags}")).json();
    document["rows"].as_array().unwrap().clone()
}

pub(crate) fn figure(row: &Value, name: &str) -> f64 {
    row[name].as_f64().unwrap()
}

/// What the command says in words, with its line breaks undone.
fn words(flags: &str) -> String {
    let printed = planaria(&format!("predict {flags}")).succeeds();
    let words: Vec<_> = printed.stdout.split_whitespace().collect();
    words.join(" ")
}

fn warnings(flags: &str) -> String {
    planaria(&format!("predict {flags}")).succeeds().stderr
}

#[test]
fn by_default_each_scheme_appears_at_its_cheapest_threshold() {
    let rows = rows("");
    let taus: Vec<_> = rows.iter().map(|row| row["tau"].clone()).collect();
    assert_eq!(taus, [20, 25, 25, 20, 20, 20, 25, 25, 25, 29]);
    assert!(rows.iter().all(|row| row["optimal"] == true));
    let mbr = &rows[2];
    assert_eq!([&mbr["scheme"], &mbr["timing"]], ["d-mbr", "fixed"]);
    assert!((figure(mbr, "rate") / 1e-4 - 2.251).abs() < 5e-4);
    assert!((30.0 * figure(mbr, "alpha") - 2.4194).abs() < 5e-5);
    assert!(figure(mbr, "paper_mttdl") < figure(mbr, "mttdl"));
}

#[test]
fn rates_with_units_give_the_same_rows_as_bare_numbers() {
    let bare = rows("--lambda 0.5 --mu 4");
    assert_eq!(rows("--lambda 30/min --mu 1/250ms"), bare);
    assert_eq!(rows("--lambda 0.5 --rho 0.125"), bare);
    assert_eq!(rows("--rho 0.125,1 --mu 4")[..10], bare);
}

#[test]
fn a_floor_moves_the_optimum_to_the_cheapest_durable_threshold() {
    let rows = rows("--scheme c-msr --tau all --min-mttdl 100y");
    let durable = |row: &&Value| figure(row, "mttdl") >= 100.0 * 365.25 * 86_400.0;
    let optimal: Vec<_> = rows.iter().filter(|row| row["optimal"] == true).collect();
    assert_eq!(optimal, [rows.iter().find(durable).unwrap()]);
    assert_ne!(optimal[0]["tau"], 20);
    assert!(words("--scheme c-msr --min-mttdl 100y").contains("set by the floor"));
}

#[test]
fn a_floor_out_of_reach_shows_the_safest_threshold_and_says_so() {
    let flags = "--scheme c-msr --min-mttdl 1e99y";
    let row = &rows(flags)[0];
    assert_eq!(row["tau"], 29);
    assert_eq!([&row["optimal"], &row["meets_floor"]], [false, false]);
    assert!(warnings(flags).contains("no threshold of c-msr"));
}

#[test]
fn the_explanation_names_the_proposition_and_the_regime() {
    for (flags, claim) in [
        ("--scheme d-mbr", "Proposition 1: τ = d beats n − 1"),
        ("--scheme d-mbr", "Proposition 2: τ = d beats k at every ρ"),
        ("--scheme d-mbr", "between ρ_low"),
        ("--scheme d-rs", "below ρ_low"),
        ("--scheme c-msr", "Proposition 3: τ = k beats n − 1"),
        (
            "--scheme c-msr --rho 1",
            "τ* = 29. Proposition 3: τ = n − 1",
        ),
        ("--scheme c-msr --rho 1", "above ρ_high"),
        ("", "(Proposition 4)"),
        ("", "(Proposition 5)"),
        ("-k 5 -d 10", "cheapest only from τ = 14"),
        ("--timing continuing", "do not apply"),
        ("-n 2 -k 1 -d 1", "only valid threshold"),
    ] {
        let words = words(flags);
        assert!(words.contains(claim), "{flags}: {words}");
    }
}

#[test]
fn only_a_risky_optimum_draws_a_warning() {
    assert!(warnings("--scheme c-msr").contains("likely to lose the file"));
    assert_eq!(warnings("--scheme d-mbr"), "");
    assert_eq!(warnings("--scheme c-msr --min-mttdl 100y"), "");
}

#[test]
fn a_c_mbmr_formula_that_no_code_reaches_is_flagged() {
    assert!(warnings("--scheme c-mbmr -k 19 --tau 25").contains("0.588% more at τ = 25"));
    assert!(warnings("--scheme c-mbmr -k 25").contains("needs d > k"));
    assert_eq!(warnings("--scheme c-mbmr --tau 25"), "");
}

#[test]
fn csv_holds_the_same_figures_as_json() {
    let flags = "--tau all --timing parallel";
    let text = planaria(&format!("predict --csv {flags}")).succeeds();
    let mut reader = csv::Reader::from_reader(text.stdout.as_bytes());
    let names = reader.headers().unwrap().clone();
    let records: Vec<_> = reader.records().map(Result::unwrap).collect();
    let rows = rows(flags);
    assert_eq!(records.len(), rows.len());
    for (record, row) in records.iter().zip(&rows) {
        for (name, cell) in names.iter().zip(record) {
            let value = serde_json::from_str(cell).unwrap_or_else(|_| match cell {
                "" => Value::Null,
                text => text.into(),
            });
            assert_eq!(value, row[name], "{name}");
        }
    }
}

#[test]
fn the_largest_code_at_a_tiny_rho_gives_only_finite_positive_figures() {
    for timing in ["fixed", "parallel", "floored", "continuing"] {
        let flags = format!("-n 255 -k 128 -d 200 --rho 1e-9 --tau all --timing {timing}");
        let rows = rows(&flags);
        assert!(rows.iter().any(|row| figure(row, "mttdl_log10") > 1000.0));
        for row in &rows {
            for name in ["alpha", "cost", "cycle_time", "rate", "mttdl"] {
                assert!(figure(row, name) > 0.0, "{row}");
            }
        }
        let words = words(&flags);
        assert!(!words.contains("NaN") && !words.contains("inf"));
        let negative = |word: &&str| word.parse().is_ok_and(|figure: f64| figure < 0.0);
        assert_eq!(words.split([' ', ',']).find(negative), None);
    }
}

#[test]
fn a_link_makes_the_repair_time_depend_on_the_threshold() {
    let rows = rows("--scheme c-rs --tau 20,29 --link 8Mbit/s --size 100MB");
    // The leader downloads the file and uploads a twentieth of it to each other newcomer.
    for (row, seconds) in rows.iter().zip([145.0, 100.0]) {
        assert!((figure(row, "repair_time") - seconds).abs() < 1e-9);
        assert!((figure(row, "mu") * seconds - 1.0).abs() < 1e-9);
    }
}

#[test]
fn bursts_imply_the_continuing_timing_and_move_the_threshold_that_a_floor_allows() {
    let flags = "--scheme d-mbr -n 12 -k 6 -d 10 --lambda 0.001 --mu 1";
    let row = &rows(&format!("{flags} --tau 10 --burst 3 --nodes 40"))[0];
    assert_eq!(row["timing"], "continuing");
    assert!((figure(row, "rate") / 0.00401483 - 1.0).abs() < 1e-5);
    assert!((figure(row, "mttdl") / 4.46206e8 - 1.0).abs() < 1e-5);
    let chosen = |burst| {
        let flags = flags.replace("d-mbr", "c-msr");
        figure(
            &rows(&format!(
                "{flags} --min-mttdl 1y --burst {burst} --nodes 40"
            ))[0],
            "tau",
        )
    };
    assert!(chosen(1) < chosen(3));
    assert!(words("--burst 3 --nodes 40").contains("bursts of 3 among 40 nodes"));
}

#[test]
fn the_cheapest_mix_can_be_asked_for_again_by_its_start_chance() {
    let flags = "--scheme c-msr -n 12 -k 6 -d 10 --lambda 1/h --mu 1/10s --timing continuing";
    let mixed = format!("{flags} --min-mttdl 365d --mixed");
    let row = &rows(&mixed)[0];
    assert!(row["tau"] == 7 && row["optimal"] == true && row["meets_floor"] == true);
    assert!((figure(&row["start_chance"], "8") - 0.871372).abs() < 1e-6);
    assert!(
        words(&mixed).contains("2.62% less traffic") && words(&mixed).contains("a few percent")
    );
    let csv = planaria(&format!("predict {mixed} --csv"))
        .succeeds()
        .stdout;
    assert!(
        csv.contains(",start_chance\n") && csv.contains(",8:0.87137"),
        "{csv}"
    );

    let again = &rows(&format!("{flags} --tau 7 --start-chance 8:0.871372"))[0];
    assert!((figure(again, "rate") / 0.00104798 - 1.0).abs() < 1e-5);
    assert!((figure(again, "mttdl") / figure(row, "mttdl") - 1.0).abs() < 1e-4);
    assert_eq!(rows("--tau 25 --start-chance 27:0.5").len(), 6);
}

#[test]
fn bursts_and_mixes_that_cannot_be_get_one_line_with_the_way_out() {
    for (flags, advice) in [
        ("--burst 3", "--nodes"),
        ("--nodes 40", "--burst"),
        ("--burst 0 --nodes 40", "from 1 to"),
        ("--burst 41 --nodes 40", "from 1 to 40"),
        ("--burst 3 -n 30 --nodes 29", "n = 30 or more"),
        ("--burst 3 --nodes 40 --timing fixed", "must be continuing"),
        ("--mixed", "--min-mttdl"),
        ("--mixed --min-mttdl 1y --tau 25", "drop --tau"),
        ("--start-chance 26:0.5", "add --tau"),
        ("--start-chance 26:2 --tau 25", "from 0 to 1"),
        ("--start-chance 25:0.5 --tau 25", "above tau = 25"),
        (
            "--start-chance 26:0.5 --tau 25 --scheme d-mbcr",
            "one threshold",
        ),
    ] {
        let error = planaria(&format!("predict {flags}")).fails(2);
        assert!(error.contains(advice), "{flags}: {error}");
    }
}
