//! An experiment's results, for people.

use planaria_model::units::{format_duration, format_number, format_rate, format_size};
use planaria_report::results::{Extras, Results, Run};
use planaria_scheme::Scheme;

use crate::output;

const NONE: &str = "–";

pub(super) fn of(results: &Results) -> String {
    let runs = &results.runs;
    let Some(first) = runs.first() else {
        return "No cycle had ended.".into();
    };
    let first_row = cells(first, results);
    let headings = Vec::from_iter(first_row.iter().map(|(heading, _)| heading.as_str()));
    let text = |(_, cell): (_, Option<String>)| cell.unwrap_or(NONE.into());
    let row = |run| cells(run, results).into_iter().map(text).collect();
    let table = output::table(&headings, runs.iter().map(row));
    format!(
        "{}\n\n{table}\n\n{}",
        setting(results, first),
        notes(runs).join("\n")
    )
}

fn setting(results: &Results, run: &Run) -> String {
    let size = format_size(results.file_bytes);
    let mut parts = vec![match run.objects {
        1 => format!("{size} at ({},{},{})", run.n, run.k, run.d),
        objects => format!(
            "{objects} objects of {size} at ({},{},{})",
            run.n, run.k, run.d
        ),
    }];
    parts.extend(
        run.nodes
            .filter(|&nodes| nodes != run.n)
            .map(|nodes| format!("{nodes} nodes")),
    );
    if !varies(results, |run| run.lambda) {
        parts.push(format!("λ = {}", format_rate(run.lambda)));
    }
    if !varies(results, |run| run.mu) {
        parts.push(format!("μ = {}", format_rate(run.mu)));
    }
    parts.extend(
        run.churn
            .as_ref()
            .filter(|churn| *churn != "exp")
            .map(|churn| match run.burst_size() {
                Some(size) => format!("bursts of {size}"),
                None => format!("{churn} churn"),
            }),
    );
    let extras = run.extras();
    parts.extend(extras.returns.then(|| "with returns".into()));
    let grace = extras.grace.filter(|&grace| grace > 0.0);
    parts.extend(grace.map(|grace| format!("a grace of {}", format_duration(grace))));
    parts.push(format!(
        "{} timing, {} back end, seed {}",
        run.timing, results.backend, results.seed
    ));
    parts.join(", ")
}

fn varies(results: &Results, figure: fn(&Run) -> f64) -> bool {
    results
        .runs
        .windows(2)
        .any(|pair| figure(&pair[0]) != figure(&pair[1]))
}

/// A column that would say the same of every run, or nothing, is left out.
fn cells(run: &Run, results: &Results) -> Vec<(String, Option<String>)> {
    let (runs, real) = (&results.runs, results.clock == "real");
    let simulated = run.extras().simulated;
    let found = if simulated { "simulated" } else { "measured" };
    let (unit, scale) = rate_unit(runs);
    let rate = |rate: f64| format_number(rate / scale, 4);
    let interval = |[low, high]: [f64; 2]| format!("{} to {}", rate(low), rate(high));
    let per_cycle = |total| ratio(total, run.cycles).map(bytes);
    let mut cells = Vec::new();
    let mut add = |heading: &str, cell| cells.push((heading.to_owned(), cell));

    add("\nscheme", Some(run.scheme.to_string()));
    if varies(results, |run| run.lambda) {
        add("\nλ", Some(format_rate(run.lambda)));
    }
    if varies(results, |run| run.mu) {
        add("\nμ", Some(format_rate(run.mu)));
    }
    let star = ['\u{a0}', '*'][usize::from(run.optimal == Some(true))];
    add("\nτ\u{a0}", Some(format!("{}{star}", run.tau)));
    if runs.iter().any(|run| !run.extras().start_chance.is_empty()) {
        let chances = Some(&run.extras().start_chance).filter(|chances| !chances.is_empty());
        add(
            "start\nchance",
            chances.map(|chances| format!("{chances:.3}")),
        );
    }
    let overhead = |alpha| format!("{:.2}×", alpha * run.n as f64);
    add("storage\noverhead", run.alpha.map(overhead));
    add("\ncycles", Some(run.cycles.to_string()));
    add(
        &format!("bytes/repair\n{found}"),
        per_cycle(run.payload_bytes),
    );
    add("\npredicted", run.predicted_cycle_bytes.map(bytes));
    if real || runs.iter().any(|run| run.wasted_bytes > 0) {
        add("\nwasted", per_cycle(run.wasted_bytes));
    }
    let measured = run.measured_rate.map(rate);
    add(&format!("rate, {unit}\n{found}"), measured);
    add("\n95% interval", run.ci95.map(interval));
    add("\npredicted", Some(rate(run.predicted_rate)));
    if real && runs[0].link.is_some() {
        let time = |seconds: Option<f64>| seconds.map(format_duration);
        add("repair time\nmeasured", time(run.measured_repair_time));
        add("\npredicted", time(run.predicted_repair_time));
    }
    if !simulated {
        let wire = ratio(run.wire_bytes, run.payload_bytes);
        add("wire/\npayload", wire.map(|wire| format!("{wire:.3}")));
    }
    if runs.len() > 1 && runs.iter().any(is_baseline) {
        add("\nsaving", saving(run, runs));
    }
    let mttdl = run
        .prediction()
        .map(|prediction| prediction.mttdl.to_string());
    add("predicted\nMTTDL", mttdl);
    let unreadable = |run: &Run| run.extras().unreadable;
    let may_recover = run.extras().returns || runs.iter().any(|run| unreadable(run) > Some(0.0));
    if may_recover || runs.iter().any(|run| run.losses > 0) {
        add("\nlosses", Some(run.losses.to_string()));
    }
    if may_recover {
        let percent = |share| format!("{}%", format_number(100.0 * share, 2));
        add("time\nunreadable", unreadable(run).map(percent));
    }
    if !simulated {
        add("read\nback", Some(read_back(run, results).into()));
    }
    cells
}

fn notes(runs: &[Run]) -> Vec<String> {
    let judged: Vec<_> = runs.iter().filter(|run| run.ci95.is_some()).collect();
    let covers = |run: &Run| {
        run.rate()
            .is_some_and(|rate| rate.covers(run.predicted_rate))
    };
    let covered = judged.iter().filter(|run| covers(run)).count();
    let mut notes = Vec::new();
    if runs.iter().any(|run| run.extras().simulated) {
        notes.push(Extras::SIMULATED.into());
    }
    if runs.iter().any(|run| run.optimal == Some(true)) {
        notes.push("* marks τ*, the threshold that the model chooses.".into());
    }
    if runs.len() > 1 && runs.iter().any(is_baseline) {
        notes.push("The saving is in the rate that was found, over eager d-rs. Weigh it against storage and MTTDL.".into());
    }
    if !judged.is_empty() {
        let exponential = runs
            .iter()
            .all(|run| run.churn.as_deref() == Some("exp") || run.burst_size().is_some());
        let chance = match (covered < judged.len(), exponential) {
            (false, _) => "",
            _ if runs[0].extras().returns || runs[0].extras().grace > Some(0.0) => {
                " That rate leaves out returns and the grace."
            }
            (true, true) => " By chance alone, one in twenty misses.",
            (true, false) => " The model assumes exponential stays, and these are not.",
        };
        notes.push(format!(
            "The interval holds the predicted rate in {covered} of {} runs.{chance}",
            judged.len()
        ));
    }
    for run in runs {
        notes.extend(
            run.caveat
                .as_ref()
                .map(|caveat| format!("{} at τ = {}: {caveat}", run.scheme, run.tau)),
        );
    }
    notes
}

fn is_baseline(run: &Run) -> bool {
    run.scheme == Scheme::DRs && run.tau == run.n - 1
}

fn saving(run: &Run, runs: &[Run]) -> Option<String> {
    if is_baseline(run) {
        return Some("baseline".into());
    }
    // In a sweep over ρ, it is the baseline whose μ is nearest.
    let distance = |other: &Run| (other.mu / run.mu).ln().abs();
    let baselines = runs
        .iter()
        .filter(|other| is_baseline(other) && other.lambda == run.lambda);
    let baseline = baselines.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
    let share = run.measured_rate? / baseline.measured_rate.filter(|&rate| rate > 0.0)?;
    Some(format!("{:.0}%", (1.0 - share) * 100.0))
}

fn read_back(run: &Run, results: &Results) -> &'static str {
    match run.verified {
        true => "whole",
        false if run.losses > 0 => "lost",
        false if results.interrupted => "not read",
        false => "WRONG",
    }
}

/// One unit for all rates, so that they can be compared by eye.
fn rate_unit(runs: &[Run]) -> (&'static str, f64) {
    let lowest = runs
        .iter()
        .map(|run| run.predicted_rate)
        .fold(f64::INFINITY, f64::min);
    let units = [("MB/s", 1e6), ("kB/s", 1e3)];
    units
        .into_iter()
        .find(|&(_, scale)| lowest >= scale)
        .unwrap_or(("B/s", 1.0))
}

fn ratio(above: u64, below: u64) -> Option<f64> {
    (below > 0).then(|| above as f64 / below as f64)
}

/// Every digit, because measurement and prediction should agree to the byte.
fn bytes(count: f64) -> String {
    let digits = format!("{count:.0}");
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}
