//! Looking at the controller on behalf of every browser at once.
//!
//! A status takes time in proportion to the catalog, and the controller decides nothing meanwhile.
//! So each look is shared, and the longer one takes, the later the next comes.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::history::History;
use super::overview::Overview;
use crate::{Handle, Stopped};

/// An overview serves for at least this long, and for so many times as long as it took to make.
const FRESH: (Duration, u32) = (Duration::from_millis(500), 20);
/// The same for the pause between looks that only feed the history.
const UNWATCHED: (Duration, u32) = (Duration::from_secs(5), 500);
/// One look that met a stalled disk must not freeze the page for long afterwards.
const LONGEST_COST: Duration = Duration::from_millis(500);
const EVENTS_SHOWN: u64 = 30;

pub(super) struct Watch {
    handle: Handle,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    history: History,
    /// With the time until which it serves.
    latest: Option<(Arc<Overview>, Instant)>,
    /// How long the last look took.
    cost: Duration,
}

impl Seen {
    fn pause(&self, (least, factor): (Duration, u32)) -> Duration {
        least.max(self.cost * factor)
    }
}

impl Watch {
    pub(super) fn new(handle: Handle) -> Self {
        let seen = Mutex::default();
        Self { handle, seen }
    }

    pub(super) async fn latest(&self) -> Result<Arc<Overview>, Stopped> {
        let mut seen = self.seen.lock().await;
        if let Some((overview, until)) = &seen.latest
            && Instant::now() < *until
        {
            return Ok(overview.clone());
        }
        let end = self.handle.events(u64::MAX).await?.next;
        let events = self.handle.events(end.saturating_sub(EVENTS_SHOWN)).await?;
        let events = events.entries.into_iter().take(EVENTS_SHOWN as usize);

        let started = Instant::now();
        let status = self.handle.status(false).await?;
        seen.history.record(status.time, &status.repair);
        let overview = Overview::new(status, seen.history.samples(), events.collect());
        let overview = Arc::new(overview);
        seen.cost = started.elapsed().min(LONGEST_COST);
        seen.latest = Some((overview.clone(), Instant::now() + seen.pause(FRESH)));
        Ok(overview)
    }

    /// Looks now and then, so that a page that has just been opened has a past to show.
    pub(super) async fn keep_history(self: Arc<Self>) -> Result<(), Stopped> {
        loop {
            self.latest().await?;
            let pause = self.seen.lock().await.pause(UNWATCHED);
            tokio::select! {
                () = tokio::time::sleep(pause) => {}
                stopped = self.handle.until(|_| false) => drop(stopped?),
            }
        }
    }
}
