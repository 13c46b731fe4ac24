//! The five released ways to make a page.

use planaria_model::{Conditions, Mix, Model};
use planaria_scheme::Design;

use super::experiment::Experiment;
use super::results::Results;
use crate::page::Page;
use crate::trace::TraceRecord;

#[deprecated(note = "use `Page::of_results`")]
#[doc(hidden)]
pub fn of_results(experiments: &[Results]) -> Page {
    Page::of_results(&Vec::from_iter(experiments.iter().map(Results::current)))
}

#[deprecated(note = "use `Page::of_results`")]
#[doc(hidden)]
pub fn of_experiments(experiments: &[Experiment]) -> Page {
    Page::of_results(&Vec::from_iter(experiments.iter().cloned().map(Into::into)))
}

#[deprecated(note = "use `Page::of_predictions`")]
#[doc(hidden)]
pub fn of_model(rows: &[(Design, Conditions)], floor: Option<f64>) -> Page {
    let row = |&(design, conditions): &(Design, Conditions)| {
        let model = Model::from(conditions);
        let mix = Mix::from(model.predict(design).ok()?);
        Some((model, mix))
    };
    of_mixes(&Vec::from_iter(rows.iter().filter_map(row)), floor)
}

#[deprecated(note = "use `Page::of_predictions`")]
#[doc(hidden)]
pub fn of_mixes(rows: &[(Model, Mix)], floor: Option<f64>) -> Page {
    Page::of_predictions(rows, floor, None)
}

#[deprecated(note = "use `Page::of_predictions`")]
#[doc(hidden)]
pub fn of_mixes_on_trace(
    rows: &[(Model, Mix)],
    floor: Option<f64>,
    trace: Option<&TraceRecord>,
) -> Page {
    Page::of_predictions(rows, floor, trace)
}
