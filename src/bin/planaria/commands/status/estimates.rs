//! The rates and the predictions in the text of `status`, each with what it rests on.

use planaria::internal::plural;
use planaria_controller::{Basis, Status};
use planaria_model::units::{format_link_rate, format_number, format_rate};

pub(super) fn lines(status: &Status) -> String {
    let (model, basis) = (&status.model, status.model.basis.as_ref());
    let rate = |rate: Option<f64>, samples: Option<Option<usize>>, noun, until| {
        let Some(rate) = rate.map(format_rate) else {
            return format!("unknown until {until}");
        };
        match samples {
            Some(Some(samples)) => format!("{rate}, from {}", plural(samples, noun)),
            Some(None) => format!("{rate}, as given"),
            None => rate,
        }
    };
    let (departures, repairs) = (basis.map(|it| it.departures), basis.map(|it| it.repairs));
    let lambda = rate(model.lambda, departures, "departure", "a node departs");
    let mu = rate(model.mu, repairs, "repair", "a repair ends");
    let measured = format_link_rate(status.repair.measured_rate);
    let predicted = match status.repair.predicted_rate.map(format_link_rate) {
        Some(rate) => format!("{rate} predicted{}", basis.map(caveats).unwrap_or_default()),
        None => "no prediction yet".into(),
    };
    let losses = losses(status);
    format!(
        "traffic  {measured} measured, {predicted}\nλ        {lambda}\nμ        {mu}\nlosses   {losses}"
    )
}

/// Losses grow as a high power of λ/μ, so an estimate that still says something of the traffic says
/// nothing of them.
fn losses(status: &Status) -> String {
    let model = &status.model;
    let basis = model.basis.as_ref();
    match (model.losses_per_year, basis) {
        (None, _) if model.lambda.is_none() || model.mu.is_none() => {
            "unknown until λ and μ are".into()
        }
        (None, _) => "unknown until repairs of objects of these sizes have been timed".into(),
        (_, Some(basis)) if basis.provisional => {
            format!("too early to tell{}", evidence(basis))
        }
        (_, Some(basis)) if basis.predicted_objects == 0 => "no objects to predict for".into(),
        (Some(losses), _) => format!(
            "{} objects a year, by the model{}{}",
            format_number(losses, 3),
            basis.map(evidence).unwrap_or_default(),
            basis.map(caveats).unwrap_or_default()
        ),
    }
}

/// Such as `, from 2 departures and 1 repair`. Rates that were given are left out.
fn evidence(basis: &Basis) -> String {
    let counts = [(basis.departures, "departure"), (basis.repairs, "repair")].into_iter();
    let counts = counts.filter_map(|(count, noun)| Some(plural(count.filter(|&it| it > 0)?, noun)));
    let text = counts.reduce(|first, second| format!("{first} and {second}"));
    text.map(|text| format!(", from {text}"))
        .unwrap_or_default()
}

fn caveats(basis: &Basis) -> String {
    let provisional = if basis.provisional {
        " provisionally"
    } else {
        ""
    };
    match basis.unpredicted_objects {
        0 => provisional.into(),
        count => format!(
            "{provisional}, leaving out {} whose λ or μ is not measured yet",
            plural(count, "object")
        ),
    }
}
