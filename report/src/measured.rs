//! The report of saved results.

use planaria_model::units::{format_duration, format_link_rate, format_size};

use crate::curves::{self, Curve};
use crate::numbered_run::NumberedRun;
use crate::page::{Page, Section, Table};
use crate::results::{Extras, Results, Run};
use crate::run_figures;
use crate::text::grouped;
use crate::trace::{self, Experiment, TraceRecord};

const HEADINGS: [&str; 13] = [
    "run",
    "τ",
    "storage",
    "cycles",
    "payload per cycle",
    "predicted per cycle",
    "measured rate",
    "predicted rate",
    "measured / predicted (95%)",
    "wire / payload",
    "predicted MTTDL",
    "losses",
    "read back",
];

fn row(entry: &NumberedRun) -> [String; 13] {
    let run = entry.run;
    let known = |text: Option<String>| text.unwrap_or("–".into());
    let share = |rate: f64| format!("{:.2}", rate / run.predicted_rate);
    let ratio = run.measured_rate.map(|rate| match run.ci95 {
        Some([low, high]) => format!("{} ({} to {})", share(rate), share(low), share(high)),
        None => share(rate),
    });
    let wire = run.wire_bytes as f64 / run.payload_bytes as f64;
    [
        entry.name(),
        match &run.extras().start_chance {
            none if none.is_empty() => curves::starred(run.tau, run.optimal == Some(true)),
            chances => format!("{}, or {chances:.3}", run.tau),
        },
        known(
            run.alpha
                .map(|alpha| format!("{:.2}×", alpha * run.n as f64)),
        ),
        run.cycles.to_string(),
        known(run.payload_bytes.checked_div(run.cycles).map(format_size)),
        known(
            run.predicted_cycle_bytes
                .map(|b| format_size(b.round() as u64)),
        ),
        known(run.measured_rate.map(format_link_rate)),
        format_link_rate(run.predicted_rate),
        known(ratio),
        known((wire.is_finite() && wire > 0.0).then(|| format!("{wire:.3}"))),
        known(run.predicted_mttdl.map(mttdl)),
        run.losses.to_string(),
        known((!run.extras().simulated).then(|| if run.verified { "yes" } else { "NO" }.into())),
    ]
}

/// A saved MTTDL stops at the largest `f64`.
fn mttdl(seconds: f64) -> String {
    let bound = if seconds == f64::MAX { "over " } else { "" };
    format!("{bound}{}", format_duration(seconds))
}

/// [`of_experiments`], with no trace drawn.
pub fn of_results(experiments: &[Results]) -> Page {
    page(experiments, [])
}

/// The report of one or more experiments. Runs that share their conditions share their plots.
pub fn of_experiments(experiments: &[Experiment]) -> Page {
    let results = Vec::from_iter(experiments.iter().map(|it| it.results.clone()));
    let traces = experiments.iter().filter_map(|it| it.trace.as_ref());
    let traces = grouped(traces, |trace| (&trace.facts, &trace.bursts));
    let joined = traces.into_iter().map(|(_, same)| TraceRecord {
        designs: same.iter().flat_map(|it| it.designs.clone()).collect(),
        ..same[0].clone()
    });
    page(&results, joined)
}

fn page(experiments: &[Results], traces: impl IntoIterator<Item = TraceRecord>) -> Page {
    let runs = (experiments.iter()).flat_map(|all| all.runs.iter().map(move |run| (all, run)));
    let entries: Vec<_> = (1..)
        .zip(runs)
        .filter_map(|(number, (results, run))| NumberedRun::new(number, results, run))
        .collect();
    let settings = grouped(&entries, |entry| entry.heading());

    let mut sections = vec![summary(experiments, &entries)];
    sections.extend(traces.into_iter().flat_map(|it| trace::sections(&it)));
    sections.extend(
        settings
            .iter()
            .map(|(name, entries)| section(name, entries)),
    );
    sections.extend([
        Section::new("Agreement with the model, and bytes moved").figures(
            (run_figures::agreement(&entries).into_iter())
                .chain(run_figures::rho(&entries))
                .chain(
                    settings
                        .iter()
                        .flat_map(|(name, entries)| run_figures::bytes(name, entries)),
                ),
        ),
        Section::new("Live fragments").figures(run_figures::timelines(&entries)),
        origins(experiments),
    ]);
    let label = match experiments.iter().filter(|all| all.is_simulated()).count() {
        0 => None,
        all if all == experiments.len() => Some("simulated"),
        _ => Some("partly simulated"),
    };
    Page::new("planaria: measured repair traffic", sections).labelled(label)
}

fn summary(experiments: &[Results], entries: &[NumberedRun]) -> Section {
    let count = |test: fn(&Run) -> bool| entries.iter().filter(|entry| test(entry.run)).count();
    let agree = count(|run| run.rate().is_some_and(|r| r.covers(run.predicted_rate)));
    let mut text = match count(|run| run.ci95.is_some()) {
        0 => "No run has enough cycles for an interval.".into(),
        with_interval => format!(
            "The prediction lies inside the measured 95% interval in {agree} of {with_interval} \
             runs. Where the model is right, about one interval in twenty misses by chance."
        ),
    };
    let simulated = count(|run| run.extras().simulated);
    let real = entries.iter().filter(|entry| !entry.run.extras().simulated);
    let unread = real.filter(|entry| !entry.run.verified);
    let unread: Vec<_> = unread.map(|entry| entry.number.to_string()).collect();
    if unread.is_empty() && !entries.is_empty() && simulated == 0 {
        text += " Every run read back what it had stored.";
    }
    let mut section = Section::new("").text(&text);
    if simulated > 0 {
        section = section.warning(Extras::SIMULATED);
    }
    if !unread.is_empty() {
        section = section.warning(&format!("Runs not read back whole: {}.", unread.join(", ")));
    }
    if experiments.iter().any(|results| results.interrupted) {
        section = section.warning("Measuring was interrupted, so runs may be short or missing.");
    }
    section
}

fn section(name: &str, entries: &[&NumberedRun]) -> Section {
    let schemes = grouped(entries.iter().copied(), |e| curves::label(e.design));
    let curves: Vec<_> = schemes.iter().map(|(_, runs)| curve(runs)).collect();
    let caveats = entries.iter().filter(|entry| entry.run.caveat.is_some());
    let caveats = grouped(caveats, |entry| {
        entry.run.caveat.clone().unwrap_or_default()
    });
    let notes = caveats.into_iter().map(|(caveat, entries)| {
        let numbers: Vec<_> = entries.iter().map(|e| e.number.to_string()).collect();
        let runs = if numbers.len() == 1 { "Run" } else { "Runs" };
        format!("{runs} {}: {caveat}", numbers.join(", "))
    });
    Section::new(name)
        .figures(curves::figures(name, &curves))
        .table(&Table::new("", HEADINGS, entries.iter().map(|e| row(e))))
        .table(&repair_times(entries))
        .list(notes)
}

/// How long repairs took, where bandwidth or real time decided it.
fn repair_times(entries: &[&NumberedRun]) -> Table {
    let real = entries
        .iter()
        .filter(|e| e.measured_mu || e.run.link.is_some());
    let rows = real.filter_map(|entry| {
        let measured = format_duration(entry.run.measured_repair_time?);
        let predicted = format_duration(entry.run.predicted_repair_time?);
        Some([entry.name(), measured, predicted])
    });
    Table::new(
        "Mean repair time",
        ["run", "measured", "predicted, undisturbed"],
        rows,
    )
}

/// The curve under one scheme's runs. Where each measured its own μ, it is drawn at their mean.
fn curve(entries: &[&NumberedRun]) -> Curve {
    let first = entries[0];
    let mu = entries.iter().map(|entry| entry.run.mu).sum::<f64>() / entries.len() as f64;
    let model = match first.model.at_mu(mu) {
        Ok(model) if first.measured_mu && first.run.link.is_none() => model,
        _ => first.model.clone(),
    };
    let is_plain = |entry: &&NumberedRun| entry.run.extras().start_chance.is_empty();
    let (plain, mixes): (Vec<_>, Vec<_>) = entries.iter().copied().partition(is_plain);
    let measured = plain.iter().filter_map(|e| Some((e.run.tau, e.rate()?)));
    let mut curve = Curve::new(
        first.design,
        &model,
        first.run.min_mttdl,
        measured.collect(),
    );
    let by_mttdl = |entry: &NumberedRun| Some((entry.run.prediction()?.mttdl, entry.rate()?));
    curve.measured_mixes = mixes.into_iter().filter_map(by_mttdl).collect();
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
        let facts = [
            ("runs", Some(runs)),
            ("command", results.command.clone()),
            ("seed", Some(results.seed.to_string())),
            ("version", results.version.clone()),
            ("back end", Some(results.backend.clone())),
            ("transport", results.transport.clone()),
            ("clock", Some(results.clock.clone())),
            ("object", Some(format_size(results.file_bytes))),
        ];
        section = section.facts(
            facts
                .into_iter()
                .filter_map(|(name, value)| Some((name, value?))),
        );
    }
    section
}
