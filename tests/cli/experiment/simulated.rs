//! The simulated back end, held against the daemons.

use std::fs;

use super::{SMALL, count, figure, runs};
use crate::binary::{Outcome, planaria};

#[test]
fn a_seed_gives_the_cycles_and_bytes_of_the_daemons_for_every_scheme() {
    let flags = format!(
        "{SMALL} --scheme all --tau 5 --timing continuing --rho 0.1 --nodes 9 --cycles 8 \
         --size 3000 --transport memory"
    );
    let (real, simulated) = (runs(&flags), runs(&format!("{flags} --backend simulated")));
    assert_eq!((real.len(), simulated.len()), (10, 10));
    for (real, simulated) in real.iter().zip(&simulated) {
        for field in ["payload_bytes", "departures", "regenerations", "losses"] {
            let scheme = &real["scheme"];
            assert_eq!(
                count(real, field),
                count(simulated, field),
                "{scheme} {field}"
            );
        }
        assert_eq!(figure(real, "elapsed"), figure(simulated, "elapsed"));
        assert_eq!([&real["simulated"], &simulated["simulated"]], [false, true]);
        assert_eq!([&real["verified"], &simulated["verified"]], [true, false]);
    }
}

#[test]
fn every_output_says_that_it_is_simulated() {
    let folder = tempfile::tempdir().unwrap();
    let at = folder.path().display();
    let command = format!("experiment {SMALL} --backend simulated --scheme d-mbr --cycles 20");
    let files = format!("--out {at}/saved.json --cycles-csv {at}/cycles.csv");
    let table = planaria(&format!("{command} {files}")).succeeds().stdout;
    assert!(table.contains("simulated back end") && table.contains("no daemon ran"));
    assert!(
        !table.contains("measured") && !table.contains("wire"),
        "{table}"
    );
    assert!(
        planaria(&format!("{command} --csv"))
            .succeeds()
            .stdout
            .contains(",simulated,,warp,")
    );

    planaria(&format!(
        "report {at}/saved.json --out {at}/page.html --svg-dir {at}/plots"
    ))
    .succeeds();
    let read = |path| fs::read_to_string(folder.path().join(path)).unwrap();
    assert!(
        read("cycles.csv")
            .lines()
            .nth(1)
            .unwrap()
            .ends_with(",true")
    );
    let page = read("page.html");
    assert!(page.contains("no daemon ran") && !page.contains("not read back"));
    let plots = Vec::from_iter(fs::read_dir(folder.path().join("plots")).unwrap());
    assert!(plots.len() >= 3);
    for plot in plots {
        assert!(
            fs::read_to_string(plot.unwrap().path())
                .unwrap()
                .contains("(simulated)")
        );
    }
}

#[test]
fn what_needs_bytes_or_too_much_memory_is_refused() {
    let error = planaria("experiment --backend simulated --size 200GiB --objects 100").fails(2);
    assert!(error.contains("lower --size"), "{error}");
    let error = planaria("experiment --backend simulated --recovered copy").fails(2);
    assert!(error.contains("no bytes to recover"), "{error}");
}

#[test]
fn a_grace_that_breaks_the_floor_gets_a_warning_and_its_own_figures() {
    let flags = "--backend simulated --scheme d-mbr -n 9 -k 4 -d 6 --size 4KiB \
                 --cycles 20 --min-mttdl 100y";
    let warnings = |grace| planaria(&format!("experiment {flags} --grace {grace}")).succeeds();
    assert!(warnings("1h").stderr.contains("under the floor"));
    assert!(!warnings("0").stderr.contains("under the floor"));
    let caveat = runs(&format!("{flags} --grace 1h"))[0]["caveat"].to_string();
    assert!(caveat.contains("With the grace it is"), "{caveat}");
}
