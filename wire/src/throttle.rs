//! Holding a node to a bandwidth.

use std::num::NonZeroU64;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::time::Instant;

/// Timers fire up to a millisecond late. A link may make up this much lost time, so that the
/// lateness does not add up; anything longer was idleness, which earns nothing.
const CATCH_UP: Duration = Duration::from_millis(5);

/// One budget of bytes a second for all the fragment data that a node sends and receives, as on a
/// radio. Clones share it. Control messages bypass it, so that a busy node never looks silent.
#[derive(Clone, Debug)]
pub struct Throttle {
    bytes_per_second: NonZeroU64,
    busy_until: Arc<Mutex<Instant>>,
}

impl Throttle {
    /// A link of this bandwidth.
    pub fn new(bytes_per_second: NonZeroU64) -> Self {
        Self {
            bytes_per_second,
            busy_until: Arc::new(Mutex::new(Instant::now())),
        }
    }

    /// Waits for as long as the link needs to carry `bytes`, after those already queued.
    pub(crate) async fn carry(&self, bytes: usize) {
        let duration = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second.get() as f64);
        let now = Instant::now();
        let done = {
            let mut busy_until = self
                .busy_until
                .lock()
                .unwrap_or_else(PoisonError::into_inner);
            *busy_until = (*busy_until).max(now.checked_sub(CATCH_UP).unwrap_or(now)) + duration;
            *busy_until
        };
        if done > now {
            tokio::time::sleep_until(done).await;
        }
    }
}
