//! What a run's controller learned of how long nodes stay.

use serde::{Deserialize, Serialize};

/// The controller's own estimate at the end of a run, from the latest departures that it saw. Times
/// are in seconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct LearnedStays {
    /// How many departures it rests on.
    pub departures: usize,
    /// Whether one rate could explain them all, so that placement by lifetime drew at random.
    pub exponential: bool,
    /// Ages, each with the share of nodes that stay longer.
    pub survival: Vec<(f64, f64)>,
    /// Ages, each with the mean of what is then left of a stay.
    pub expected_stay: Vec<(f64, f64)>,
    /// The same for the nodes whose arrival it did not see, if any were left and it told them apart.
    pub expected_stay_at_unknown_age: Option<f64>,
}
