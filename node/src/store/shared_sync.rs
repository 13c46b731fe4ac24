//! One sync for all the threads that wait for it at the same time.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;

/// Syncs run one at a time, and are numbered from 1 as they begin.
#[derive(Default)]
pub(super) struct SharedSync {
    begun: AtomicU64,
    ended: Mutex<Ended>,
}

#[derive(Default)]
struct Ended {
    last: u64,
    /// The last that failed, and why.
    failure: Option<(u64, io::Error)>,
}

impl SharedSync {
    /// Returns once a sync that began after this call has ended. It runs `sync` if no other has.
    pub(super) fn run(&self, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.run_after(self.begun.load(SeqCst), sync)
    }

    fn run_after(&self, earlier: u64, sync: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut ended = self.ended.lock();
        if ended.last <= earlier {
            let number = self.begun.fetch_add(1, SeqCst) + 1;
            if let Err(error) = sync() {
                ended.failure = Some((number, error));
            }
            ended.last = number;
        }
        // The kernel reports a lost write once, so a later sync that succeeds proves nothing.
        match &ended.failure {
            Some((number, error)) if *number > earlier => {
                Err(io::Error::new(error.kind(), error.to_string()))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sync_serves_those_who_asked_before_it_began_and_no_others() {
        let (shared, mut during) = (SharedSync::default(), 0);
        let first = shared.run(|| {
            during = shared.begun.load(SeqCst);
            Ok(())
        });
        first.unwrap();
        shared.run_after(0, || panic!("it synced again")).unwrap();
        let own = shared.run_after(during, || Err(io::Error::other("its own")));
        assert_eq!(own.unwrap_err().to_string(), "its own");
    }

    #[test]
    fn a_failure_reaches_all_who_waited_for_it_even_after_a_later_success() {
        let shared = SharedSync::default();
        assert!(shared.run(|| Err(io::Error::other("lost"))).is_err());
        shared.run(|| Ok(())).unwrap();
        assert!(shared.run_after(0, || Ok(())).is_err());
    }
}
