//! How long a repair takes when bandwidth is the limit.

use planaria_scheme::{Design, Scheme, Strategy};

use crate::ModelError;
use crate::cost::CodeSizes;

/// Each node's bandwidth, one budget for sending and receiving together, and the size of the
/// object that crosses it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    bytes_per_second: f64,
    object_bytes: u64,
}

impl Link {
    /// Checks that there is a bandwidth, and something to send over it.
    pub fn new(bytes_per_second: f64, object_bytes: u64) -> Result<Self, ModelError> {
        if !(1.0..=1e18).contains(&bytes_per_second) || object_bytes == 0 {
            return Err(ModelError::Link);
        }
        Ok(Self {
            bytes_per_second,
            object_bytes,
        })
    }

    /// Each node's bandwidth.
    pub fn bytes_per_second(self) -> f64 {
        self.bytes_per_second
    }

    /// The size of the object.
    pub fn object_bytes(self) -> u64 {
        self.object_bytes
    }

    /// The seconds that a repair at the threshold takes: each phase lasts as long as its busiest
    /// node needs.
    pub fn repair_time(self, design: Design) -> f64 {
        self.time_for(busiest_traffic(design))
    }

    /// The seconds that one node needs to send or receive this many files' worth of bytes.
    pub(crate) fn time_for(self, files: f64) -> f64 {
        files * self.object_bytes as f64 / self.bytes_per_second
    }
}

/// The traffic of each phase's busiest node, in files, summed over the phases.
fn busiest_traffic(design: Design) -> f64 {
    let CodeSizes { alpha, gamma } = CodeSizes::of(design);
    let (k, d) = (design.params().k(), design.params().d());
    let (tau, newcomers) = (design.tau(), design.newcomers());
    match design.scheme().strategy() {
        Strategy::Distributed if design.scheme() == Scheme::DRs => {
            busiest_downloads(newcomers, k, tau) * alpha
        }
        Strategy::Distributed => {
            let reconstructing = d.saturating_sub(tau);
            let regenerating = newcomers - reconstructing;
            busiest_downloads(reconstructing, k, tau) * alpha
                + busiest_downloads(regenerating, d, tau.max(d)) * gamma / d as f64
        }
        Strategy::Centralized => gamma + (newcomers - 1) as f64 * alpha,
        Strategy::Cooperative => {
            // γ = dβ + (g − 1)β′, and β is β′ at minimum storage but 2β′ at minimum bandwidth.
            let ratio = match design.scheme() {
                Scheme::DMbcr => 2.0,
                _ => 1.0,
            };
            let fellows = (design.group_size() - 1) as f64;
            let exchanged = gamma / (ratio * d as f64 + fellows);
            (busiest_downloads(newcomers, d, tau) * ratio + 2.0 * fellows) * exchanged
        }
    }
}

/// How many transfers the busiest node takes part in, when each newcomer downloads from `helpers`
/// nodes and the downloads are spread evenly over `live` ones.
fn busiest_downloads(newcomers: usize, helpers: usize, live: usize) -> f64 {
    if newcomers == 0 {
        return 0.0;
    }
    helpers.max((newcomers * helpers).div_ceil(live)) as f64
}
