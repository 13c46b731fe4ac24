//! The fields of a run that came after release 0.1.

use planaria_model::StartChances;
use serde::{Deserialize, Serialize};

/// More of a [`Run`](super::Run), which cannot gain a field without breaking programs that build
/// one. In JSON and CSV these stand among the run's own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Extras {
    /// Whether it ran with no sockets and no coded bytes.
    pub simulated: bool,
    /// The chances of starting a repair above `tau`.
    pub start_chance: StartChances,
    /// The controller's grace, where the harness set it.
    pub grace: Option<f64>,
    /// Whether a node that was added again kept its data.
    pub returns: bool,
    /// The share of an object's time for which it had fewer than k live fragments.
    pub unreadable: Option<f64>,
}

impl Extras {
    /// What to say wherever a simulated run is shown.
    pub const SIMULATED: &str = "Simulated: the controller and its plans are real, but no daemon \
        ran and no byte was coded or sent. Bytes are counted from the plans.";
}
