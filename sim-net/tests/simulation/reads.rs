//! Gets beside churn and repairs.

use planaria_model::{Conditions, Rates, Timing};
use planaria_report::experiment::{Reads, Run};
use planaria_scheme::Scheme;
use planaria_sim_net::harness::{Content, Length, Trial};

use crate::links::{SIZE, after_three_depart, assert_near, busy_time, mbr, simulate};
use crate::measurement::design;

fn with_reads(trial: &Trial, frequency: f64) -> (Run, Reads) {
    let mut trial = trial.clone();
    trial.reads = Some(frequency);
    let mut run = simulate(&trial).run;
    let reads = run.reads.take().unwrap();
    (run, reads)
}

#[test]
fn gets_change_nothing_else_that_a_run_measures() {
    for (timing, objects) in [(Timing::Fixed, 3), (Timing::Continuing, 1)] {
        let conditions = Conditions::new(Rates::new(0.1, 1.0).unwrap(), timing);
        let mut trial = Trial::new(mbr(), conditions, Content::random(SIZE).unwrap(), 7);
        (trial.objects, trial.nodes, trial.length) = (objects, 12, Length::Cycles(60));
        let (run, reads) = with_reads(&trial, 2.0);
        assert_eq!(run, simulate(&trial).run);
        // A get of d-mbr asks for less than k fragments, and for just the object's size.
        assert_eq!(reads.bytes, reads.gets * run.coded_bytes / objects as u64);
        let asked = 2.0 * run.coded_bytes as f64;
        assert!(
            (reads.rate.unwrap() / asked - 1.0).abs() < 0.15,
            "{reads:?}"
        );
        assert_eq!((reads.median_time, reads.p99_time), (None, None));
    }
}

#[test]
fn gets_fail_while_too_few_holders_are_present() {
    let rows = "50000,remove,4 50000,remove,5 50000,remove,6 50000,remove,7 50000,remove,8 \
                50000,remove,9 75000,add,4";
    let mut trial = after_three_depart(mbr(), SIZE, ("1MB/s", 0.0), rows);
    trial.returns = true;
    let (run, reads) = with_reads(&trial, 0.01);
    assert_near(run.unreadable.unwrap(), 0.25);
    let failed = reads.failed_share.unwrap();
    assert!((failed - 0.25).abs() < 0.04, "{reads:?}");
}

#[test]
fn a_get_takes_as_long_as_its_flows() {
    let rs = design(Scheme::DRs, [9, 4, 6], 6);
    // Each of four holders sends a quarter.
    for (limits, seconds) in [(("1MB/s", 0.0), 4.5), (("", 1e6), 18.0)] {
        let (_, reads) = with_reads(&after_three_depart(rs, SIZE, limits, ""), 1e-3);
        assert_near(reads.median_time.unwrap(), seconds);
        assert_near(reads.bytes as f64, (reads.gets * SIZE) as f64);
        assert_eq!(reads.failed, 0);
    }
}

#[test]
fn gets_and_repairs_slow_each_other_on_a_channel() {
    let trial = after_three_depart(mbr(), SIZE, ("", 1e3), "");
    let (run, reads) = with_reads(&trial, 1e-4);
    let alone = simulate(&trial).run;
    assert_near(alone.measured_repair_time.unwrap(), 18_000.0);
    assert!(run.measured_repair_time > Some(19_000.0), "{run:?}");
    assert!(reads.median_time > Some(19_000.0), "{reads:?}");
    // The channel's load is still that of the repair alone.
    assert_eq!(run.payload_bytes, alone.payload_bytes);
    assert_near(busy_time(&run), 18_000.0);
}

#[test]
fn a_get_turns_to_another_holder_when_one_departs() {
    let rs = design(Scheme::DRs, [9, 4, 6], 4);
    // A get lasts 450 s or more, so some are under way at each departure.
    let mut trial = after_three_depart(rs, SIZE, ("10kB/s", 0.0), "20000,remove,4");
    let (_, reads) = with_reads(&trial, 2e-3);
    assert_eq!(reads.failed, 0);
    assert_near(reads.bytes as f64, (reads.gets * SIZE) as f64);

    let rows = "20000,remove,4 20000,remove,5 20000,remove,6";
    trial = after_three_depart(rs, SIZE, ("10kB/s", 0.0), rows);
    let (_, reads) = with_reads(&trial, 2e-3);
    let whole = (reads.gets - reads.failed) * SIZE;
    assert!(reads.bytes > whole + SIZE / 100, "no get was cut short");
}

#[test]
fn gets_that_the_links_cannot_carry_are_refused_and_do_not_pile_up() {
    let trial = after_three_depart(mbr(), SIZE, ("", 1e3), "");
    let (_, reads) = with_reads(&trial, 4e-3);
    assert!(
        reads.refused > 50 && reads.refused == reads.failed,
        "{reads:?}"
    );
}
