//! The model's curves over τ, with or without measurements on them.

use planaria_model::units::{YEAR, format_duration, format_rate, format_size};
use planaria_model::{Conditions, Mix, Model, Mttdl, Prediction};
use planaria_scheme::Design;

use crate::axis::Axis;
use crate::experiment::command_line;
use crate::experiment::label::scheme_name;
use crate::figure::{Figure, Mark, Point, Series};
use crate::learned_stays;
use crate::page::{Page, Section};
use crate::rivals;
use crate::statistics::Estimate;
use crate::style::Style;
use crate::text::{grouped, number, or_dash};
use crate::trace::{self, Comparison, TraceRecord, qualified};

/// Rates are drawn over λ and in files, so that any size and any time scale share an axis.
pub(crate) const RATE_AXIS: &str = "r(τ)/λ: files moved per mean stay";
pub(crate) const THRESHOLD_AXIS: &str = "threshold τ (higher is more eager)";

/// One scheme at each of its thresholds.
pub(crate) struct Curve {
    design: Design,
    lambda: f64,
    pub(crate) predictions: Vec<Prediction>,
    pub(crate) best: Option<Prediction>,
    /// The MTTDL and the rate of the cheapest mixes of thresholds.
    frontier: Vec<(Mttdl, f64)>,
    /// Thresholds, each with a rate in the unit of [`RATE_AXIS`].
    pub(crate) measured: Vec<(usize, Estimate)>,
    /// The measured mixes of thresholds, each by its MTTDL.
    pub(crate) measured_mixes: Vec<(Mttdl, Estimate)>,
}

impl Curve {
    /// The curve that `design` lies on, with no measurements yet.
    pub(crate) fn new(design: Design, model: &Model, floor: Option<f64>) -> Self {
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
            measured: Vec::new(),
            measured_mixes: Vec::new(),
        }
    }

    /// A series with the scheme's label and style.
    fn series(&self, mark: Mark, points: impl Iterator<Item: Into<Point>>) -> Series {
        let style = Style::of(self.design.scheme());
        Series::new(mark, label(self.design), style, points)
    }

    fn at(&self, tau: usize) -> Option<&Prediction> {
        self.predictions.iter().find(|p| p.design.tau() == tau)
    }
}

/// A scheme's name, with its group if it has one.
pub(crate) fn label(design: Design) -> String {
    let name = scheme_name(design.scheme(), design.params().k(), design.params().d());
    match design.group() {
        Some(group) => format!("{name} g={group}"),
        None => name.into(),
    }
}

/// What sets one family of curves apart from another. `measured_mu` says that each run measured its
/// own μ.
pub(crate) fn describe(
    design: Design,
    conditions: &Conditions,
    floor: Option<f64>,
    measured_mu: bool,
) -> String {
    let rates = conditions.rates();
    let repair = match conditions.link() {
        Some(link) => format!("{} over {link}", format_size(link.object_bytes())),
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
/// other, the first is repeated for each strategy. The second also shows the `rivals` of thresholds.
pub(crate) fn figures(setting: &str, curves: &[Curve], rivals: Vec<Series>) -> Vec<Figure> {
    let [by_threshold, by_durability] = rate_figures(setting, &Vec::from_iter(curves));
    let mut figures = vec![by_threshold, by_durability.with(rivals)];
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
    let threshold = Axis::whole(THRESHOLD_AXIS);
    let durability = Axis::exponent("predicted MTTDL in years");
    [
        rate("Repair rate against threshold", threshold)
            .with(series(curves, |p| p.design.tau() as f64))
            .caption(format!("{key} Rings mark each scheme's τ*.")),
        rate("Repair rate against durability", durability)
            .with(series(curves, |p| log_years(p.mttdl)))
            .with(curves.iter().map(|curve| frontier(curve)))
            .with(curves.iter().map(|curve| measured_mixes(curve)))
            .caption(format!(
                "Each line runs through a scheme's thresholds. Lower and to the right is better. \
                 Only the thin lines can be reached between thresholds, by mixing two at random. \
                 That seldom saves more than a few percent. {}",
                rivals::CAPTION
            )),
    ]
}

pub(crate) fn log_years(mttdl: Mttdl) -> f64 {
    mttdl.log10() - YEAR.log10()
}

fn frontier(curve: &Curve) -> Series {
    let place = |&(mttdl, rate): &(Mttdl, f64)| (log_years(mttdl), rate / curve.lambda);
    let style = Style::of(curve.design.scheme());
    let places = curve.frontier.iter().map(place);
    Series::new(Mark::Thin, "mixed thresholds", style, places)
}

fn measured_mixes(curve: &Curve) -> Series {
    let place = |&(mttdl, rate): &(Mttdl, Estimate)| (log_years(mttdl), rate);
    curve.series(Mark::Points, curve.measured_mixes.iter().map(place))
}

fn series(curves: &[&Curve], x: fn(&Prediction) -> f64) -> Vec<Series> {
    let (mut series, mut best) = (Vec::new(), Vec::new());
    for curve in curves {
        let place = |prediction: &Prediction| (x(prediction), prediction.rate / curve.lambda);
        let measured = |&(tau, rate): &(usize, Estimate)| Some((x(curve.at(tau)?), rate));
        series.push(curve.series(Mark::Line, curve.predictions.iter().map(place)));
        series.push(curve.series(Mark::Points, curve.measured.iter().filter_map(measured)));
        best.extend(curve.best.as_ref().map(place));
    }
    series.push(Series::new(Mark::Rings, "τ*", Style::nth(0), best));
    series
}

impl Page {
    /// A report of the model alone: the whole curve that each of `rows` lies on, and a table of the
    /// rows. `floor` is the durability floor that τ* must meet, in seconds. If the models come from
    /// a `trace`, that is shown first.
    pub fn of_predictions(
        rows: &[(Model, Mix)],
        floor: Option<f64>,
        trace: Option<&TraceRecord>,
    ) -> Self {
        // A trace has a replay for each row, in the same order.
        let replays = trace.map_or(&[][..], |trace| &trace.designs);
        let losses = replays.iter().filter_map(Comparison::loss_warning);
        let leading = losses.fold(Section::new(""), |it, text| it.warning(&(text + ".")));
        let is_refuted = |mix: &Mix| {
            let mut replayed = rows.iter().zip(replays);
            replayed.any(|((_, row), replay)| row == mix && replay.mttdl_refuted)
        };
        let mut sections = vec![leading.facts([
            ("command", command_line()),
            ("version", env!("CARGO_PKG_VERSION").into()),
        ])];
        sections.extend(trace.into_iter().flat_map(trace::sections));
        let learned = trace.and_then(|trace| trace.learned_stays.as_ref());
        sections.push(learned_stays::section(
            learned.map(|it| ("simulated replay".into(), it)),
        ));
        let settings = grouped(rows, |(model, mix)| (mix.prediction.design.params(), model));
        for ((_, model), rows) in settings {
            let first = rows[0].1.prediction.design;
            let mut setting = describe(first, model.conditions(), floor, false);
            setting.extend(model.bursts().map(|bursts| format!(", {bursts}")));
            let (mut curves, mut cells) = (Vec::new(), Vec::new());
            let mixes = rows.iter().map(|(_, mix)| mix);
            let period = |mix: &Mix| Some((mix.prediction.design, mix.prediction.repair_every?));
            let periodic = Vec::from_iter(mixes.clone().filter_map(period));
            for (_, mixes) in grouped(mixes, |mix| label(mix.prediction.design)) {
                let curve = Curve::new(mixes[0].prediction.design, model, floor);
                cells.extend(mixes.iter().map(|mix| row(mix, &curve, is_refuted(mix))));
                curves.push(curve);
            }
            let rivals = rivals::of_model(&curves, &periodic, model);
            let section = Section::new(&setting).figures(figures(&setting, &curves, rivals));
            sections.push(section.table("", HEADINGS, cells));
        }
        Self::new("planaria: predicted repair traffic", sections)
    }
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

fn row(mix: &Mix, curve: &Curve, is_refuted: bool) -> [String; 9] {
    let (prediction, design) = (mix.prediction, mix.prediction.design);
    let is_best = curve.best.is_some_and(|best| best.design == design);
    [
        label(design),
        match prediction.repair_every {
            Some(period) => format!("every {}", format_duration(period)),
            None if mix.start_chances.is_empty() => starred(design.tau(), is_best),
            None => format!("{}, or by chance {:.4}", design.tau(), mix.start_chances),
        },
        format!("{:.2}×", prediction.overhead()),
        number(prediction.cost),
        format_duration(prediction.cycle_time),
        number(prediction.rate),
        number(prediction.rate / curve.lambda),
        qualified(prediction.mttdl, is_refuted),
        or_dash(prediction.paper_mttdl),
    ]
}

/// A threshold, starred if it is τ*.
pub(crate) fn starred(tau: usize, is_best: bool) -> String {
    format!("{tau}{}", if is_best { "*" } else { "" })
}
