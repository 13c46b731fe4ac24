//! What the plot of cost against durability sets beside the thresholds: periodic repair, replicas
//! and users' policies.

use planaria_model::units::YEAR;
use planaria_model::{Model, Prediction, harmonic};
use planaria_scheme::{Design, Params, Scheme};

use crate::curves::{Curve, label, log_years};
use crate::experiment::Run;
use crate::figure::{Mark, Point, Series};
use crate::style::Style;
use crate::text::grouped;

/// The model takes periodic repairs to be instant, so its curve starts at this many repair times.
const SHORTEST_PERIOD: f64 = 10.0;
const PERIOD_STEPS: u32 = 40;
const MOST_REPLICAS: usize = 16;
/// The curve leaves out periods at which more cycles than this end in a loss, since losses cost nothing.
const MOST_LOSSES: f64 = 0.1;

pub(crate) const CAPTION: &str = "Periodic repair is taken to be instant, and its period falls to ten \
    repair times on the right. Replicas are repaired eagerly, and each point stores one more copy. \
    A policy stands at the MTTDL that its losses give, or is a level line if it had none.";

/// The model's curves for periodic repair and for replicas. `periodic` are the designs and the periods
/// that were asked for. With none, periodic repair is drawn for the cheapest code that can have it.
pub(crate) fn of_model(curves: &[Curve], periodic: &[(Design, f64)], model: &Model) -> Vec<Series> {
    let mut asked = Vec::from_iter(
        (grouped(periodic, |(design, _)| *design).into_iter())
            .map(|(design, pairs)| (design, Vec::from_iter(pairs.iter().map(|pair| pair.1)))),
    );
    if asked.is_empty() {
        let best = curves.iter().filter_map(|curve| curve.best);
        let able = best.filter(|best| !best.design.scheme().fixes_threshold());
        let cheapest = able.min_by(|a, b| a.rate.total_cmp(&b.rate));
        asked.extend(cheapest.map(|best| (best.design, Vec::new())));
    }
    let curve = |(design, periods): (Design, Vec<f64>)| periodic_curve(design, periods, model);
    let mut series = Vec::from_iter(asked.into_iter().filter_map(curve));
    series.extend(replicas_curve(curves, model));
    series
}

/// The curve through the `periods` that were asked for, and others up to the mean time of a fall to k.
fn periodic_curve(design: Design, mut periods: Vec<f64>, model: &Model) -> Option<Series> {
    let (scheme, params) = (design.scheme(), design.params());
    let predict = |period| model.predict_periodic(scheme, params, period).ok();
    let longest = harmonic(params.n(), params.k()) / model.conditions().rates().lambda();
    let eager = Design::new(scheme, params, params.n() - 1, None).ok()?;
    let shortest = SHORTEST_PERIOD * model.predict(eager).ok()?.repair_time;
    let share = |step| f64::from(step) / f64::from(PERIOD_STEPS);
    let steps = (0..=PERIOD_STEPS).map(|step| shortest * (longest / shortest).powf(share(step)));
    let is_safe =
        |&period: &f64| predict(period).is_some_and(|it| it.loss_probability < MOST_LOSSES);
    periods.extend(steps.filter(|_| shortest < longest).filter(is_safe));
    periods.sort_by(|a, b| b.total_cmp(a));
    let predictions = periods.into_iter().filter_map(predict);
    let places = predictions.map(|it| place(&it, model));
    Some(periodic_series(Mark::Line, design, places))
}

fn periodic_series(
    mark: Mark,
    design: Design,
    points: impl IntoIterator<Item: Into<Point>>,
) -> Series {
    let name = format!("{}, periodic", label(design));
    Series::new(mark, name, Style::of(design.scheme()).variant(1), points)
}

/// From two copies up, until they outlast every threshold.
fn replicas_curve(curves: &[Curve], model: &Model) -> Option<Series> {
    let predictions = curves.iter().flat_map(|curve| &curve.predictions);
    let safest = predictions.map(|it| it.mttdl).max()?;
    let mut places = Vec::new();
    for copies in 2..=MOST_REPLICAS {
        let design = Design::new(
            Scheme::DRs,
            Params::new(copies, 1, 1).ok()?,
            copies - 1,
            None,
        );
        let prediction = model.predict(design.ok()?).ok()?;
        places.push(place(&prediction, model));
        if copies > 2 && prediction.mttdl >= safest {
            break;
        }
    }
    let name = format!("2 to {} replicas", places.len() + 1);
    Some(Series::new(Mark::Line, name, Style::replicas(), places))
}

fn place(prediction: &Prediction, model: &Model) -> (f64, f64) {
    let lambda = model.conditions().rates().lambda();
    (log_years(prediction.mttdl), prediction.rate / lambda)
}

/// A measured run that lies on no curve of thresholds. It stands at its predicted MTTDL, or without
/// one at the MTTDL that its losses give. With neither, only its rate is known, and it is a level.
pub(crate) fn of_run(run: &Run, design: Design) -> Option<Series> {
    let rate = run.rate_over_lambda()?;
    let counted = (run.losses > 0).then(|| run.objects as f64 * run.elapsed / run.losses as f64);
    let counted = counted.map(|seconds| (seconds / YEAR).log10());
    let predicted = run.prediction().map(|it| log_years(it.mttdl));
    let style = Style::of(run.scheme).variant(2);
    Some(match (predicted, counted) {
        (Some(x), _) if run.repair_every.is_some() => {
            periodic_series(Mark::Points, design, [(x, rate)])
        }
        (Some(x), _) => {
            let name = format!("{} {}", run.n, run.label());
            let style = Style::replicas().variant(design.newcomers() - 1);
            Series::new(Mark::Points, name, style, [(x, rate)])
        }
        (None, Some(x)) => Series::new(Mark::Points, run.label(), style, [(x, rate)]),
        (None, None) => Series::level(run.label(), rate.value),
    })
}
