//! How many puts and gets run at once, which bounds the gateway's memory.
//!
//! A transfer needs a turn to have stripes in memory. It does not keep that turn while others wait
//! for one and it waits for its own client, so a stalled client delays only itself.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use crate::GatewayError;

/// Puts and gets in hand, counting those that wait.
const MAX_REQUESTS: usize = 1024;
/// Puts with streams open to their nodes. Each collects one stripe from its client. With the gets,
/// they stay under the 256 streams of a QUIC connection.
const MAX_OPEN_PUTS: usize = 128;
/// Puts that move stripes at once, and likewise gets. Each has a few stripes in memory.
const MAX_TURNS: usize = 32;
/// Salvages at once. Each costs as much as a get and a put together.
const MAX_SALVAGES: usize = 4;
/// Stripes that connections hold until their clients have taken them, with no turn.
const MAX_LENT_STRIPES: usize = 8;

/// How long a request waits in a queue before it is told to try again.
pub(crate) const QUEUE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a transfer that has begun waits for another turn. Failing it would waste its work.
pub(crate) const RESUME_TIMEOUT: Duration = Duration::from_secs(300);

/// One place in a [`Pool`], which is given back when this is dropped.
pub(crate) type Permit = OwnedSemaphorePermit;

/// The gateway's limits. Puts and gets have separate turns, so that puts which wait for a slow
/// node hold up no get.
pub(crate) struct Admissions {
    pub(crate) requests: Pool,
    pub(crate) open_puts: Pool,
    pub(crate) put_turns: Pool,
    pub(crate) get_turns: Pool,
    pub(crate) salvages: Pool,
    pub(crate) lent_stripes: Pool,
}

impl Default for Admissions {
    fn default() -> Self {
        Self {
            requests: Pool::new(MAX_REQUESTS),
            open_puts: Pool::new(MAX_OPEN_PUTS),
            put_turns: Pool::new(MAX_TURNS),
            get_turns: Pool::new(MAX_TURNS),
            salvages: Pool::new(MAX_SALVAGES),
            lent_stripes: Pool::new(MAX_LENT_STRIPES),
        }
    }
}

/// A semaphore whose holders can tell that somebody is waiting.
pub(crate) struct Pool {
    permits: Arc<Semaphore>,
    waiting: watch::Sender<usize>,
}

impl Pool {
    fn new(permits: usize) -> Self {
        Self {
            permits: Arc::new(Semaphore::new(permits)),
            waiting: watch::Sender::new(0),
        }
    }

    pub(crate) fn try_take(&self) -> Result<Permit, GatewayError> {
        let permit = self.permits.clone().try_acquire_owned();
        permit.map_err(|_| GatewayError::Busy)
    }

    /// Waits for a permit, first come first served.
    pub(crate) async fn take(&self, timeout: Duration) -> Result<Permit, GatewayError> {
        if let Ok(permit) = self.try_take() {
            return Ok(permit);
        }
        self.waiting.send_modify(|count| *count += 1);
        let _waiter = Waiter(&self.waiting);
        match tokio::time::timeout(timeout, self.permits.clone().acquire_owned()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(GatewayError::Busy),
        }
    }

    /// Returns once `delay` has passed and somebody is waiting for a permit.
    pub(crate) async fn wanted_after(&self, delay: Duration) {
        tokio::time::sleep(delay).await;
        let _ = self.waiting.subscribe().wait_for(|&count| count > 0).await;
    }
}

/// Counts as waiting until it is dropped, also when its request is cancelled.
struct Waiter<'a>(&'a watch::Sender<usize>);

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
