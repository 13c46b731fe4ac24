//! How many connections a port may have, and which one gives way when it has them all.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

/// A connection that has been idle for less than this may have a request on its way.
const MIN_IDLE: Duration = Duration::from_millis(250);

/// When a connection became idle, and its number.
type IdleSince = (Instant, u64);

/// The places of one port.
pub(super) struct Places {
    free: Arc<Semaphore>,
    /// The idle connections, each with the token that closes it.
    idle: Mutex<BTreeMap<IdleSince, CancellationToken>>,
    numbers: AtomicU64,
    /// No newcomer waits before this time, because the last one waited in vain.
    crowded_until: Mutex<Instant>,
}

/// One connection's place. It is idle until it is said to be busy.
pub(super) struct Place {
    places: Arc<Places>,
    number: u64,
    idle_since: Option<Instant>,
    /// It is cancelled when the connection must give way to another.
    pub(super) evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

impl Places {
    /// As many places as `most`, or as one in `share` of the files that the process may open.
    pub(super) fn fitting(most: usize, share: u64) -> Arc<Self> {
        let files = rlimit::Resource::NOFILE.get_soft().unwrap_or(1024);
        let count = (files / share).clamp(1, most as u64) as usize;
        Arc::new(Self {
            free: Arc::new(Semaphore::new(count)),
            idle: Mutex::default(),
            numbers: AtomicU64::new(0),
            crowded_until: Mutex::new(Instant::now()),
        })
    }

    pub(super) fn take_free(self: &Arc<Self>) -> Option<Place> {
        Some(self.place(self.free.clone().try_acquire_owned().ok()?))
    }

    /// Takes a free place, or else that of the connection that has been idle the longest. It gives
    /// up once every connection has been busy since it began, so it waits for at most [`MIN_IDLE`].
    pub(super) async fn take(self: &Arc<Self>) -> Option<Place> {
        let began = Instant::now();
        while self.free.available_permits() == 0 && !self.evict() {
            let (since, _) = *self.idle.lock().keys().next()?;
            if began < *self.crowded_until.lock() {
                return None;
            }
            if since > began {
                *self.crowded_until.lock() = Instant::now() + MIN_IDLE;
                return None;
            }
            sleep_until(since + MIN_IDLE).await;
        }
        let permit = self.free.clone().acquire_owned().await;
        Some(self.place(permit.ok()?))
    }

    /// Closes the connection that has been idle the longest, if it has been so for long enough.
    pub(super) fn evict(&self) -> bool {
        let mut idle = self.idle.lock();
        let oldest = idle.first_entry();
        let oldest = oldest.filter(|oldest| oldest.key().0.elapsed() >= MIN_IDLE);
        oldest.map(|oldest| oldest.remove().cancel()).is_some()
    }

    fn place(self: &Arc<Self>, permit: OwnedSemaphorePermit) -> Place {
        let mut place = Place {
            places: self.clone(),
            number: self.numbers.fetch_add(1, Ordering::Relaxed),
            idle_since: None,
            evicted: CancellationToken::new(),
            _permit: permit,
        };
        place.set_idle();
        place
    }
}

impl Place {
    pub(super) fn set_idle(&mut self) {
        if self.idle_since.is_none() {
            let key = (*self.idle_since.insert(Instant::now()), self.number);
            self.places.idle.lock().insert(key, self.evicted.clone());
        }
    }

    pub(super) fn set_busy(&mut self) {
        if let Some(since) = self.idle_since.take() {
            self.places.idle.lock().remove(&(since, self.number));
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.set_busy();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_newcomer_waits_for_the_next_idle_connection_when_the_oldest_turns_busy() {
        let places = Places::fitting(2, 1);
        let mut oldest = places.take_free().unwrap();
        let mut next = places.take_free().unwrap();
        next.set_busy();
        // This is the age that sets the two apart, and no wait for something to happen.
        tokio::time::sleep(MIN_IDLE / 5).await;
        next.set_idle();
        let mut newcomer = Box::pin(places.take());
        assert!(futures::poll!(&mut newcomer).is_pending());
        oldest.set_busy();
        tokio::spawn(async move {
            next.evicted.cancelled().await;
            drop(next);
        });
        assert!(newcomer.await.is_some());
    }
}
