//! How a node and its controller tell that the other is still there.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Both ends of a session speak at least every [`interval`](Self::interval), and end the session
/// when the other has said nothing for `silence`. This catches what a closed socket does not: a
/// stalled process, a dead machine, a cut cable.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Heartbeat {
    /// How long a peer may stay silent.
    pub silence: Duration,
}

impl Heartbeat {
    /// The time between heartbeats: four in a row may be late without harm.
    pub fn interval(self) -> Duration {
        (self.silence / 5).clamp(Duration::from_millis(10), Duration::from_secs(3600))
    }
}

impl Default for Heartbeat {
    fn default() -> Self {
        Self {
            silence: Duration::from_secs(5),
        }
    }
}
