//! What moves, and between whom.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;

use super::{SMALL, count, runs};
use crate::binary::{Outcome, PATH, planaria};

/// c(τ) as a fraction of the coded size. It is worked out here from the paper, in whole numbers, so
/// that the comparison is to the byte and owes nothing to the model crate.
fn cost(run: &Value) -> (u64, u64) {
    let [n, k, d, tau] = ["n", "k", "d", "tau"].map(|field| count(run, field));
    let t = n - tau;
    let g = run["group"].as_u64().unwrap_or(t);
    let (reconstructing, regenerating) = (d.saturating_sub(tau), t.min(n - d));
    match run["scheme"].as_str().unwrap() {
        "d-rs" => (t, 1),
        "d-msr" => (
            reconstructing * k * (d - k + 1) + regenerating * d,
            k * (d - k + 1),
        ),
        "d-mbr" => (
            2 * d * (reconstructing * k + regenerating),
            k * (2 * d - k + 1),
        ),
        "c-rs" | "c-msr" => (k + t - 1, k),
        "c-mbr" => (2 * d * (k + t - 1), k * (2 * d - k + 1)),
        "d-mscr" => (t * (d + g - 1), k * (d - k + g)),
        "d-mbcr" => (t * (2 * d + g - 1), k * (2 * d - k + g)),
        "c-msmr" => (d * t + (t - 1) * (d - k + t), k * (d - k + t)),
        "c-mbmr" => (2 * d * (2 * t - 1), k * (2 * d - k + t)),
        other => panic!("{other}"),
    }
}

#[track_caller]
fn assert_costs_its_formula(run: &Value) {
    let (above, below) = cost(run);
    let moved = count(run, "payload_bytes") * below;
    let formula = above * count(run, "coded_bytes") * count(run, "cycles");
    let newcomers = count(run, "n") - count(run, "tau");
    if run["scheme"] == "c-mbmr" && !count(run, "k").is_multiple_of(newcomers) {
        assert!(moved > formula && run["caveat"].is_string(), "{run}");
    } else {
        assert_eq!(moved, formula, "{run}");
        assert!(run["caveat"].is_null(), "{run}");
    }
    assert_eq!(
        count(run, "departures"),
        newcomers * count(run, "cycles"),
        "{run}"
    );
    assert!(
        count(run, "wire_bytes") > count(run, "payload_bytes"),
        "{run}"
    );
    assert!(run["verified"] == true && run["wasted_bytes"] == 0, "{run}");
}

#[test]
fn a_real_file_costs_its_formula_at_every_threshold_and_comes_back() {
    let folder = tempfile::tempdir().unwrap();
    let (file, recovered) = (folder.path().join("file"), folder.path().join("recovered"));
    let content = &fs::read(PATH).unwrap()[..10_000_019];
    fs::write(&file, content).unwrap();
    for (params, runs) in [(SMALL, 22), ("-n 6 -k 4 -d 4", 12)] {
        let schemes = "--scheme d-rs,c-rs,c-msr,d-mbr,c-mbr,d-mbcr --tau all --cycles 2 --seed 1";
        let mut command = planaria(&format!("experiment {params} {schemes} --recovered"));
        let results = command.arg(&recovered).arg(&file).json();
        assert_eq!(results["file_bytes"], content.len());
        assert_eq!(results["runs"].as_array().unwrap().len(), runs);
        results["runs"]
            .as_array()
            .unwrap()
            .iter()
            .for_each(assert_costs_its_formula);
        assert!(fs::read(&recovered).unwrap() == content);
        fs::remove_file(&recovered).unwrap();
    }
}

#[test]
fn all_ten_schemes_cost_their_formulas() {
    for (flags, expected) in [
        ("-n 12 -k 6 -d 9 --tau all", 48),
        ("-n 30 -k 20 -d 25", 10),
        ("-n 30 -k 19 -d 25", 10),
    ] {
        let runs = runs(&format!("--scheme all --size 100KB --cycles 2 {flags}"));
        assert_eq!(runs.len(), expected);
        runs.iter().for_each(assert_costs_its_formula);
    }
}

#[test]
fn cooperative_groups_cost_their_formulas() {
    let runs =
        runs("--scheme d-mscr,d-mbcr -n 10 -k 3 -d 4 --tau 4,6 --group 2 --size 9KB --cycles 3");
    assert_eq!(runs.len(), 4);
    runs.iter().for_each(assert_costs_its_formula);
}

#[test]
fn every_transport_moves_the_same_payload_in_the_same_model_time() {
    let over = |transport| {
        runs(&format!(
            "{SMALL} --size 300KB --cycles 5 --transport {transport}"
        ))
    };
    let tcp = over("tcp");
    for other in [over("quic"), over("memory")] {
        other.iter().for_each(assert_costs_its_formula);
        for (run, same) in tcp.iter().zip(&other) {
            assert_eq!(
                (&run["elapsed"], &run["timeline"]),
                (&same["elapsed"], &same["timeline"])
            );
        }
    }
}

/// For each newcomer of one repair, the nodes that it logged payload from.
fn senders(scheme: &str) -> BTreeMap<String, BTreeSet<String>> {
    let flags = "-n 8 -k 3 -d 5 --tau 5 --size 9KB --cycles 1 --seed 1";
    let mut command = planaria(&format!("experiment --scheme {scheme} {flags}"));
    let log = command
        .env("PLANARIA_LOG", "planaria_node::executor=debug")
        .succeeds()
        .stderr;
    let mut senders: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for line in log.lines().filter(|line| line.contains("received")) {
        let field = |name| {
            line.split(' ')
                .find_map(|word| word.strip_prefix(name))
                .unwrap()
                .to_owned()
        };
        assert_ne!(field("bytes="), "0");
        senders
            .entry(field("to="))
            .or_default()
            .insert(field("from="));
    }
    assert_eq!(senders.len(), 3, "{log}");
    senders
}

#[test]
fn a_cooperative_newcomer_receives_from_its_fellows_and_a_distributed_one_does_not() {
    for (scheme, fellows) in [("d-mbcr", 2), ("d-mscr", 2), ("d-mbr", 0)] {
        let senders = senders(scheme);
        for from in senders.values() {
            assert_eq!(
                from.iter()
                    .filter(|&node| senders.contains_key(node))
                    .count(),
                fellows,
                "{scheme}"
            );
            assert_eq!(from.len(), 5 + fellows, "{scheme}");
        }
    }
}

#[test]
fn a_centralized_newcomer_receives_from_the_leader_alone() {
    for (scheme, helpers) in [("c-msr", 3), ("c-msmr", 5)] {
        let mut senders = senders(scheme);
        let (leader, from) = senders
            .extract_if(.., |_, from| from.len() > 1)
            .next()
            .unwrap();
        assert_eq!(from.len(), helpers, "{scheme}");
        assert!(
            senders.values().all(|from| from.iter().eq([&leader])),
            "{scheme}"
        );
    }
}
