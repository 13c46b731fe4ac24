//! Whether an object's repairs may start above its threshold, by chance.

use planaria_model::StartChances;

use crate::threshold_options::ThresholdOptions;

const CHEAPEST: &str = "mixed";

/// How an object mixes thresholds. A manifest keeps it as text after the [`ThresholdOptions`], where a
/// version that knows nothing of it does not look.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Mixing {
    /// By these chances. With none, repairs start at τ alone.
    Given(StartChances),
    /// By the cheapest mix that meets the floor.
    Cheapest,
}

impl Mixing {
    /// The longest stored form that a manifest has room for beside its policy.
    pub(crate) const MAX_BYTES: usize = 200;

    /// What follows the policy in a manifest.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Given(chances) => chances.to_string().into(),
            Self::Cheapest => CHEAPEST.into(),
        }
    }

    /// The mixing of a manifest's whole policy. What cannot be read mixes nothing.
    pub fn from_policy(bytes: &[u8]) -> Self {
        let rest = bytes.strip_prefix(&*ThresholdOptions::from_bytes(bytes).to_bytes());
        match rest.and_then(|rest| str::from_utf8(rest).ok()) {
            Some(CHEAPEST) => Self::Cheapest,
            text => Self::Given(text.and_then(|text| text.parse().ok()).unwrap_or_default()),
        }
    }
}
