//! One plot: lines of the model, and the runs that lie on them.

use planaria_model::{Conditions, Mttdl, Prediction, Timing};
use planaria_scheme::Scheme;
use serde::Serialize;

use crate::axis::Axis;
use crate::curves::{RATE_AXIS, THRESHOLD_AXIS};
use crate::experiment::Run;
use crate::figure::{Figure, Mark, Series};
use crate::statistics::{self, Estimate};
use crate::style::Style;
use crate::text::number;

/// What a plot shows along x.
#[derive(Clone, Copy)]
pub(super) enum XQuantity {
    Threshold,
    Newcomers,
}

/// What a plot shows along y.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum YQuantity {
    RateOverLambda,
    PaperMttdl,
    Mttdl,
}

pub(super) struct Panel {
    /// The paper's number and letter, such as `5a`.
    pub(super) id: &'static str,
    pub(super) title: &'static str,
    pub(super) x_quantity: XQuantity,
    pub(super) y_quantity: YQuantity,
    pub(super) lines: Vec<Line>,
}

pub(super) struct Line {
    pub(super) label: String,
    pub(super) style: Style,
    pub(super) conditions: Conditions,
    pub(super) points: Vec<Prediction>,
    /// The thresholds at which the line asks for a run.
    pub(super) measured_at: Vec<usize>,
}

/// One point of one line, as a row of CSV.
#[derive(Clone, Debug, Serialize)]
pub struct Dot {
    figure: String,
    line: String,
    scheme: Scheme,
    n: usize,
    k: usize,
    d: usize,
    tau: usize,
    group: Option<usize>,
    timing: Timing,
    rho: f64,
    quantity: YQuantity,
    model: Option<f64>,
    measured: Option<f64>,
    ci95_low: Option<f64>,
    ci95_high: Option<f64>,
    simulated: bool,
}

impl Line {
    pub(super) fn to_measure(&self) -> impl Iterator<Item = &Prediction> {
        (self.points.iter()).filter(|point| self.measured_at.contains(&point.design.tau()))
    }
}

impl YQuantity {
    fn predicted(self, point: &Prediction, line: &Line) -> Option<f64> {
        match self {
            Self::RateOverLambda => Some(point.rate / line.conditions.rates().lambda()),
            Self::PaperMttdl => point.paper_mttdl.map(Mttdl::seconds),
            Self::Mttdl => Some(point.mttdl.seconds()),
        }
    }

    fn measured(self, point: &Prediction, line: &Line, runs: &[Run]) -> Option<Estimate> {
        let run = (runs.iter()).find(|run| run.is_of(point.design, &line.conditions))?;
        match self {
            Self::RateOverLambda => run.rate_over_lambda(),
            // No daemon gives a file up while it can still be repaired.
            Self::PaperMttdl => None,
            Self::Mttdl => (run.losses > 0).then(|| {
                let Estimate { value, ci95 } = statistics::poisson(run.losses);
                Estimate {
                    value: run.elapsed / value,
                    ci95: ci95.map(|[few, many]| [run.elapsed / many, run.elapsed / few]),
                }
            }),
        }
    }
}

impl Panel {
    pub(super) fn dots(&self, runs: &[Run]) -> Vec<Dot> {
        let dot = |(line, point): (&Line, &Prediction)| {
            let (design, params) = (point.design, point.design.params());
            let measured = self.y_quantity.measured(point, line, runs);
            let ci95 = measured.and_then(|estimate| estimate.ci95);
            Dot {
                figure: self.id.into(),
                line: line.label.clone(),
                scheme: design.scheme(),
                n: params.n(),
                k: params.k(),
                d: params.d(),
                tau: design.tau(),
                group: design.group(),
                timing: point.timing,
                rho: line.conditions.rates().rho(),
                quantity: self.y_quantity,
                model: self.y_quantity.predicted(point, line),
                measured: measured.map(|estimate| estimate.value),
                ci95_low: ci95.map(|ends| ends[0]),
                ci95_high: ci95.map(|ends| ends[1]),
                simulated: measured.is_some() && runs.iter().any(|run| run.simulated),
            }
        };
        self.points().map(dot).collect()
    }

    pub(super) fn figure(&self, runs: &[Run]) -> Figure {
        let x = Axis::whole(match self.x_quantity {
            XQuantity::Threshold => THRESHOLD_AXIS,
            XQuantity::Newcomers => "newcomers n − τ",
        });
        let (y, suffix) = match self.y_quantity {
            YQuantity::RateOverLambda => (RATE_AXIS, ""),
            YQuantity::PaperMttdl => ("MTTDL in seconds", "-paper-mttdl"),
            YQuantity::Mttdl => ("MTTDL in seconds", "-mttdl"),
        };
        let subtitle = self.points().next().map(|(line, point)| {
            let rho = number(line.conditions.rates().rho());
            format!("(n,k,d) = {}, ρ = {rho}, μ = 1/s", point.design.params())
        });
        Figure::new(format!("{}. {}", self.id, self.title), x, Axis::log(y))
            .file_stem(format!("figure-{}{suffix}", self.id))
            .subtitle(subtitle.unwrap_or_default())
            .caption(self.cheapest().unwrap_or_default())
            .with(self.lines.iter().flat_map(|line| self.series(line, runs)))
    }

    /// Where a plot of rates is lowest, in words. Lines often meet there.
    pub(super) fn cheapest(&self) -> Option<String> {
        let rates = || (self.points()).filter(|_| self.y_quantity == YQuantity::RateOverLambda);
        let (_, best) = rates().min_by(|a, b| a.1.rate.total_cmp(&b.1.rate))?;
        let tau = best.design.tau();
        let tied = rates().filter(|(_, p)| p.design.tau() == tau && p.rate < best.rate * 1.000001);
        let labels = Vec::from_iter(tied.map(|(line, _)| line.label.as_str()));
        Some(format!("Cheapest at τ = {tau}: {}.", labels.join(", ")))
    }

    fn points(&self) -> impl Iterator<Item = (&Line, &Prediction)> {
        (self.lines.iter()).flat_map(|line| line.points.iter().map(move |point| (line, point)))
    }

    fn series(&self, line: &Line, runs: &[Run]) -> [Series; 2] {
        let x = |point: &Prediction| match self.x_quantity {
            XQuantity::Threshold => point.design.tau() as f64,
            XQuantity::Newcomers => point.design.newcomers() as f64,
        };
        let model = |point| Some((x(point), self.y_quantity.predicted(point, line)?));
        let measured = |point| Some((x(point), self.y_quantity.measured(point, line, runs)?));
        let (label, style, points) = (&line.label, line.style, line.points.iter());
        [
            Series::new(Mark::Line, label, style, points.clone().filter_map(model)),
            Series::new(Mark::Points, label, style, points.filter_map(measured)),
        ]
    }
}
