//! Noticing soon when files or the whole folder come and go, or the disk stops answering.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use planaria_wire::blocking;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::store::{Scanner, Store};

/// The time between two looks at the folder.
pub(crate) const PERIOD: Duration = Duration::from_secs(1);
/// A look that makes no progress for this many periods puts the store at fault. Periods are counted
/// and not timed, so that a process that was paused does not blame its disk.
const HANG_PERIODS: u32 = 30;

/// Waits for `period`, and returns whether the node is still running.
pub(crate) async fn rest(period: Duration, stop: &CancellationToken) -> bool {
    stop.run_until_cancelled(sleep(period)).await.is_some()
}

/// Looks at the store's folder once in each period.
pub(crate) async fn run(store: Arc<Store>, period: Duration, stop: &CancellationToken) {
    let mut scanner = Scanner::default();
    while rest(period, stop).await {
        let (watched, progress) = (store.clone(), scanner.progress.clone());
        let mut look = pin!(blocking(move || {
            scanner.look(&watched);
            scanner
        }));
        let mut idle_periods = 0;
        scanner = loop {
            let steps = progress.total();
            match timeout(period, &mut look).await {
                Ok(scanner) => break scanner,
                Err(_) if progress.total() > steps => idle_periods = 0,
                Err(_) => idle_periods += 1,
            }
            if idle_periods == HANG_PERIODS {
                store.set_fault(Some(format!(
                    "has not answered for {:?}. Check its disk; the node goes on by itself when \
                     the disk answers",
                    period * HANG_PERIODS
                )));
            }
        };
    }
}
