//! The report of saved results.

use planaria_model::Model;
use planaria_model::units::{format_duration, format_link_rate, format_size};

use crate::curves::{self, Curve};
use crate::experiment::reads::ReadsTable;
use crate::experiment::{Results, Run};
use crate::figure::Series;
use crate::learned_stays;
use crate::numbered_run::NumberedRun;
use crate::page::{Page, Section};
use crate::rivals;
use crate::run_figures;
use crate::text::{grouped, number, or_dash};
use crate::trace::{self, TraceRecord, qualified};

const HEADINGS: [&str; 14] = [
    "run",
    "τ",
    "losses (95%)",
    "storage",
    "cycles",
    "payload per cycle",
    "predicted per cycle",
    "measured rate",
    "predicted rate",
    "measured / predicted (95%)",
    "saving (95%)",
    "wire / payload",
    "predicted MTTDL",
    "read back",
];
const TIME_HEADINGS: [&str; 3] = ["run", "measured", "predicted, undisturbed"];

fn row(entry: &NumberedRun) -> [String; 14] {
    let run = entry.run;
    let expected = run.expected_rate().unwrap_or_default();
    let share = |rate: f64| format!("{:.2}", rate / expected);
    let judged = run.measured_rate.filter(|_| expected > 0.0);
    let ratio = judged.map(|rate| match run.ci95 {
        Some([low, high]) => format!("{} ({} to {})", share(rate), share(low), share(high)),
        None => share(rate),
    });
    let wire = run.wire_bytes as f64 / run.payload_bytes as f64;
    let storage = |alpha: f64| format!("{:.2}×", alpha * run.n as f64);
    let size = |bytes: f64| format_size(bytes.round() as u64);
    [
        entry.name(),
        match run.start_chance.is_empty() {
            true => entry.tau(),
            false => format!("{}, or {:.3}", run.tau, run.start_chance),
        },
        match run.losses_ci95.map(|ends| ends.map(number)) {
            Some([low, high]) => format!("{} ({low} to {high})", run.losses),
            None => run.losses.to_string(),
        },
        or_dash(run.alpha.map(storage)),
        run.cycles.to_string(),
        or_dash(run.payload_bytes.checked_div(run.cycles).map(format_size)),
        or_dash(run.predicted_cycle_bytes.map(size)),
        or_dash(run.measured_rate.map(format_link_rate)),
        match run.replay_rate {
            Some(rate) => format!("{} (replay)", format_link_rate(rate)),
            None => or_dash(run.predicted_rate.map(format_link_rate)),
        },
        or_dash(ratio),
        or_dash(run.saving_text()),
        or_dash((wire.is_finite() && wire > 0.0).then(|| format!("{wire:.3}"))),
        or_dash(
            run.predicted_mttdl
                .map(|it| qualified(mttdl(it), run.refutes_mttdl())),
        ),
        or_dash((!run.simulated).then_some(match run.verified {
            true if run.losses > 0 => "lost, stored again",
            true => "yes",
            false => "NO",
        })),
    ]
}

/// A saved MTTDL stops at the largest `f64`.
fn mttdl(seconds: f64) -> String {
    let bound = if seconds == f64::MAX { "over " } else { "" };
    format!("{bound}{}", format_duration(seconds))
}

impl Page {
    /// The report of one or more experiments. Runs that share their conditions share their plots.
    pub fn of_results(experiments: &[Results]) -> Self {
        let runs = (experiments.iter()).flat_map(|all| all.runs.iter().map(move |run| (all, run)));
        let entries: Vec<_> = (1..)
            .zip(runs)
            .filter_map(|(number, (results, run))| NumberedRun::new(number, results, run))
            .collect();
        let settings = grouped(&entries, |entry| entry.heading());

        let mut sections = vec![summary(experiments, &entries)];
        sections.extend(traces(experiments).flat_map(|it| trace::sections(&it)));
        let mut figures = Vec::from_iter(run_figures::agreement(&entries));
        figures.extend(run_figures::rho(&entries));
        for (name, own) in &settings {
            sections.push(section(name, own, &entries));
            figures.extend(run_figures::bytes(name, own));
        }
        sections.extend([
            Section::new("Agreement with the model, and bytes moved").figures(figures),
            Section::new("Live fragments").figures(run_figures::timelines(&entries)),
            Section::new("Load on the channel").figures(run_figures::channel_loads(&entries)),
            learned_stays::of_runs(&entries),
            origins(experiments),
        ]);
        let label = match experiments.iter().filter(|all| all.is_simulated()).count() {
            0 => None,
            all if all == experiments.len() => Some("simulated"),
            _ => Some("partly simulated"),
        };
        Self::new("planaria: measured repair traffic", sections).labelled(label)
    }
}

/// Each trace once, with the designs of all the experiments that replayed it.
fn traces(experiments: &[Results]) -> impl Iterator<Item = TraceRecord> {
    let traces = experiments.iter().filter_map(|it| it.trace.as_ref());
    let traces = grouped(traces, |trace| (&trace.facts, &trace.bursts));
    traces.into_iter().map(|(_, same)| TraceRecord {
        designs: same.iter().flat_map(|it| it.designs.clone()).collect(),
        ..same[0].clone()
    })
}

fn summary(experiments: &[Results], entries: &[NumberedRun]) -> Section {
    let count = |test: fn(&Run) -> bool| entries.iter().filter(|entry| test(entry.run)).count();
    let agree = count(|run| run.is_as_expected() == Some(true));
    let mut text = match count(|run| run.is_as_expected().is_some()) {
        0 if count(Run::is_replay) > 0 => Run::IS_REPLAY.into(),
        0 if count(|run| run.ci95.is_some()) > 0 => "No run has a prediction.".into(),
        0 => "No run has enough cycles for an interval.".into(),
        with_interval => format!(
            "The prediction lies inside the measured 95% interval in {agree} of {with_interval} \
             runs. Where the model is right, about one interval in twenty misses by chance."
        ),
    };
    if count(|run| run.replay_rate.is_some()) > 0 {
        text += " On a trace, the prediction is the simulated replay.";
    }
    let simulated = count(|run| run.simulated);
    let real = entries.iter().filter(|entry| !entry.run.simulated);
    let unread = real.filter(|entry| !entry.run.verified);
    let unread: Vec<_> = unread.map(|entry| entry.number.to_string()).collect();
    let has_losses = count(|run| run.losses > 0) > 0;
    if unread.is_empty() && !entries.is_empty() && simulated == 0 && !has_losses {
        text += " Every run read back what it had stored.";
    }
    let losses = |it: &NumberedRun| Some(format!("Run {}: {}.", it.number, it.run.loss_warning()?));
    let losses = entries.iter().filter_map(losses);
    let leading = losses.fold(Section::new(""), |it, text| it.warning(&text));
    let mut section = leading.text(&text);
    if simulated > 0 {
        section = section.warning(Run::SIMULATED);
    }
    if !unread.is_empty() {
        section = section.warning(&format!("Runs not read back whole: {}.", unread.join(", ")));
    }
    if experiments.iter().any(|results| results.interrupted) {
        section = section.warning("Measuring was interrupted, so runs may be short or missing.");
    }
    section
}

/// The section of the `entries` that share a setting, among `all` the runs of the report.
fn section(name: &str, entries: &[&NumberedRun], all: &[NumberedRun]) -> Section {
    let schemes = grouped(entries.iter().copied(), |e| curves::label(e.design));
    let curves: Vec<_> = schemes.iter().map(|(_, runs)| curve(runs)).collect();
    let caveats = grouped(entries, |entry| entry.run.caveat.as_deref());
    let notes = caveats.into_iter().filter_map(|(caveat, entries)| {
        let numbers: Vec<_> = entries.iter().map(|e| e.number.to_string()).collect();
        let runs = if numbers.len() == 1 { "Run" } else { "Runs" };
        Some(format!("{runs} {}: {}", numbers.join(", "), caveat?))
    });
    let times = entries.iter().filter_map(|entry| repair_times(entry));
    let rivals = rivals_of(entries, all, &curves);
    let section = Section::new(name)
        .figures(curves::figures(name, &curves, rivals))
        .table("", HEADINGS, entries.iter().map(|e| row(e)))
        .table("Mean repair time", TIME_HEADINGS, times)
        .list(notes);
    let runs = entries.iter().map(|entry| (entry.name(), entry.run));
    match ReadsTable::of(runs, entries[0].measured_mu) {
        Some(reads) => (section.table("Gets", reads.headings, reads.rows)).list(reads.notes),
        None => section,
    }
}

/// The rivals of a setting's thresholds: the model's, its own runs that followed no threshold, and
/// any runs of replicas under the same conditions.
fn rivals_of(entries: &[&NumberedRun], all: &[NumberedRun], curves: &[Curve]) -> Vec<Series> {
    let period = |it: &&NumberedRun| Some((it.design, it.run.repair_every?));
    let periodic = Vec::from_iter(entries.iter().filter_map(period));
    let mut series = rivals::of_model(curves, &periodic, &model_of(entries));
    let is_rival = |it: &&NumberedRun| match entries.iter().any(|own| own.number == it.number) {
        true => !it.run.follows_threshold(),
        false => it.run.is_replicas() && it.is_beside(entries[0]),
    };
    let measured = all.iter().filter(is_rival);
    series.extend(measured.filter_map(|it| rivals::of_run(it.run, it.design)));
    series
}

/// How long a run's repairs took, if bandwidth or real time decided it.
fn repair_times(entry: &NumberedRun) -> Option<[String; 3]> {
    let measured = format_duration(entry.run.measured_repair_time?);
    let predicted = or_dash(entry.run.predicted_repair_time.map(format_duration));
    (entry.measured_mu || entry.run.limits_bandwidth()).then(|| [entry.name(), measured, predicted])
}

/// The model under some runs of one setting. Where each measured its own μ, it has their mean.
fn model_of(entries: &[&NumberedRun]) -> Model {
    let first = entries[0];
    let mu = entries.iter().map(|entry| entry.run.mu).sum::<f64>() / entries.len() as f64;
    match first.model.at_mu(mu) {
        Ok(model) if first.measured_mu && !first.run.limits_bandwidth() => model,
        _ => first.model.clone(),
    }
}

/// The curve under one scheme's runs.
fn curve(entries: &[&NumberedRun]) -> Curve {
    let first = entries[0];
    let mut curve = Curve::new(first.design, &model_of(entries), first.run.min_mttdl);
    for NumberedRun { run, .. } in entries {
        let rate = run.rate_over_lambda().filter(|_| run.follows_threshold());
        if run.start_chance.is_empty() {
            curve.measured.extend(rate.map(|rate| (run.tau, rate)));
        } else {
            let mttdl = run.prediction().map(|prediction| prediction.mttdl);
            curve.measured_mixes.extend(mttdl.zip(rate));
        }
    }
    curve
}

pub(crate) fn origins(experiments: &[Results]) -> Section {
    let mut section = Section::new("How it was measured");
    let mut before = 0;
    for results in experiments {
        let runs = match results.runs.len() {
            0 => "none".into(),
            1 => (before + 1).to_string(),
            count => format!("{} to {}", before + 1, before + count),
        };
        before += results.runs.len();
        let samplings = grouped(&results.runs, |run| run.sampling.to_string()).into_iter();
        let sampling = samplings
            .map(|it| it.0)
            .reduce(|all, next| all + " and " + &next);
        let facts = [
            ("runs", Some(runs)),
            ("command", results.command.clone()),
            ("seed", Some(results.seed.to_string())),
            ("sampling", sampling),
            ("version", results.version.clone()),
            ("back end", Some(results.backend.clone())),
            ("transport", results.transport.clone()),
            ("clock", Some(results.clock.clone())),
            ("object", Some(format_size(results.file_bytes))),
        ];
        let known = |(name, value): (_, Option<_>)| Some((name, value?));
        section = section.facts(facts.into_iter().filter_map(known));
    }
    section
}
