//! `predict` and `plan` for many objects that share links or a channel, beside the flow simulation.

use serde_json::Value;

use super::verdicts::{recommended, unwrapped};
use super::{Trace, is_near};
use crate::binary::{Outcome, planaria};
use crate::predict::figure;

const DESIGN: &str = "--scheme d-rs -n 5 -k 2 -d 2 --tau 4 --nodes 12 --lambda 1/1000s \
                      --timing continuing --size 1MB --objects 30";

/// The channel of which the objects of [`DESIGN`] need this `share`.
fn channel(share: f64) -> String {
    format!("--channel {:.0}B/s", 30.0 * 1e6 * 5.0 / 1000.0 / share)
}

#[test]
fn the_allowance_for_load_follows_the_flows_and_is_what_an_experiment_is_compared_with() {
    for share in [0.2, 0.6] {
        let flags = format!("{DESIGN} {}", channel(share));
        let row = &planaria(&format!("predict {flags}")).json()["rows"][0];
        assert!(is_near(figure(row, "offered_load"), share, 0.01), "{row}");
        let command = format!("experiment {flags} --backend simulated --cycles 1200 --seed 1");
        let run = &planaria(&command).json()["runs"][0];
        let predicted = figure(row, "rate") * figure(run, "coded_bytes");
        assert!(
            is_near(figure(run, "predicted_rate"), predicted, 1e-6),
            "{run}"
        );
        let (alone, time) = (1000.0 / 150.0 * share, figure(run, "measured_repair_time"));
        assert!(time > 5.0 * alone, "{share}: {time}");
        let ratio = time / figure(row, "repair_time");
        assert!((0.7..2.0).contains(&ratio), "{share}: {ratio}");
        let losses = 30.0 * figure(run, "elapsed") / figure(row, "mttdl");
        let counted = figure(run, "losses");
        assert!(
            (losses / 5.0 - 1.0..3.0 * losses + 2.0).contains(&counted),
            "{losses} {counted}"
        );
    }
}

#[test]
fn a_load_that_the_links_cannot_carry_leads_the_output() {
    let predict = |share| planaria(&format!("predict {DESIGN} {}", channel(share)));
    let text = unwrapped(&predict(3.0).succeeds().stdout);
    assert!(
        text.starts_with("warning: the links cannot carry") && text.contains("300%"),
        "{text}"
    );
    assert!(
        predict(3.0).json()["warnings"][0]
            .to_string()
            .contains("cannot carry")
    );
    assert!(!predict(0.5).succeeds().stdout.contains("carry"));
}

#[test]
fn a_channel_ranks_by_bytes_kept_unless_told_how_much_and_the_advice_to_keep_less_works() {
    let conditions = "--lambda 1/h --channel 1MB/s --size 1MB --nodes 12 --min-mttdl 1y";
    let plan = |more: &str| {
        planaria(&format!(
            "plan {conditions} --scheme d-rs,d-mbr,c-msr {more}"
        ))
    };
    let most = plan("").json();
    let bytes = |row: &Value| figure(row, "max_bytes");
    let rows = most["rows"].as_array().unwrap();
    assert!(
        rows.len() == 3 && rows.is_sorted_by_key(|row| -bytes(row)),
        "{most}"
    );
    assert!(
        most["copies"]["k"] == 1 && bytes(&rows[0]) > bytes(&most["baseline"]),
        "{most}"
    );

    let (text, objects) = (plan("").succeeds().stdout, (bytes(&rows[0]) / 1e6) as u64);
    let meets_floor = |objects: u64| {
        let command = format!(
            "predict {conditions} {} --objects {objects}",
            recommended(&text)
        );
        planaria(&command).json()["rows"][0]["meets_floor"] == true
    };
    assert!(meets_floor(objects) && !meets_floor(objects * 11 / 10));

    let told = plan("--objects 20").json();
    let rows = told["rows"].as_array().unwrap();
    assert!(
        rows.is_sorted_by_key(|row| figure(row, "rate")) && bytes(&rows[0]) >= 20e6,
        "{told}"
    );
    let error = plan("--objects 1000000").fails(1);
    let advised = error.split_once("lower --objects to ").unwrap().1;
    plan(&format!("--objects {advised}")).succeeds();
}

#[test]
fn the_most_bytes_on_a_trace_are_kept_by_a_run_and_five_times_as_many_are_not() {
    let trace = Trace::of_bursts(1);
    let conditions = "--channel 10kB/s --trace-range ..30h";
    let limits = "--scheme d-mbr --max-fragments 6 --min-mttdl 30d --size 16MB";
    let plan = trace.run(&format!("plan {conditions} {limits}")).json();
    let row = &plan["rows"][0];
    assert!(
        row["replay"]["losses"] == 0.0 && row["meets_floor"] == true,
        "{row}"
    );
    assert!(
        (0.1..0.9).contains(&figure(&row["replay"], "channel_load")),
        "{row}"
    );

    let [n, k, d, tau] = ["n", "k", "d", "tau"].map(|name| figure(row, name));
    let losses = |times: f64| {
        let size = (times * figure(row, "max_bytes") / 20.0) as u64;
        let design = format!("--scheme d-mbr -n {n} -k {k} -d {d} --tau {tau}");
        let run = format!("--backend simulated --objects 20 --size {size} --seed 5");
        let measured = trace
            .run(&format!("experiment {conditions} {design} {run}"))
            .json();
        figure(&measured["runs"][0], "losses")
    };
    assert!(losses(1.0) == 0.0 && losses(5.0) > 0.0);
}

/// Runs `plan` with a channel on made-up walkers.
fn plan_for_walkers(flags: &str) -> assert_cmd::Command {
    planaria(&format!(
        "plan --trace walk.csv --area circle:500,500,400m --channel 20Mbit/s --scheme d-mbr \
         --max-overhead 4 --max-fragments 6 {flags}"
    ))
}

#[test]
fn a_plan_has_a_design_for_the_objects_that_it_says_can_be_kept_and_none_that_loses_them() {
    let folder = tempfile::TempDir::new().unwrap();
    planaria("generate waypoint --nodes 40 --duration 3h --out walk.csv")
        .current_dir(folder.path())
        .succeeds();
    let best = |flags: &str| {
        let mut plan = plan_for_walkers(flags);
        plan.current_dir(folder.path()).json()["rows"][0].take()
    };
    let most = best("");
    assert!(most["replay"]["losses"] == 0.0, "{most}");
    let size = f64::from(4 << 20);
    let objects = (figure(&most, "max_bytes") / size).floor();
    let told = best(&format!("--min-mttdl 300h --objects {objects}"));
    assert!(figure(&told, "max_bytes") >= objects * size, "{told}");
}
