//! What a manifest keeps of a put's options.

use planaria_model::Timing;
use serde::{Deserialize, Serialize};

/// The first byte of the stored form.
const FORMAT: u8 = 1;

/// How an object's threshold is to be chosen. It is stored in the manifest, and so in every
/// fragment, so that a rebuilt catalog keeps it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ThresholdOptions {
    /// Whether the model chooses τ. If not, it is the τ of the stored design.
    pub auto: bool,
    /// The lowest MTTDL to accept, in seconds.
    pub floor: f64,
    /// The timing under which costs are compared.
    pub timing: Timing,
    /// The rates that the put gave.
    pub rates: GivenRates,
    /// Each node's bandwidth, in bytes a second.
    pub link: Option<f64>,
}

/// Rates that a user gave, which take the place of estimates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GivenRates {
    /// The departure rate.
    pub lambda: Option<f64>,
    /// The repair rate.
    pub mu: Option<f64>,
}

impl ThresholdOptions {
    /// The options as a manifest carries them, in the field that its format calls the policy.
    pub fn to_bytes(self) -> Vec<u8> {
        postcard::to_extend(&self, vec![FORMAT]).expect("a vector takes any bytes")
    }

    /// Options that are absent, as from `planaria encode`, or of a format that this version does
    /// not know, leave τ as it was stored. That is no reason to refuse the object.
    pub fn from_bytes(bytes: &[u8]) -> Self {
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
