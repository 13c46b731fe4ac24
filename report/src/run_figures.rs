//! The figures that exist only for measured runs.

use planaria_model::units::format_duration;
use planaria_model::{Conditions, Model, Rates};

use crate::axis::{Axis, time_unit};
use crate::curves::{RATE_AXIS, label};
use crate::experiment::Run;
use crate::figure::{Figure, Mark, Series};
use crate::numbered_run::NumberedRun;
use crate::style::Style;
use crate::text::{even_chunks, grouped};

const BAR_ROWS: usize = 10;
/// A sweep may have hundreds of runs, and only so many get a figure of their channel.
const LOAD_FIGURES: usize = 12;
/// More steps than this run together at the width of a figure.
const TIMELINE_STEPS: usize = 80;

/// Each run's measured rate over its own prediction, where a few per cent can be seen.
pub(crate) fn agreement(entries: &[NumberedRun]) -> Option<Figure> {
    let ratio = |entry: &&NumberedRun| {
        let expected = entry.run.expected_rate().filter(|&rate| rate > 0.0)?;
        Some((
            entry.number as f64,
            entry.run.rate()?.scaled(1.0 / expected),
        ))
    };
    entries.iter().find_map(|entry| ratio(&entry))?;
    let schemes = grouped(entries, |entry| entry.run.scheme).into_iter();
    let series = schemes.map(|(scheme, entries)| {
        let ratios = entries.iter().filter_map(ratio);
        Series::new(Mark::Points, scheme.name(), Style::of(scheme), ratios)
    });
    let (x, y) = (Axis::whole("run"), Axis::log("measured / predicted"));
    let figure = Figure::new("Measured rate over predicted rate", x, y)
        .with(series.chain([Series::level("prediction", 1.0)]))
        .caption("A run agrees with its prediction when its 95% interval crosses the line.");
    Some(figure)
}

/// The rate against ρ, for each family of runs that differ in ρ and have no bursts.
pub(crate) fn rho(entries: &[NumberedRun]) -> Vec<Figure> {
    let given = |entry: &&NumberedRun| !entry.measured_mu && !entry.run.limits_bandwidth();
    let alone = |it: &&NumberedRun| it.model.bursts().is_none() && it.run.follows_threshold();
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
        let mut choices = [best].into_iter().chain(fixed);
        let Some((tau, runs)) = choices.find(|(_, runs)| varies(runs)) else {
            continue;
        };
        let name = tau.map_or(format!("{name}, τ*"), |tau| format!("{name}, τ={tau}"));
        let style = Style::of(runs[0].run.scheme);
        let measured = runs
            .iter()
            .filter_map(|e| Some((e.run.rho, e.run.rate_over_lambda()?)));
        let predicted = rho_curve(&runs, tau.is_none());
        series.push(Series::new(Mark::Line, &name, style, predicted));
        series.push(Series::new(Mark::Points, name, style, measured));
    }
    series
}

fn rho_curve(runs: &[&NumberedRun], at_best: bool) -> Vec<(f64, f64)> {
    let rhos = || runs.iter().map(|entry| entry.run.rho);
    let (low, high) = (rhos().fold(f64::MAX, f64::min), rhos().fold(0.0, f64::max));
    let (design, timing) = (runs[0].design, runs[0].run.timing);
    let point = |step: u32| {
        let rho = low * (high / low).powf(f64::from(step) / 40.0);
        let model = Model::from(Conditions::new(Rates::new(rho, 1.0).ok()?, timing));
        let prediction = if at_best {
            let best =
                model.choose_threshold(design.scheme(), design.params(), design.group(), None);
            best.map(|best| best.prediction)
        } else {
            model.predict(design)
        };
        Some((rho, prediction.ok()?.rate / rho))
    };
    (0..=40).filter_map(point).collect()
}

/// Payload, wasted and wire bytes of a mean cycle.
pub(crate) fn bytes(setting: &str, entries: &[&NumberedRun]) -> Vec<Figure> {
    let with_cycles = entries.iter().copied().filter(|entry| entry.run.cycles > 0);
    let entries: Vec<_> = with_cycles.collect();
    let chunks = even_chunks(&entries, BAR_ROWS);
    chunks.map(|chunk| bars(chunk).subtitle(setting)).collect()
}

fn bars(entries: &[&NumberedRun]) -> Figure {
    let per_cycle = |run: &Run| {
        [run.payload_bytes, run.wasted_bytes, run.wire_bytes].map(|b| b as f64 / run.cycles as f64)
    };
    let lengths = entries.iter().flat_map(|entry| per_cycle(entry.run));
    let most = lengths.fold(1.0, f64::max);
    let power = (most.log2() as usize / 10).min(4);
    let unit = ["bytes", "KiB", "MiB", "GiB", "TiB"][power];
    let bytes = 1024f64.powi(power as i32);
    let kinds = [("payload", 0), ("wasted", 1), ("wire", 8)].into_iter();
    let series = kinds.enumerate().map(|(kind, (name, style))| {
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
    let rule = (entry.run.rule()).unwrap_or_else(|| format!("τ={}", entry.tau()));
    format!("#{} {} {rule}", entry.number, entry.run.scheme_name())
}

/// The start of one run of each scheme, policy and period: one that lost the object, else one at τ*, else the first.
pub(crate) fn timelines(entries: &[NumberedRun]) -> Vec<Figure> {
    let recorded = entries.iter().filter(|e| e.run.timeline.points().len() > 1);
    let schemes: Vec<_> = grouped(recorded, |it| (it.run.scheme_name(), it.run.rule()));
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
    let levels = if !run.follows_threshold() {
        vec![Series::level("k", run.k as f64)]
    } else if run.tau == run.k {
        vec![Series::level("τ = k", run.k as f64)]
    } else {
        vec![
            Series::level("τ", run.tau as f64),
            Series::level("k", run.k as f64),
        ]
    };
    let x = Axis::linear(format!("model time ({unit})")).with_zero();
    let title = format!("Live fragments: {}", name(entry));
    Figure::new(title, x, Axis::whole("live fragments"))
        .subtitle(entry.heading())
        .height(170.0)
        .with([Series::new(Mark::Steps, "", Style::of(run.scheme), steps)])
        .with(levels)
        .caption(match run.follows_threshold() {
            true => "The start of the run. Repair begins at τ; below k the object is lost.",
            false => "The start of the run. Below k the object is lost.",
        })
}

/// The load on the channel over the whole of each of the first runs that had one.
pub(crate) fn channel_loads(entries: &[NumberedRun]) -> Vec<Figure> {
    let figures = entries.iter().filter_map(channel_load);
    figures.take(LOAD_FIGURES).collect()
}

fn channel_load(entry: &NumberedRun) -> Option<Figure> {
    let run = entry.run;
    let series = run.channel_loads.as_ref()?;
    let (span, loads) = (series.span(), series.loads());
    let (unit, seconds) = time_unit(span * loads.len() as f64);
    // The last span is mostly cut short by the end of the run, so it only ends the one before.
    let whole = &loads[..loads.len().checked_sub(1)?];
    let step = |(index, load): (usize, &f64)| (index as f64 * span / seconds, 100.0 * load);
    let steps = whole.iter().chain(whole.last()).enumerate().map(step);
    let x = Axis::linear(format!("model time ({unit})")).with_zero();
    let y = Axis::linear("load (%)").with_zero();
    let figure = Figure::new(format!("Load on the channel: {}", name(entry)), x, y)
        .subtitle(entry.heading())
        .height(170.0)
        .with([Series::new(Mark::Steps, "", Style::of(run.scheme), steps)])
        .with(
            run.channel_load
                .map(|load| Series::level("mean", 100.0 * load)),
        )
        .caption(format!(
            "Each step is the mean over {}. While the load is 100%, repairs queue.",
            format_duration(span)
        ));
    Some(figure)
}
