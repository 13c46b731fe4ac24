//! How an object's threshold is to be chosen. It is stored in the manifest, and so in every
//! fragment, so that a rebuilt catalog keeps it.

use planaria_model::Timing;
use serde::{Deserialize, Serialize};

/// The first byte of a stored policy.
const FORMAT: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Policy {
    /// Whether the model chooses τ. If not, it is the τ of the stored design.
    pub(crate) auto: bool,
    /// The lowest MTTDL to accept, in seconds.
    pub(crate) floor: f64,
    pub(crate) timing: Timing,
    pub(crate) rates: GivenRates,
    /// Each node's bandwidth, in bytes a second.
    pub(crate) link: Option<f64>,
}

/// Rates that a user gave, which take the place of estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct GivenRates {
    pub(crate) lambda: Option<f64>,
    pub(crate) mu: Option<f64>,
}

impl Policy {
    pub(crate) fn to_bytes(self) -> Vec<u8> {
        postcard::to_extend(&self, vec![FORMAT]).expect("a vector takes any bytes")
    }

    /// A policy that is absent, as from `planaria encode`, or of a format that this version does
    /// not know, leaves τ as it was stored. That is no reason to refuse the object.
    pub(crate) fn from_bytes(bytes: &[u8]) -> Self {
        let stored = bytes
            .strip_prefix(&[FORMAT])
            .and_then(|body| postcard::from_bytes(body).ok());
        stored.unwrap_or(Self {
            auto: false,
            floor: 0.0,
            timing: Timing::Continuing,
            rates: GivenRates::default(),
            link: None,
        })
    }
}
