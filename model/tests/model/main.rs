//! The model against known answers, the paper's propositions, and slower ways to the same figures.

mod bursts;
mod chains;
mod known_answers;
mod links;
mod loads;
mod mixes;
mod periodic;
mod planning;
mod propositions;
mod thresholds;

use planaria_model::{Bursts, Conditions, Model, ModelError, Prediction, Rates, Timing};
use planaria_scheme::{Design, Params, Scheme};

fn conditions(lambda: f64, mu: f64, timing: Timing) -> Conditions {
    Conditions::new(Rates::new(lambda, mu).unwrap(), timing)
}

/// The prediction when nodes depart one at a time.
fn predict(design: Design, conditions: &Conditions) -> Result<Prediction, ModelError> {
    Model::from(*conditions).predict(design)
}

fn in_bursts(size: usize, nodes: usize, conditions: Conditions) -> Model {
    let bursts = Bursts::of_size(size, nodes, conditions.rates().lambda());
    Model::with_bursts(conditions, bursts.unwrap()).unwrap()
}

/// Every (n, k, d) with n up to `nodes`.
fn grid(nodes: usize) -> impl Iterator<Item = Params> {
    (2..=nodes)
        .flat_map(|n| (1..n).flat_map(move |k| (k..n).map(move |d| Params::new(n, k, d).unwrap())))
}

fn design(scheme: Scheme, (n, k, d): (usize, usize, usize), tau: usize) -> Design {
    Design::new(scheme, Params::new(n, k, d).unwrap(), tau, None).unwrap()
}

/// The prediction at each valid threshold, lowest first.
fn curve(scheme: Scheme, params: Params, conditions: &Conditions) -> Vec<Prediction> {
    Design::each_threshold(scheme, params, None)
        .map(|design| predict(design, conditions).unwrap())
        .collect()
}

#[track_caller]
fn assert_close(value: f64, expected: f64) {
    let tolerance = 1e-9 * expected.abs() + 1e-300;
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} ≠ {expected}"
    );
}

/// Asserts that `value` rounds to `expected`, which has so many significant `digits`.
#[track_caller]
fn assert_digits(value: f64, digits: usize, expected: f64) {
    let rounded = format!("{value:.0$e}", digits - 1);
    assert_eq!(rounded.parse(), Ok(expected), "{value}");
}
