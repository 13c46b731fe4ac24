//! Looking at the controller on behalf of every browser at once.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::history::History;
use super::overview::Overview;
use crate::{Handle, Stopped};

/// An overview serves for this long.
const FRESH: Duration = Duration::from_millis(500);
/// The pause between looks that only feed the history.
const UNWATCHED: Duration = Duration::from_secs(5);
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

        let status = self.handle.summary().await?;
        seen.history.record(status.time, &status.repair);
        let overview = Overview::new(status, seen.history.samples(), events.collect());
        let overview = Arc::new(overview);
        seen.latest = Some((overview.clone(), Instant::now() + FRESH));
        Ok(overview)
    }

    /// Looks now and then, so that a page that has just been opened has a past to show.
    pub(super) async fn keep_history(self: Arc<Self>) -> Result<(), Stopped> {
        loop {
            self.latest().await?;
            tokio::select! {
                () = tokio::time::sleep(UNWATCHED) => {}
                stopped = self.handle.until(|_| false) => drop(stopped?),
            }
        }
    }
}
