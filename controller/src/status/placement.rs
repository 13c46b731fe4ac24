//! How nodes are chosen for new fragments, and what the controller has learned of their stays.

use serde::{Deserialize, Serialize};

/// The placement rule, and what is known of how long nodes stay. Times are in seconds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PlacementStatus {
    /// The rule's name. The rest is learned under every rule, and only `lifetime` goes by it.
    pub rule: String,
    /// How many of the latest departures the controller learns from.
    pub departures: usize,
    /// What it has made of them.
    pub stays: Stays,
    /// Kaplan and Meier's estimate for nodes whose arrival was seen, from age zero up. It is empty
    /// while `stays` is unknown.
    pub survival: Vec<SurvivalPoint>,
    /// How much longer a node whose arrival was not seen is expected to stay, if there is one and
    /// stays depend on age.
    pub expected_stay_at_unknown_age: Option<f64>,
}

impl PlacementStatus {
    /// With fewer departures than this, stays are unknown.
    pub const ENOUGH_DEPARTURES: usize = 20;
}

/// Whether a node's age says how much longer it will stay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stays {
    /// Too few nodes have departed to tell.
    Unknown,
    /// One rate of departure explains all ages.
    Exponential,
    /// No one rate does.
    DependOnAge,
}

/// One age on the survival curve.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SurvivalPoint {
    /// The time since a node's arrival.
    pub age: f64,
    /// The share of nodes that stay longer than that.
    pub share: f64,
    /// The mean of what is then left of their stays. Beyond the last point it does not change.
    pub expected_stay: f64,
}
