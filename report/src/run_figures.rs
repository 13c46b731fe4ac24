//! The figures that exist only for measured runs.

use planaria_model::{Conditions, Rates, choose_threshold, predict};
use planaria_scheme::Scheme;

use crate::axis::{Axis, time_unit};
use crate::curves::{RATE_AXIS, label, starred};
use crate::figure::{Figure, Mark, Series};
use crate::numbered_run::NumberedRun;
use crate::results::Run;
use crate::style::Style;
use crate::text::grouped;

const BAR_ROWS: usize = 10;
/// More steps than this run together at the width of a figure.
const TIMELINE_STEPS: usize = 80;

/// Each run's measured rate over its own prediction, where a few per cent can be seen.
pub(crate) fn agreement(entries: &[NumberedRun]) -> Option<Figure> {
    let ratio = |entry: &&NumberedRun| {
        let ratio = entry.run.rate()?.scaled(1.0 / entry.run.predicted_rate);
        Some((entry.number as f64, ratio))
    };
    entries.iter().find_map(|entry| entry.run.rate())?;
    let schemes = grouped(entries, |entry| entry.run.scheme).into_iter();
    let series = schemes.map(|(scheme, entries)| {
        let ratios = entries.iter().filter_map(ratio);
        Series::points(scheme.name(), Style::of(scheme), ratios)
    });
    let (x, y) = (Axis::whole("run"), Axis::log("measured / predicted"));
    let figure = Figure::new("Measured rate over predicted rate", x, y)
        .with(series.chain([Series::level("model", 1.0)]))
        .caption("A run agrees with the model when its 95% interval crosses the line.");
    Some(figure)
}

/// The rate against ρ, for each family of runs that differ in ρ and have no bursts.
pub(crate) fn rho(entries: &[NumberedRun]) -> Vec<Figure> {
    let given = |entry: &&NumberedRun| !entry.measured_mu && entry.run.link.is_none();
    let alone = |entry: &&NumberedRun| entry.model.bursts().is_none();
    let families = grouped(entries.iter().filter(given).filter(alone), |entry| {
        let (params, timing) = (entry.design.params(), entry.run.timing);
        format!("{params}, {timing}{}", entry.circumstances)
    });
    let figures = families.into_iter().filter_map(|(family, entries)| {
        let series = rho_series(&entries);
        let (x, y) = (Axis::log("ρ = λ/μ"), Axis::log(RATE_AXIS));
        let figure = Figure::new("Repair rate against departures per repair time", x, y)
            .subtitle(family)
            .caption("One line for each scheme: at τ* where that was measured, else at one τ.");
        (!series.is_empty()).then(|| figure.with(series))
    });
    figures.collect()
}

fn rho_series(entries: &[&NumberedRun]) -> Vec<Series> {
    let varies = |runs: &Vec<&NumberedRun>| runs.iter().any(|e| e.run.rho != runs[0].run.rho);
    let mut series = Vec::new();
    for (name, entries) in grouped(entries.iter().copied(), |entry| label(entry.design)) {
        // With a floor, τ* depends on λ as well as on ρ, and one line could not follow it.
        let is_best = |e: &&NumberedRun| e.run.optimal == Some(true) && e.run.min_mttdl.is_none();
        let best = (None, entries.iter().copied().filter(is_best).collect());
        let fixed = grouped(entries, |entry| Some(entry.run.tau));
        let Some((tau, runs)) = [best]
            .into_iter()
            .chain(fixed)
            .find(|(_, runs)| varies(runs))
        else {
            continue;
        };
        let name = tau.map_or(format!("{name}, τ*"), |tau| format!("{name}, τ={tau}"));
        let style = Style::of(runs[0].run.scheme);
        let measured = runs.iter().filter_map(|e| Some((e.run.rho, e.rate()?)));
        series.push(Series::line(&name, style, rho_curve(&runs, tau.is_none())));
        series.push(Series::points(name, style, measured));
    }
    series
}

fn rho_curve(runs: &[&NumberedRun], at_best: bool) -> Vec<(f64, f64)> {
    let rhos = || runs.iter().map(|entry| entry.run.rho);
    let (low, high) = (rhos().fold(f64::MAX, f64::min), rhos().fold(0.0, f64::max));
    let (design, timing) = (runs[0].design, runs[0].run.timing);
    let point = |step: u32| {
        let rho = low * (high / low).powf(f64::from(step) / 40.0);
        let conditions = Conditions::new(Rates::new(rho, 1.0).ok()?, timing);
        let prediction = if at_best {
            let (scheme, params) = (design.scheme(), design.params());
            choose_threshold(scheme, params, design.group(), &conditions, None)
                .map(|best| best.prediction)
        } else {
            predict(design, &conditions)
        };
        Some((rho, prediction.ok()?.rate / rho))
    };
    (0..=40).filter_map(point).collect()
}

/// Payload, wasted and wire bytes of a mean cycle.
pub(crate) fn bytes(setting: &str, entries: &[&NumberedRun]) -> Vec<Figure> {
    let with_cycles = entries.iter().copied().filter(|entry| entry.run.cycles > 0);
    let entries: Vec<_> = with_cycles.collect();
    let rows = entries
        .len()
        .div_ceil(entries.len().div_ceil(BAR_ROWS).max(1));
    let chunks = entries.chunks(rows.max(1));
    chunks.map(|chunk| bars(chunk).subtitle(setting)).collect()
}

fn bars(entries: &[&NumberedRun]) -> Figure {
    let per_cycle = |run: &Run| {
        [run.payload_bytes, run.wasted_bytes, run.wire_bytes].map(|b| b as f64 / run.cycles as f64)
    };
    let most = entries
        .iter()
        .flat_map(|e| per_cycle(e.run))
        .fold(1.0, f64::max);
    let power = (most.log2() as usize / 10).min(4);
    let unit = ["bytes", "KiB", "MiB", "GiB", "TiB"][power];
    let bytes = 1024f64.powi(power as i32);
    let kinds = [("payload", 0), ("wasted", 1), ("wire", 8)]
        .into_iter()
        .enumerate();
    let series = kinds.map(|(kind, (name, style))| {
        let offset = (kind as f64 - 1.0) * 0.22;
        let bar = |(row, e): (usize, &&NumberedRun)| {
            (per_cycle(e.run)[kind] / bytes, row as f64 + offset)
        };
        let bars = entries.iter().enumerate().map(bar);
        Series::new(Mark::Bars, name, Style::nth(style), bars)
    });
    let x = Axis::linear(format!("{unit} per cycle")).with_zero();
    let y = Axis::rows(entries.iter().map(|entry| name(entry)).collect());
    Figure::new("Payload, wasted and wire bytes", x, y)
        .height(50.0 * entries.len() as f64)
        .with(series)
        .caption(
            "From the top of each row: what finished repairs delivered, what abandoned ones did, \
             and all that the sockets received.",
        )
}

fn name(entry: &NumberedRun) -> String {
    let tau = starred(entry.run.tau, entry.run.optimal == Some(true));
    format!("#{} {} τ={tau}", entry.number, entry.run.scheme)
}

/// The start of one run of each scheme: one that lost the object, else one at τ*, else the first.
pub(crate) fn timelines(entries: &[NumberedRun]) -> Vec<Figure> {
    let recorded = entries.iter().filter(|e| e.run.timeline.points().len() > 1);
    let schemes: Vec<(Scheme, _)> = grouped(recorded, |entry| entry.run.scheme);
    let preference =
        |entry: &&NumberedRun| (entry.run.losses == 0, entry.run.optimal != Some(true));
    let chosen = schemes
        .into_iter()
        .filter_map(|(_, runs)| runs.into_iter().min_by_key(preference));
    chosen.map(timeline).collect()
}

fn timeline(entry: &NumberedRun) -> Figure {
    let run = entry.run;
    let points = run.timeline.points().iter().take(TIMELINE_STEPS);
    let (unit, seconds) = time_unit(points.clone().fold(0.0, |end, point| point.0.max(end)));
    let steps = points.map(|&(time, live)| (time / seconds, live as f64));
    let levels = if run.tau == run.k {
        vec![Series::level("τ = k", run.k as f64)]
    } else {
        vec![
            Series::level("τ", run.tau as f64),
            Series::level("k", run.k as f64),
        ]
    };
    let x = Axis::linear(format!("model time ({unit})")).with_zero();
    Figure::new(
        format!("Live fragments: {}", name(entry)),
        x,
        Axis::whole("live fragments"),
    )
    .subtitle(entry.heading())
    .height(170.0)
    .with([Series::new(Mark::Steps, "", Style::of(run.scheme), steps)])
    .with(levels)
    .caption("The start of the run. Repair begins at τ; below k the object is lost.")
}
