//! `--reads`, on daemons.

use std::fs;

use super::{SMALL, count, figure, runs};
use crate::binary::{Outcome, planaria};

#[test]
fn daemons_count_gets_apart_from_repair_and_as_the_simulation_does() {
    let flags = format!("{SMALL} --scheme d-mbr --tau 5 --cycles 3 --size 256KiB");
    let run = |more: &str| runs(&format!("{flags} {more}")).remove(0);
    let (plain, real) = (run(""), run("--reads 4/h"));
    let simulated = run("--reads 4/h --backend simulated");
    assert!(plain["reads"].is_null());
    for field in ["payload_bytes", "departures", "elapsed"] {
        assert_eq!(real[field], plain[field], "{field}");
    }
    let (reads, counted) = (&real["reads"], &simulated["reads"]);
    assert!(count(reads, "gets") >= 5 && reads["gets"] == counted["gets"]);
    assert!(reads["failed"] == 0 && reads["median_time"].is_null());
    assert!(count(reads, "bytes") > count(counted, "bytes"), "{reads}");
    let added = figure(&real, "wire_bytes") - figure(&plain, "wire_bytes");
    assert!(added < figure(counted, "bytes") / 2.0, "{real}");

    let on_links = |backend| run(&format!("--reads 4/h --link 1kB/s --backend {backend}"));
    let (real, simulated) = (on_links("embedded"), on_links("simulated"));
    assert!(real["reads"] == simulated["reads"] && figure(&real["reads"], "median_time") > 60.0);
}

#[test]
fn gets_in_real_time_are_timed() {
    let flags = "--backend process --scheme d-mbr --tau 5 --lambda 0.2 --size 30KB --cycles 2";
    let reads = runs(&format!("{SMALL} {flags} --reads 10")).remove(0)["reads"].take();
    let succeeded = count(&reads, "gets") - count(&reads, "failed");
    assert!(succeeded > 0 && count(&reads, "bytes") >= 30_000 * succeeded);
    let [median, p99] = ["median_time", "p99_time"].map(|it| figure(&reads, it));
    assert!(0.0 < median && median <= p99, "{reads}");
}

#[test]
fn the_table_and_the_report_show_times_only_where_there_are_any() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.html");
    let command = format!("experiment {SMALL} --backend simulated --scheme d-mbr --cycles 5");
    for (link, has_times) in [("", false), ("--link 1MB/s", true)] {
        let flags = format!("--reads 6/h {link} --report {}", page.display());
        let table = planaria(&format!("{command} {flags}")).succeeds().stdout;
        for text in [table, fs::read_to_string(&page).unwrap()] {
            assert!(text.contains("read traffic"), "{text}");
            assert_eq!(text.contains("99th percentile"), has_times);
            assert_eq!(text.contains("Gets take no time"), !has_times);
        }
    }
    let error = planaria(&format!("{command} --reads 1e6")).fails(2);
    assert!(error.contains("lower --reads"), "{error}");
}

#[test]
fn the_table_says_that_failed_gets_understate_losses() {
    let command = format!("experiment {SMALL} --backend simulated --scheme d-rs --seed 1");
    for (rule, has_losses) in [("--tau 5", false), ("--repair-every 1d", true)] {
        let flags = format!("--cycles 2 --reads 1/h {rule}");
        let table = planaria(&format!("{command} {flags}")).succeeds().stdout;
        assert_eq!(table.contains("what a loss costs"), has_losses, "{table}");
    }
}
