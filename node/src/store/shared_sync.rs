//! One sync for all the threads that wait for it at the same time.
//!
//! The kernel reports a lost write once, to whichever sync comes first, and then takes the pages for
//! clean. So a sync that succeeds proves nothing about a change, if another has failed since that
//! change was made. Whoever makes a change takes a [`Ticket`] first, and its sync then fails too.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

/// Syncs run one at a time, and are numbered from 1 as they begin.
#[derive(Default)]
pub(super) struct SharedSync {
    begun: AtomicU64,
    /// The number of the last that has ended. The lock is held during a sync.
    ended: Mutex<u64>,
    /// How many have failed, and why the last of them did.
    failures: Mutex<(u64, Option<io::Error>)>,
}

/// How many syncs had failed at some moment.
#[derive(Clone, Copy)]
pub(super) struct Ticket(u64);

impl SharedSync {
    /// It does not block.
    pub(super) fn ticket(&self) -> Ticket {
        Ticket(self.failures.lock().0)
    }

    /// Returns once a sync that began after this call has ended. It runs `sync` if no other has, and
    /// fails if any has failed since the ticket was taken.
    pub(super) fn run(
        &self,
        since: Ticket,
        sync: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        self.run_after(self.begun.load(SeqCst), sync);
        match &*self.failures.lock() {
            (count, Some(error)) if *count > since.0 => {
                Err(io::Error::new(error.kind(), error.to_string()))
            }
            _ => Ok(()),
        }
    }

    fn run_after(&self, earlier: u64, sync: impl FnOnce() -> io::Result<()>) {
        let mut ended = self.ended.lock();
        if *ended <= earlier {
            let number = self.begun.fetch_add(1, SeqCst) + 1;
            if let Err(error) = sync() {
                let mut failures = self.failures.lock();
                *failures = (failures.0 + 1, Some(error));
            }
            *ended = number;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_serves_those_who_asked_before_it_began_and_no_others() {
        let (shared, mut during) = (SharedSync::default(), 0);
        let first = shared.run(shared.ticket(), || {
            during = shared.begun.load(SeqCst);
            Ok(())
        });
        first.unwrap();
        shared.run_after(0, || panic!("it synced again"));
        let mut has_run = false;
        shared.run_after(during, || {
            has_run = true;
            Ok(())
        });
        assert!(has_run);
    }

    #[test]
    fn a_failure_reaches_all_who_changed_something_before_it_even_after_a_later_success() {
        let shared = SharedSync::default();
        let before = shared.ticket();
        assert!((shared.run(before, || Err(io::Error::other("lost")))).is_err());
        shared.run(shared.ticket(), || Ok(())).unwrap();
        let late = shared.run(before, || Ok(()));
        assert_eq!(late.unwrap_err().to_string(), "lost");
    }
}
