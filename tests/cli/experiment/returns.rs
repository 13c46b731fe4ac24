//! Nodes that come back with their data, and the grace.

use super::{count, runs};
use crate::binary::{Outcome, planaria};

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
