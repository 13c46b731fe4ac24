//! Mixed thresholds.

use super::{agrees, count, figure, runs};
use crate::binary::{Outcome, planaria};

#[test]
fn daemons_that_start_repairs_by_chance_agree_with_the_model_in_rate_and_losses() {
    let run = &runs(
        "-n 5 -k 2 -d 2 --scheme c-rs --tau 2 --start-chance 4:0.5 --rho 0.2 --timing continuing \
         --cycles 300 --size 100 --transport memory",
    )[0];
    assert!(agrees(run) && run["start_chance"]["4"] == 0.5, "{run}");
    let expected = figure(run, "elapsed") / figure(run, "predicted_mttdl");
    let losses = count(run, "losses") as f64;
    assert!(expected > 40.0, "{run}");
    assert!((losses - expected).abs() < 3.0 * expected.sqrt(), "{run}");
}

#[test]
fn the_controller_finds_the_mix_that_predict_does() {
    let flags = "--scheme c-msr -n 12 -k 6 -d 10 --lambda 1/h --mu 1/10s --timing continuing \
                 --mixed --min-mttdl 365d";
    let run = &runs(&format!("{flags} --backend simulated"))[0];
    let chance = figure(&run["start_chance"], "8");
    assert!(count(run, "tau") == 7 && (chance - 0.871372).abs() < 1e-6);
    // A cycle comes down to 7 if it draws that, and hardly ever otherwise.
    let early = 1.0 - figure(run, "visits") / figure(run, "cycles");
    assert!(agrees(run) && (early - chance).abs() < 0.04, "{run}");
}

#[test]
fn a_mix_that_cannot_be_run_is_refused() {
    for (flags, advice) in [
        ("--start-chance 26:0.5", "add --tau"),
        ("--scheme d-mbcr --tau 25 --start-chance 26:0.5", "d-mbcr"),
        (
            "--tau 25 --start-chance 26:0.5 --timing parallel",
            "fixed or continuing",
        ),
    ] {
        let error = planaria(&format!("experiment {flags}")).fails(2);
        assert!(error.contains(advice), "{error}");
    }
}

#[test]
fn a_controller_refuses_a_mix_that_it_cannot_follow() {
    let folder = tempfile::tempdir().unwrap();
    for (flags, advice) in [
        ("--start-chance 8:0.5", "needs the tau"),
        ("--mixed --tau 7", "drop tau"),
    ] {
        let mut command = planaria(&format!("controller {flags} --data"));
        let error = command.arg(folder.path()).fails(2);
        assert!(error.contains(advice), "{error}");
    }
}
