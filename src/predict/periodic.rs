//! What `predict` says of periodic repair, besides its figures.

use planaria_model::units::format_duration;
use planaria_model::{Mix, Model, Prediction};
use planaria_report::internal::scheme_name;

use super::explain::figure;

/// A period gets a warning if a repair takes more than this share of it.
const SLOW_SHARE: f64 = 0.1;

pub(super) const METHOD: &str = "Periodic repair is taken to be instant, which flatters its MTTDL. \
    A cycle ends with the first period in which a node departs.";

/// Sets periodic repair beside the cheapest threshold of its code that lasts as long.
pub(super) fn comparison(mix: &Mix, model: &Model) -> Option<String> {
    let (periodic, design) = (&mix.prediction, mix.prediction.design);
    let (name, floor) = (label(periodic)?, Some(periodic.mttdl.seconds()));
    let choice = model.choose_threshold(design.scheme(), design.params(), None, floor);
    let choice = choice.ok()?;
    Some(match choice.meets_floor {
        true => format!(
            "{name} moves {} times the traffic of τ = {}, the cheapest threshold that lasts as long.",
            figure(periodic.rate / choice.prediction.rate),
            choice.prediction.design.tau()
        ),
        false => format!(
            "{name} outlasts even eager repair only because its repairs are taken to be instant."
        ),
    })
}

/// A warning if repairs are too slow to be taken for instant.
pub(super) fn slow_repairs(mixes: &[Mix]) -> Option<String> {
    let share = |it: &Prediction| {
        it.repair_every
            .map_or(0.0, |period| it.repair_time / period)
    };
    let predictions = mixes.iter().map(|mix| &mix.prediction);
    let slowest = predictions.max_by(|a, b| share(a).total_cmp(&share(b)))?;
    let name = label(slowest).filter(|_| share(slowest) > SLOW_SHARE)?;
    Some(format!(
        "a repair of {name} takes {}, so the figures for instant repairs do not hold: measure it \
         with experiment --timing continuing",
        format_duration(slowest.repair_time)
    ))
}

fn label(prediction: &Prediction) -> Option<String> {
    let (design, period) = (prediction.design, prediction.repair_every?);
    let name = scheme_name(design.scheme(), design.params().k(), design.params().d());
    Some(format!("{name} every {}", format_duration(period)))
}
