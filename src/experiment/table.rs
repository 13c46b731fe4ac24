//! An experiment's results, for people.

use planaria_model::units::{format_duration, format_number, format_rate, format_size};
use planaria_report::trace::qualified;

use crate::{Results, Run, Timing, losses, text};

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
    let table = text::table(&headings, runs.iter().map(row));
    let (setting, notes) = (setting(results, first), notes(runs).join("\n"));
    losses::lead(
        &super::leading_warnings(runs),
        &format!("{setting}\n\n{table}\n\n{notes}"),
    )
}

fn setting(results: &Results, run: &Run) -> String {
    let size = format_size(results.file_bytes);
    let stored = format!("{size} at ({},{},{})", run.n, run.k, run.d);
    let mut parts = vec![match run.objects {
        1 => stored,
        objects => format!("{objects} objects of {stored}"),
    }];
    let nodes = run.nodes.filter(|&nodes| nodes != run.n);
    parts.extend(nodes.map(|nodes| format!("{nodes} nodes")));
    if !varies(results, |run| run.lambda) {
        parts.push(format!("λ = {}", format_rate(run.lambda)));
    }
    let link = (run.model_inputs().ok()).and_then(|(_, model)| model.conditions().link());
    if let Some(link) = link {
        parts.push(link.to_string());
    } else if !varies(results, |run| run.mu) {
        parts.push(format!("μ = {}", format_rate(run.mu)));
    }
    let churn = run.churn.as_ref().filter(|churn| *churn != "exp");
    parts.extend(churn.map(|churn| match run.burst_size() {
        Some(size) => format!("bursts of {size}"),
        None => format!("{churn} churn"),
    }));
    parts.extend(run.returns.then(|| "with returns".into()));
    let grace = run.grace.filter(|&grace| grace > 0.0);
    parts.extend(grace.map(|grace| format!("a grace of {}", format_duration(grace))));
    parts.push(match varies(results, |run| run.sampling) {
        true => "partly stratified sampling".into(),
        false => format!("{} sampling", run.sampling),
    });
    parts.push(format!(
        "{} timing, {} back end, seed {}",
        run.timing, results.backend, results.seed
    ));
    parts.join(", ")
}

fn varies<T: PartialEq>(results: &Results, figure: fn(&Run) -> T) -> bool {
    let mut pairs = results.runs.windows(2);
    pairs.any(|pair| figure(&pair[0]) != figure(&pair[1]))
}

/// A column that would say the same of every run, or nothing, is left out.
fn cells(run: &Run, results: &Results) -> Vec<(String, Option<String>)> {
    let (runs, real) = (&results.runs, results.clock == "real");
    let found = if run.simulated {
        "simulated"
    } else {
        "measured"
    };
    let (unit, scale) = rate_unit(runs);
    let rate = |rate: f64| format_number(rate / scale, 4);
    let interval = |[low, high]: [f64; 2]| format!("{} to {}", rate(low), rate(high));
    let per_cycle = |total| ratio(total, run.cycles).map(bytes);
    let mut cells = Vec::new();
    let mut add = |heading: &str, cell| cells.push((heading.to_owned(), cell));

    add("\nscheme", Some(run.scheme_name().into()));
    if runs.iter().any(|run| run.policy.is_some()) {
        add("\npolicy", run.policy.clone());
    }
    if runs.iter().any(|run| run.repair_every.is_some()) {
        add("repair\nevery", run.repair_every.map(format_duration));
    }
    if varies(results, |run| run.lambda) {
        add("\nλ", Some(format_rate(run.lambda)));
    }
    if varies(results, |run| run.mu) {
        add("\nμ", Some(format_rate(run.mu)));
    }
    let star = ['\u{a0}', '*'][usize::from(run.optimal == Some(true))];
    if runs.iter().any(|run| run.repair_every.is_none()) {
        let tau = match run.policy {
            Some(_) => format!("({})", run.tau),
            None => format!("{}{star}", run.tau),
        };
        add("\nτ\u{a0}", run.repair_every.is_none().then_some(tau));
    }
    if runs.iter().any(|run| !run.start_chance.is_empty()) {
        let chances = Some(&run.start_chance).filter(|chances| !chances.is_empty());
        add(
            "start\nchance",
            chances.map(|chances| format!("{chances:.3}")),
        );
    }
    let is_traced = run.churn.as_deref() == Some("trace");
    let has_replays = runs.iter().any(|run| run.replay_rate.is_some());
    let may_recover = run.returns || runs.iter().any(|run| run.unreadable > Some(0.0));
    // Its losses are all that is known of a policy's durability.
    let risks_losses = |run: &Run| run.policy.is_some() && run.timing == Timing::Continuing;
    if is_traced || may_recover || runs.iter().any(|run| run.losses > 0 || risks_losses(run)) {
        add(&format!("losses\n{found}"), Some(run.losses.to_string()));
        let ends = |ends: [f64; 2]| ends.map(|end| format_number(end, 2)).join(" to ");
        add("\n95% interval", run.losses_ci95.map(ends));
    }
    if has_replays {
        add("\nreplay", run.replay_losses.map(|it| format_number(it, 2)));
    }
    if may_recover {
        let percent = |share| format!("{}%", format_number(100.0 * share, 2));
        add("time\nunreadable", run.unreadable.map(percent));
    }
    let overhead = |alpha| format!("{:.2}×", alpha * run.n as f64);
    add("storage\noverhead", run.alpha.map(overhead));
    add("\ncycles", Some(run.cycles.to_string()));
    add(
        &format!("bytes/repair\n{found}"),
        per_cycle(run.payload_bytes),
    );
    let has_predictions = runs.iter().any(|run| run.predicted_rate.is_some());
    if has_predictions {
        add("\npredicted", run.predicted_cycle_bytes.map(bytes));
    }
    if real || runs.iter().any(|run| run.wasted_bytes > 0) {
        add("\nwasted", per_cycle(run.wasted_bytes));
    }
    let measured = run.measured_rate.map(rate);
    add(&format!("rate, {unit}\n{found}"), measured);
    add("\n95% interval", run.ci95.map(interval));
    if has_replays {
        add("\nreplay", run.replay_rate.map(rate));
    }
    let by_model = if is_traced { "\nmodel" } else { "\npredicted" };
    if has_predictions {
        add(by_model, run.predicted_rate.map(rate));
    }
    if runs[0].limits_bandwidth() {
        let time = |seconds: Option<f64>| seconds.map(format_duration);
        add(
            &format!("repair time\n{found}"),
            time(run.measured_repair_time),
        );
        if has_predictions {
            add("\npredicted", time(run.predicted_repair_time));
        }
    }
    if runs[0].channel.is_some() {
        let percent = |share| format!("{}%", format_number(100.0 * share, 3));
        add("channel\nload", run.channel_load.map(percent));
    }
    if !run.simulated {
        let wire = ratio(run.wire_bytes, run.payload_bytes);
        add("wire/\npayload", wire.map(|wire| format!("{wire:.3}")));
    }
    if runs.len() > 1 && runs.iter().any(Run::is_baseline) {
        add("saving\n(95% interval)", run.saving_text());
    }
    let mttdl = run
        .prediction()
        .map(|prediction| qualified(prediction.mttdl, run.refutes_mttdl()));
    if has_predictions {
        add("predicted\nMTTDL", mttdl);
    }
    if !run.simulated {
        add("read\nback", Some(read_back(run, results).into()));
    }
    cells
}

fn notes(runs: &[Run]) -> Vec<String> {
    let judged = Vec::from_iter(runs.iter().filter_map(Run::is_as_expected));
    let covered = judged.iter().filter(|&&agrees| agrees).count();
    let mut notes = Vec::new();
    if runs.iter().any(|run| run.simulated) {
        notes.push(Run::SIMULATED.into());
    }
    if runs.iter().any(|run| run.optimal == Some(true)) {
        notes.push("* marks τ*, the threshold that the model chooses.".into());
    }
    if runs.iter().any(|run| run.policy.is_some()) {
        notes.push("The model predicts nothing for a policy. The τ in brackets is the one that it was offered.".into());
    }
    if runs.len() > 1 && runs.iter().any(Run::is_baseline) {
        notes.push("The saving is in the rate that was found, over eager d-rs. Weigh it against storage and MTTDL.".into());
    }
    if runs
        .iter()
        .any(|run| run.is_replay() && run.follows_threshold())
    {
        notes.push(Run::IS_REPLAY.into());
    } else if !judged.is_empty() && runs.iter().any(|run| run.replay_rate.is_some()) {
        let runs = judged.len();
        notes.push(format!(
            "The interval holds the replay's rate in {covered} of {runs} runs."
        ));
    } else if !judged.is_empty() {
        let exponential = runs
            .iter()
            .all(|run| run.churn.as_deref() == Some("exp") || run.burst_size().is_some());
        let chance = match (covered < judged.len(), exponential) {
            (false, _) => "",
            _ if runs[0].returns || runs[0].grace > Some(0.0) => {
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
    notes.extend(runs.iter().filter_map(|run| {
        let caveat = run.caveat.as_ref()?;
        Some(format!("{}: {caveat}", run.label()))
    }));
    notes
}

fn read_back(run: &Run, results: &Results) -> &'static str {
    match run.verified {
        true if run.losses > 0 => "lost, stored again",
        true => "whole",
        false if run.losses > 0 => "lost",
        false if results.interrupted => "not read",
        false => "WRONG",
    }
}

/// One unit for all rates, so that they can be compared by eye.
fn rate_unit(runs: &[Run]) -> (&'static str, f64) {
    let rates = (runs.iter()).filter_map(|run| run.predicted_rate.or(run.measured_rate));
    match rates.reduce(f64::min).unwrap_or_default() {
        1e6.. => ("MB/s", 1e6),
        1e3.. => ("kB/s", 1e3),
        _ => ("B/s", 1.0),
    }
}

fn ratio(above: u64, below: u64) -> Option<f64> {
    (below > 0).then(|| above as f64 / below as f64)
}

/// Every digit, because measurement and prediction should agree to the byte.
fn bytes(count: f64) -> String {
    let digits = format!("{count:.0}");
    let groups = digits.as_bytes().rchunks(3).rev();
    Vec::from_iter(groups.map(String::from_utf8_lossy)).join(",")
}
