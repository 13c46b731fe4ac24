//! What `predict`, `plan` and `experiment` conclude from traces that could mislead them.

use serde_json::Value;

use super::{HOUR, NO_MARGINS, Trace};
use crate::binary::{Outcome, planaria};
use crate::predict::figure;

const LIMITS: &str = "--mu 1/min --min-mttdl 1y --objects 4";

/// Twelve nodes, of which one is replaced each hour for 36 hours. From hour `from` on, the next
/// `leaving` that depart are not replaced.
fn shrinking(from: u64, leaving: u64) -> Trace {
    let mut rows = String::from_iter((0..12).map(|node| format!("0,add,{node}\n")));
    let (mut pool, mut names) = (Vec::from_iter(0..12), 12..);
    for hour in 1..=36 {
        let node = pool.remove(hour as usize * 5 % pool.len());
        rows += &format!("{},remove,{node}\n", hour * HOUR);
        if !(from..from + leaving).contains(&hour) {
            pool.extend(names.next());
            rows += &format!("{},add,{}\n", hour * HOUR, pool[pool.len() - 1]);
        }
    }
    Trace::new(&rows)
}

/// Six nodes leave one by one until none is left, and six others come an hour later.
fn night() -> Trace {
    let day = (0..6).map(|node| format!("day{node},0,{}\n", (node + 1) * HOUR));
    let morning = (0..6).map(|node| format!("morning{node},{},\n", 7 * HOUR));
    let rows = String::from_iter(day.chain(morning));
    Trace::new(&format!(
        "node,start,end\n{rows}late,{},{}\n",
        7 * HOUR,
        12 * HOUR
    ))
}

/// The flags that a plan's text recommends.
pub(super) fn recommended(text: &str) -> &str {
    let flags = text.lines().find_map(|line| line.strip_prefix("Use "));
    flags.unwrap_or_else(|| panic!("{text}"))
}

/// A text with its lines joined, so that it does not matter where they break.
pub(super) fn unwrapped(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

#[test]
fn the_margin_keeps_a_design_alive_on_a_pool_that_shrinks_after_the_plan() {
    let trace = shrinking(20, 3);
    let losses_later = |margins: &str| {
        let flags =
            format!("{LIMITS} --scheme d-mscr --max-overhead 2.5 --trace-range ..18h {margins}");
        let text = trace.run(&format!("plan {flags}")).succeeds().stdout;
        let design = recommended(&text);
        let later = trace
            .run(&format!("predict {LIMITS} {design} --trace-range 18h.."))
            .json();
        let row = &later["rows"][0];
        (figure(row, "n"), figure(&row["replay"], "losses"))
    };
    let (bare, kept) = (losses_later(NO_MARGINS), losses_later(""));
    assert!(
        bare.0 > 9.0 && kept.0 <= 9.0 && kept.1 == 0.0,
        "{bare:?} {kept:?}"
    );
}

#[test]
fn the_margin_for_bursts_buys_a_design_that_bears_one_more_departure_at_once() {
    let trace = Trace::of_bursts(3);
    let bearable = |margin: &str| {
        let limits = "--mu 1000 --min-mttdl 100y --objects 4 --scheme c-rs --max-fragments 8";
        let plan = trace
            .run(&format!("plan {limits} --trace-range ..12h {margin}"))
            .json();
        figure(&plan["rows"][0], "tau") + 1.0 - figure(&plan["rows"][0], "k")
    };
    assert_eq!(["--burst-margin 0", ""].map(bearable), [3.0, 4.0]);
}

#[test]
fn without_a_trace_the_pool_has_a_margin_only_if_it_is_asked_for() {
    let plan = |more: &str| {
        planaria(&format!(
            "plan --lambda 1/30d --mu 1/h --scheme d-mbr {more}"
        ))
    };
    let widest = |more| figure(&plan(more).json()["rows"][0], "n");
    assert_eq!(
        ["--nodes 12", "--nodes 12 --pool-margin 25%"].map(widest),
        [12.0, 9.0]
    );
    let limits = "--pool-margin 25% --min-mttdl 1e6y --max-overhead 4";
    let error = plan(&format!("--nodes 4 {limits}")).fails(1);
    let nodes = error.split_once("--nodes to ").unwrap().1.split(',').next();
    plan(&format!("--nodes {} {limits}", nodes.unwrap())).succeeds();
    assert!(
        plan("--nodes 12 --pool-margin 100%")
            .fails(2)
            .contains("from 0% to 90%")
    );
}

#[test]
fn a_choice_is_checked_on_the_part_of_the_trace_that_it_was_not_made_on() {
    let plan = |trace: Trace| trace.run(&format!("plan {LIMITS} --scheme d-rs")).json();
    let steady = plan(shrinking(0, 0));
    let check = &steady["check"];
    assert_eq!(figure(check, "from"), 24.0 * 3600.0);
    assert!(
        check["holds"] == true && check["is_first_row"] == true,
        "{steady}"
    );
    assert!(figure(&check["held_out"], "rate") > 0.0, "{steady}");

    // In the last third, half of the nodes are replaced at once.
    let mut rows = String::from_iter((0..12).map(|node| format!("0,add,{node}\n")));
    let times = [10 * HOUR, 20 * HOUR].into_iter().chain([30 * HOUR; 6]);
    for (node, time) in times.enumerate() {
        rows += &format!("{time},remove,{node}\n{time},add,new{node}\n");
    }
    let trace = Trace::new(&format!("{rows}{},add,last\n", 36 * HOUR));
    let flags = "--mu 1/min --min-mttdl 1y --objects 20 --scheme d-rs --burst-margin 0";
    let changed = trace.run(&format!("plan {flags}")).json();
    let check = &changed["check"];
    assert!(
        check["holds"] == false && check["is_first_row"] == false,
        "{changed}"
    );
    assert!(figure(&check["held_out"], "losses") > 0.0);
    assert_eq!(changed["rows"][0]["replay"]["losses"], 0.0);
    assert!(changed["warnings"][0].to_string().contains("unchecked"));
}

#[test]
fn designs_that_are_all_two_copies_tie() {
    let outage = |day: u64| format!("{day},{},{}\n", day * 720 * HOUR, (day * 720 + 1) * HOUR);
    let trace = Trace::new(&format!(
        "node,down,up\n{}",
        String::from_iter((1..7).map(outage))
    ));
    let limits = "--nodes 30 --mu 1/h --min-mttdl 10y --max-fragments 2 --objects 20";
    let plan = trace
        .run(&format!("plan {limits} --placement random"))
        .json();
    assert!(
        plan["saving"] == 0.0 && plan["ties_with_baseline"] == true,
        "{plan}"
    );
    let rows = plan["rows"].as_array().unwrap();
    assert!(rows.len() > 5 && rows[0]["scheme"] == "d-rs", "{plan}");
    assert_eq!(plan["ties"].as_array().unwrap().len(), rows.len() - 1);

    let by_model = planaria("plan --lambda 1/y --mu 1/h --nodes 2")
        .succeeds()
        .stdout;
    assert!(
        unwrapped(&by_model).contains("That is a tie with"),
        "{by_model}"
    );
}

#[test]
fn losses_lead_with_their_cause_and_refute_the_mttdl_in_text_json_and_report() {
    let (trace, design) = (
        night(),
        "--mu 1/min --scheme d-mbr -n 5 -k 2 -d 3 --tau 4 --objects 5 --seed 1",
    );
    for (command, rows) in [
        ("predict", "rows"),
        ("experiment --backend simulated", "runs"),
    ] {
        let printed = trace
            .run(&format!("{command} {design} --report {rows}.html"))
            .succeeds();
        let lead = unwrapped(printed.stdout.split("\n\n").next().unwrap());
        let cause = "the pool falls to 0 nodes at 6 h";
        assert!(
            lead.starts_with("warning: ") && lead.contains(cause),
            "{lead}"
        );
        assert!(printed.stderr.contains(cause) && printed.stdout.contains("y (refuted)"));
        assert!(!printed.stdout.contains("interval holds"));

        let row = &trace.run(&format!("{command} {design}")).json()[rows][0];
        assert!(row["mttdl_refuted"] == true && row["loss_cause"].to_string().contains(cause));
        let page = trace.read(&format!("{rows}.html"));
        let first = page.split_once("<p").unwrap().1.lines().next().unwrap();
        assert!(
            first.contains(cause) && page.contains("y (refuted)"),
            "{first}"
        );
    }
}

#[test]
fn daemons_on_a_trace_are_judged_by_the_replay() {
    // Nodes that return cost nothing at this threshold, which no model knows.
    let outage = |hour: u64| format!("{},{},{}\n", hour % 4, hour * HOUR, hour * HOUR + 60);
    let trace = Trace::new(&format!(
        "node,down,up\n{}",
        String::from_iter((1..5).map(outage))
    ));
    let flags = "--scheme d-rs -n 4 -k 2 -d 2 --tau 2 --nodes 4 --mu 1/min --returns --size 600 \
                 --transport memory --seed 1 --out saved.json";
    let text = trace.run(&format!("experiment {flags}")).succeeds().stdout;
    let saved: Value = serde_json::from_str(&trace.read("saved.json")).unwrap();
    let run = &saved["runs"][0];
    assert!(
        run["replay_rate"] == 0.0 && run["measured_rate"] == 0.0,
        "{run}"
    );
    assert!(figure(run, "predicted_rate") > 0.0 && run["mttdl_refuted"] == false);
    assert!(unwrapped(&text).contains("interval replay model"), "{text}");
}

#[test]
fn an_outage_that_most_nodes_share_gets_a_grace_and_its_unreadable_time() {
    let own = (0..8).map(|node| (node, (node + 1) * HOUR));
    let shared = (0..7).map(|node| (node, 10 * HOUR));
    let outages = own.chain(shared).chain([(0, 24 * HOUR)]);
    let rows = outages.map(|(node, down)| format!("{node},{down},{}\n", down + 45));
    let trace = Trace::new(&format!("node,down,up\n{}", String::from_iter(rows)));
    let flags = format!("plan {LIMITS} --scheme d-mbr --nodes 8 --returns --max-overhead 3");
    let text = unwrapped(&trace.run(&flags).succeeds().stdout);
    assert!(
        text.contains("--grace 1min") && text.contains("unreadable for 45 s"),
        "{text}"
    );
}

#[test]
fn every_way_out_works_when_it_is_followed() {
    let cases = [
        (night(), "--max-overhead 4", "--trace-range"),
        (
            shrinking(26, 10),
            "--trace-range 2h.. --max-overhead 4",
            "--trace-range 2h..1",
        ),
        (
            shrinking(0, 0),
            "--trace-range ..12h --max-overhead 1.3",
            "--max-overhead",
        ),
        (
            shrinking(0, 0),
            "--trace-range ..12h --max-fragments 2",
            "--max-fragments",
        ),
    ];
    for (trace, limits, expected) in cases {
        let flags = format!("plan --scheme c-rs,d-rs {LIMITS} {limits}");
        let error = trace.run(&flags).exits(1).stderr;
        let ways = error.split_once("To get one, ").expect(&error).1;
        assert!(ways.contains(expected), "{error}");
        for way in ways.split(", or ") {
            let change = way[way.find("--").unwrap()..].replace(" to ", " ");
            let words = Vec::from_iter(flags.split_whitespace().skip(1));
            let kept = words
                .chunks(2)
                .filter(|pair| !change.contains(&format!("{} ", pair[0])));
            let kept = Vec::from_iter(kept.map(|pair| pair.join(" "))).join(" ");
            trace.run(&format!("plan {kept} {change}")).succeeds();
        }
    }
}

#[test]
fn the_low_point_is_where_the_pool_falls_and_not_where_it_passes_as_it_fills() {
    let mut rows = String::from_iter((0..6).map(|node| format!("{},add,{node}\n", 60 * node)));
    rows.extend((0..4).map(|node| format!("{},remove,{node}\n", (3 + node) * HOUR)));
    let error = Trace::new(&rows)
        .run(&format!("plan {LIMITS} --scheme d-rs"))
        .exits(1)
        .stderr;
    assert!(error.contains("falls to 2 nodes at 6 h"), "{error}");
}

#[test]
fn flags_that_need_a_trace_get_a_warning_beside_lambda() {
    let design = "--lambda 1/h --scheme d-rs -n 3 -k 2 -d 2";
    for (command, flags) in [
        (
            format!("predict {design}"),
            "--grace 1h --seed 3 --returns --trace-range ..50%",
        ),
        (
            "plan --lambda 1/h --nodes 4".into(),
            "--placement random --max-fragments 3",
        ),
        (
            format!("experiment {design} --backend simulated --cycles 2"),
            "--returns --trace-unit s",
        ),
    ] {
        let stderr = planaria(&format!("{command} {flags}")).succeeds().stderr;
        let warning = stderr
            .lines()
            .find(|line| line.starts_with("warning: ignored"));
        let mut names = flags.split(' ').filter(|word| word.starts_with("--"));
        assert!(
            names.all(|name| warning.is_some_and(|it| it.contains(name))),
            "{stderr}"
        );
    }
    let stderr = planaria(&format!("predict {design}")).succeeds().stderr;
    assert!(!stderr.contains("ignored"), "{stderr}");
}
