//! The model's curves over τ, with or without measurements on them.

use planaria_model::units::{YEAR, format_duration, format_link_rate, format_rate, format_size};
use planaria_model::{Conditions, Mix, Model, Mttdl, Prediction};
use planaria_scheme::Design;

use crate::axis::Axis;
use crate::figure::{Figure, Mark, Series};
use crate::page::{Page, Section, Table};
use crate::results::command_line;
use crate::statistics::Estimate;
use crate::style::Style;
use crate::text::{grouped, number};
use crate::trace::{self, TraceRecord};

/// Rates are drawn over λ and in files, so that any size and any time scale share an axis.
pub(crate) const RATE_AXIS: &str = "r(τ)/λ: files moved per mean stay";

/// One scheme at each of its thresholds.
pub(crate) struct Curve {
    design: Design,
    lambda: f64,
    predictions: Vec<Prediction>,
    best: Option<Prediction>,
    /// The MTTDL and the rate of the cheapest mixes of thresholds.
    frontier: Vec<(Mttdl, f64)>,
    /// Thresholds, each with a rate in the unit of [`RATE_AXIS`].
    measured: Vec<(usize, Estimate)>,
    /// The same for mixes of thresholds, each by its MTTDL.
    pub(crate) measured_mixes: Vec<(Mttdl, Estimate)>,
}

impl Curve {
    /// The curve that `design` lies on.
    pub(crate) fn new(
        design: Design,
        model: &Model,
        floor: Option<f64>,
        measured: Vec<(usize, Estimate)>,
    ) -> Self {
        let (scheme, params, group) = (design.scheme(), design.params(), design.group());
        let choice = model.choose_threshold(scheme, params, group, floor);
        Self {
            design,
            lambda: model.conditions().rates().lambda(),
            predictions: Design::each_threshold(scheme, params, group)
                .filter_map(|design| model.predict(design).ok())
                .collect(),
            best: choice.ok().map(|choice| choice.prediction),
            frontier: model.mixed_frontier(scheme, params),
            measured,
            measured_mixes: Vec::new(),
        }
    }

    fn at(&self, tau: usize) -> Option<&Prediction> {
        self.predictions.iter().find(|p| p.design.tau() == tau)
    }
}

/// A scheme's name, with its group if it has one.
pub(crate) fn label(design: Design) -> String {
    match design.group() {
        Some(group) => format!("{} g={group}", design.scheme()),
        None => design.scheme().to_string(),
    }
}

/// What sets one family of curves apart from another. `measured_mu` says that each run measured its
/// own.
pub(crate) fn describe(
    design: Design,
    conditions: &Conditions,
    floor: Option<f64>,
    measured_mu: bool,
) -> String {
    let rates = conditions.rates();
    let repair = match conditions.link() {
        Some(link) => format!(
            "{} over links of {}",
            format_size(link.object_bytes()),
            format_link_rate(link.bytes_per_second())
        ),
        None if measured_mu => "μ as measured".into(),
        None => format!("ρ = {}", number(rates.rho())),
    };
    let floor = floor.map(|floor| format!(", MTTDL ≥ {}", format_duration(floor)));
    format!(
        "{}, {}, λ = {}, {repair}{}",
        design.params(),
        conditions.timing(),
        format_rate(rates.lambda()),
        floor.unwrap_or_default()
    )
}

/// The repair rate against τ and against MTTDL. Where the measurements of many schemes crowd each
/// other, the first is repeated for each strategy.
pub(crate) fn figures(setting: &str, curves: &[Curve]) -> Vec<Figure> {
    let mut figures = Vec::from(rate_figures(setting, &Vec::from_iter(curves)));
    let strategies = grouped(curves, |curve| curve.design.scheme().strategy());
    let measured = curves.iter().filter(|curve| !curve.measured.is_empty());
    if measured.count() > 5 {
        figures.extend(strategies.into_iter().map(|(strategy, curves)| {
            let [mut figure, _] = rate_figures(setting, &curves);
            figure.title = format!("{strategy:?} repair alone");
            figure.caption("Part of the first plot, on a scale of its own.")
        }));
    }
    figures
}

fn rate_figures(setting: &str, curves: &[&Curve]) -> [Figure; 2] {
    let key = if curves.iter().all(|curve| curve.measured.is_empty()) {
        "Lines are the model."
    } else {
        "Lines are the model; filled points were measured, with 95% intervals, and are set \
         side by side where they would hide each other."
    };
    let rate = |title, x| Figure::new(title, x, Axis::log(RATE_AXIS)).subtitle(setting);
    let threshold = Axis::whole("threshold τ (higher is more eager)");
    let durability = Axis::exponent("predicted MTTDL in years");
    [
        rate("Repair rate against threshold", threshold)
            .with(series(curves, |p| p.design.tau() as f64))
            .caption(format!("{key} Rings mark each scheme's τ*.")),
        rate("Repair rate against durability", durability)
            .with(series(curves, |p| log_years(p.mttdl)))
            .with(curves.iter().map(|curve| frontier(curve)))
            .with(curves.iter().map(|curve| measured_mixes(curve)))
            .caption(
                "Each line runs through a scheme's thresholds. Lower and to the right is better. \
                 Only the thin lines can be reached between thresholds, by mixing two at random. \
                 That seldom saves more than a few percent.",
            ),
    ]
}

fn log_years(mttdl: Mttdl) -> f64 {
    mttdl.log10() - YEAR.log10()
}

fn frontier(curve: &Curve) -> Series {
    let place = |&(mttdl, rate): &(Mttdl, f64)| (log_years(mttdl), rate / curve.lambda);
    let (style, places) = (
        Style::of(curve.design.scheme()),
        curve.frontier.iter().map(place),
    );
    Series::new(Mark::Thin, "mixed thresholds", style, places)
}

fn measured_mixes(curve: &Curve) -> Series {
    let place = |&(mttdl, rate): &(Mttdl, Estimate)| (log_years(mttdl), rate);
    let (label, style) = (label(curve.design), Style::of(curve.design.scheme()));
    Series::points(label, style, curve.measured_mixes.iter().map(place))
}

fn series(curves: &[&Curve], x: fn(&Prediction) -> f64) -> Vec<Series> {
    let (mut series, mut best) = (Vec::new(), Vec::new());
    for curve in curves {
        let (label, style) = (label(curve.design), Style::of(curve.design.scheme()));
        let place = |prediction: &Prediction| (x(prediction), prediction.rate / curve.lambda);
        let measured = |&(tau, rate): &(usize, Estimate)| Some((x(curve.at(tau)?), rate));
        let line = curve.predictions.iter().map(place);
        series.push(Series::line(&label, style, line));
        let points = curve.measured.iter().filter_map(measured);
        series.push(Series::points(label, style, points));
        best.extend(curve.best.as_ref().map(place));
    }
    series.push(Series::rings("τ*", best));
    series
}

/// [`of_mixes`], for plain thresholds and single departures.
pub fn of_model(rows: &[(Design, Conditions)], floor: Option<f64>) -> Page {
    let row = |&(design, conditions): &(Design, Conditions)| {
        let model = Model::from(conditions);
        let mix = Mix::from(model.predict(design).ok()?);
        Some((model, mix))
    };
    of_mixes(&Vec::from_iter(rows.iter().filter_map(row)), floor)
}

/// A report of the model alone: the whole curve that each of `rows` lies on, and a table of the
/// rows. `floor` is the durability floor that τ* must meet, in seconds.
pub fn of_mixes(rows: &[(Model, Mix)], floor: Option<f64>) -> Page {
    of_mixes_on_trace(rows, floor, None)
}

/// [`of_mixes`], after the `trace` that the models come from, if there is one.
pub fn of_mixes_on_trace(
    rows: &[(Model, Mix)],
    floor: Option<f64>,
    trace: Option<&TraceRecord>,
) -> Page {
    let origin = Section::new("").facts([
        ("command", command_line()),
        ("version", env!("CARGO_PKG_VERSION").into()),
    ]);
    let settings = grouped(rows, |(model, mix)| (mix.prediction.design.params(), model));
    let sections = settings.into_iter().map(|((_, model), rows)| {
        let mut setting = describe(
            rows[0].1.prediction.design,
            model.conditions(),
            floor,
            false,
        );
        setting.extend(model.bursts().map(|bursts| format!(", {bursts}")));
        let (mut curves, mut cells) = (Vec::new(), Vec::new());
        let mixes = rows.iter().map(|(_, mix)| mix);
        for (_, mixes) in grouped(mixes, |mix| label(mix.prediction.design)) {
            let curve = Curve::new(mixes[0].prediction.design, model, floor, Vec::new());
            cells.extend(mixes.iter().map(|mix| row(mix, &curve)));
            curves.push(curve);
        }
        Section::new(&setting)
            .figures(figures(&setting, &curves))
            .table(&Table::new("", HEADINGS, cells))
    });
    let title = "planaria: predicted repair traffic";
    let trace = trace.into_iter().flat_map(trace::sections);
    Page::new(title, [origin].into_iter().chain(trace).chain(sections))
}

const HEADINGS: [&str; 9] = [
    "scheme",
    "τ",
    "storage",
    "files per cycle",
    "cycle",
    "r(τ), files/s",
    "r(τ)/λ",
    "MTTDL",
    "paper's MTTDL",
];

fn row(mix: &Mix, curve: &Curve) -> [String; 9] {
    let (prediction, design) = (mix.prediction, mix.prediction.design);
    let is_best = curve.best.is_some_and(|best| best.design == design);
    [
        label(design),
        match mix.start_chances.is_empty() {
            true => starred(design.tau(), is_best),
            false => format!("{}, or by chance {:.4}", design.tau(), mix.start_chances),
        },
        format!("{:.2}×", prediction.overhead()),
        number(prediction.cost),
        format_duration(prediction.cycle_time),
        number(prediction.rate),
        number(prediction.rate / curve.lambda),
        prediction.mttdl.to_string(),
        prediction.paper_mttdl.map_or("–".into(), |m| m.to_string()),
    ]
}

/// A threshold, starred if it is τ*.
pub(crate) fn starred(tau: usize, is_best: bool) -> String {
    format!("{tau}{}", if is_best { "*" } else { "" })
}
