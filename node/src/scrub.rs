//! Finding damage before a read or a repair needs the fragment, and finding that it has passed.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use planaria_coding::ObjectId;
use planaria_wire::blocking;
use tokio_util::sync::CancellationToken;
use tracing::debug;

use crate::store::Store;
use crate::watch::rest;

/// How often the store is asked which of its doubtful files are due for a check.
const RETRY_PERIOD: Duration = Duration::from_secs(1);
const LONGEST_REST: Duration = Duration::from_millis(100);

/// Checks every fragment at start, and then once in each interval, spread evenly over it.
pub(crate) async fn check_all(store: &Arc<Store>, interval: Duration, stop: &CancellationToken) {
    let mut pass = Duration::ZERO;
    while !stop.is_cancelled() {
        let objects = store.objects();
        let pause = pass / objects.len().max(1) as u32;
        if objects.is_empty() {
            rest(pause, stop).await;
        }
        for object in objects {
            if !rest(pause, stop).await {
                return;
            }
            check(store, object, stop).await;
        }
        pass = interval;
    }
}

/// Checks the files that are not known to be sound, with a backoff that grows up to `interval`.
pub(crate) async fn retry(store: &Arc<Store>, interval: Duration, stop: &CancellationToken) {
    while rest(RETRY_PERIOD, stop).await {
        let due = store.take_due(Instant::now(), interval).into_iter();
        for object in due.take_while(|_| !stop.is_cancelled()) {
            check(store, object, stop).await;
        }
    }
}

/// The store itself reports what the check finds.
async fn check(store: &Arc<Store>, object: ObjectId, stop: &CancellationToken) {
    let (store, stop) = (store.clone(), stop.clone());
    let mut resumed = Instant::now();
    let after_block = move |_| {
        // Resting as long as the block took leaves half of the disk to real work.
        std::thread::sleep(resumed.elapsed().min(LONGEST_REST));
        resumed = Instant::now();
        unless_cancelled(&stop)
    };
    if let Err(error) = blocking(move || store.check(object, after_block)).await {
        debug!(%object, "a check is put off: {error}");
    }
}

/// Tells a check whether to go on.
pub(crate) fn unless_cancelled(stop: &CancellationToken) -> ControlFlow<()> {
    if stop.is_cancelled() {
        return ControlFlow::Break(());
    }
    ControlFlow::Continue(())
}
