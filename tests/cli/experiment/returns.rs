//! Nodes that come back with their data, and the grace.

use std::fmt::Write;
use std::fs;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{count, figure, runs};
use crate::binary::{Outcome, planaria};

/// Eight nodes that are each away for 20 to 60 of every 140 seconds or so. Every fifth stay is the
/// node's last, and another takes its place.
fn sessions() -> String {
    let (mut random, mut rows) = (ChaCha8Rng::seed_from_u64(1), "node,start,end\n".to_owned());
    for place in 0..8 {
        let (mut time, mut generation) = (0, 0);
        while time < 1500 {
            let end = time + random.random_range(1..200);
            let next = end + random.random_range(20..60);
            let end = if next < 1500 {
                end.to_string()
            } else {
                String::new()
            };
            writeln!(rows, "n{place}-{generation},{time},{end}").unwrap();
            time = next;
            generation += u32::from(random.random_bool(0.2));
        }
    }
    rows
}

#[test]
fn daemons_and_the_simulation_agree_on_bytes_losses_and_unreadable_time() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("sessions.csv");
    fs::write(&trace, sessions()).unwrap();
    // Fragments of the second scheme carry coefficients, which a node that returns is asked for.
    let flags = format!(
        "--trace {} --trace-unit s -n 5 -k 3 -d 4 --scheme d-mbr,c-msmr --tau 4 --mu 1 --objects 3 \
         --size 600 --transport memory --placement age",
        trace.display()
    );
    let kept = format!("{flags} --returns --grace 30s");
    let simulated = runs(&format!("{kept} --backend simulated"));
    let wiped = runs(&format!("{flags} --backend simulated"));
    for ((real, simulated), wiped) in runs(&kept).iter().zip(&simulated).zip(&wiped) {
        // Daemons that race each other can move a repair or two, so the runs are not quite the same.
        for field in ["payload_bytes", "cycles", "departures", "unreadable"] {
            let ratio = figure(real, field) / figure(simulated, field);
            assert!((ratio - 1.0).abs() < 0.1, "{field}: {ratio}");
        }
        assert!(count(real, "losses").abs_diff(count(simulated, "losses")) <= 1);
        assert!(real["returns"] == true && real["grace"] == 30.0, "{real}");
        assert!(
            count(real, "payload_bytes") < count(wiped, "payload_bytes"),
            "{real}"
        );
    }
    let table = planaria(&format!("experiment {kept} --backend simulated"))
        .succeeds()
        .stdout;
    assert!(table.contains("with returns, a grace of 30 s") && table.contains("unreadable"));
}

#[test]
fn daemons_count_a_loss_only_where_the_holders_never_return() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("events.csv");
    let rows = "0,add,a 0,add,b 0,add,c 100,remove,a 100,remove,b 300,add,a 300,add,b \
                500,remove,a 500,remove,c 500,add,d 500,add,e 1000,add,f";
    fs::write(&trace, rows.replace(' ', "\n")).unwrap();
    let run = &runs(&format!(
        "--trace {} --trace-unit s -n 3 -k 2 -d 2 --scheme d-rs --size 600 --returns",
        trace.display()
    ))[0];
    assert_eq!([count(run, "losses"), count(run, "payload_bytes")], [1, 0]);
    assert!(run["unreadable"] == 0.2 && run["verified"] == true, "{run}");
}

#[test]
fn a_grace_with_no_returns_only_puts_repairs_off() {
    let flags = "--backend simulated -n 5 -k 2 -d 3 --scheme d-mbr --tau 4 --lambda 0.001 --mu 1";
    let run = &runs(&format!("{flags} --grace 100s --cycles 200"))[0];
    assert_eq!(run["timing"], "continuing");
    assert!(count(run, "departures") > 250, "{run}");
}

#[test]
fn flags_that_cannot_take_effect_are_refused() {
    for (flags, advice) in [
        ("--returns", "--trace"),
        ("--grace 1s --backend process", "embedded or simulated"),
        ("--grace 1s --timing fixed", "must be continuing"),
    ] {
        let error = planaria(&format!("experiment {flags}")).fails(2);
        assert!(error.contains(advice), "{error}");
    }
}
