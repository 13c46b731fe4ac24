//! Periodic repair and replicas, from the model to the report.

use std::fs;

use planaria::PutOptions;

use super::{agrees, count, figure, runs};
use crate::binary::{Outcome, planaria};

const REFERENCE: &str = "-n 12 -k 6 -d 10 --lambda 0.001 --repair-every 50s";

#[test]
fn predict_gives_periodic_repair_for_every_code_that_can_have_it() {
    let found = planaria(&format!("predict {REFERENCE}")).json();
    let rows = found["rows"].as_array().unwrap();
    assert!(
        rows.iter()
            .all(|row| row["repair_every"] == 50.0 && row["optimal"] == false)
    );
    assert_eq!((rows.len(), &rows[2]["scheme"]), (6, &"d-mbr".into()));
    assert_eq!(format!("{:.5e}", figure(&rows[2], "rate")), "3.05722e-3");

    let slow = planaria(&format!("predict {REFERENCE} --mu 1/min")).succeeds();
    assert!(
        slow.stderr.contains("instant repairs do not hold"),
        "{}",
        slow.stderr
    );
}

#[test]
fn daemons_and_the_simulation_agree_with_the_model_of_periodic_repair() {
    let flags = format!("{REFERENCE} --mu 1000 --size 4KiB --scheme d-mbr,c-msr,d-rs");
    for backend in [
        "--transport memory --cycles 25",
        "--backend simulated --cycles 1000",
    ] {
        let runs = runs(&format!("{flags} {backend}"));
        for (run, rate) in runs.iter().zip([0.003_057_22, 0.009_470_61, 0.011_704_9]) {
            let predicted = figure(run, "predicted_rate") / figure(run, "coded_bytes");
            assert!(
                (predicted / rate - 1.0).abs() < 1e-5 && agrees(run),
                "{run}"
            );
            let periods = figure(run, "elapsed") / 50.0;
            assert!((periods - periods.round()).abs() < 1e-3, "{run}");
            assert!(count(run, "departures") > count(run, "cycles") && run["caveat"].is_null());
        }
    }
}

#[test]
fn processes_repair_periodically_too() {
    let flags = "--backend process --scheme d-rs -n 4 -k 1 -d 1 --nodes 6 --size 1KB --lambda 0.2";
    let run = &runs(&format!("{flags} --repair-every 1h --cycles 1"))[0];
    assert_eq!((count(run, "payload_bytes"), count(run, "losses")), (0, 1));
}

#[test]
fn a_periodic_run_says_what_its_model_leaves_out() {
    let run = |more| {
        let flags = format!("{REFERENCE} --scheme d-mbr --backend simulated --cycles 20 {more}");
        runs(&flags).remove(0)
    };
    let (slow, bursty) = (run("--mu 0.1"), run("--burst 3 --nodes 30"));
    assert!(slow["caveat"].as_str().unwrap().contains("% of the period"));
    assert!(bursty["caveat"].as_str().unwrap().contains("bursts"));
    assert!(bursty["predicted_rate"].is_null() && bursty["predicted_mttdl"].is_null());
}

#[test]
fn flags_that_do_not_go_with_a_period_or_with_replicas_are_refused() {
    for (words, advice) in [
        ("predict --repair-every 0", "above 0"),
        ("predict --repair-every 1h --tau 25", "drop --tau"),
        ("predict --repair-every 1h --scheme d-mbcr", "one threshold"),
        (
            "predict --repair-every 1h --burst 2 --nodes 40",
            "simulated",
        ),
        (
            "experiment --repair-every 1h --timing parallel",
            "fixed or continuing",
        ),
        (
            "experiment --repair-every 1h --backend docker",
            "running already",
        ),
        ("predict --scheme replicas -k 2", "k and d are 1"),
        ("predict --scheme d-mbr,replicas", "name them alone"),
    ] {
        let error = planaria(words).fails(2);
        assert!(error.contains(advice), "{words}: {error}");
    }
}

#[test]
fn replicas_are_whole_copies_in_every_command() {
    let row = &planaria("predict --scheme replicas -n 5 --tau eager").json()["rows"][0];
    assert_eq!((figure(row, "overhead"), figure(row, "cost")), (5.0, 1.0));

    let plan = planaria("plan --scheme replicas --nodes 12 --lambda 1e-6 --min-mttdl 1e6y").json();
    assert_eq!(count(&plan["rows"][0], "k"), 1);
    assert!(plan["rows"][1].is_null());
    let too_little = "plan --scheme replicas --nodes 12 --lambda 1e-6 --max-overhead 1.5";
    assert!(
        planaria(too_little)
            .fails(1)
            .contains("--max-overhead to 2")
    );

    let asked = PutOptions::from_query(&[("scheme".into(), "replicas".into())]).unwrap();
    assert_eq!([asked.n, asked.k, asked.d], [3, 1, 1].map(Some));

    let run = &runs("--scheme replicas --tau 2 --size 4KiB --cycles 3 --transport memory")[0];
    assert_eq!(
        (count(run, "n"), count(run, "payload_bytes")),
        (3, 3 * 4096)
    );

    let (folder, text) = (
        tempfile::tempdir().unwrap(),
        b"every copy has these very bytes.",
    );
    fs::write(folder.path().join("file"), text).unwrap();
    let mut encode = planaria("encode file --out copies --scheme replicas -n 4");
    encode.current_dir(folder.path()).succeeds();
    for index in 0..4 {
        let copy = fs::read(folder.path().join(format!("copies/00{index}.frag"))).unwrap();
        assert!(copy.windows(text.len()).any(|bytes| bytes == text));
    }
}
