//! How far a peer may send ahead of a stream's reader.
//!
//! A stream moves at most one window in a round trip. So a window doubles while it is what holds the
//! stream back, and halves when the reader or the link is far slower than it allows. All that
//! windows have beyond their first size comes out of one budget.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// The window that yamux gives a new stream.
pub(super) const FIRST_WINDOW: usize = 256 << 10;
/// This is enough for 160 MB/s at 50 ms.
const MAX_WINDOW: usize = 8 << 20;
/// A window grows if the reader took all of it in fewer round trips than this.
const FAST_ROUND_TRIPS: u32 = 2;
/// It shrinks if that took more than this.
const SLOW_ROUND_TRIPS: u32 = 16;

/// What all the windows of this process may grow by together.
pub(super) static PROCESS_BUDGET: Budget = Budget::new(64 << 20);

/// The bytes that windows may still grow by.
pub(super) struct Budget(Mutex<usize>);

impl Budget {
    pub(super) const fn new(bytes: usize) -> Self {
        Self(Mutex::new(bytes))
    }

    /// Gives at most a quarter of what is left, so that later streams find some.
    fn take(&self, wanted: usize) -> usize {
        let mut left = self.0.lock();
        let taken = wanted.min(*left / 4);
        *left -= taken;
        taken
    }

    fn give_back(&self, bytes: usize) {
        *self.0.lock() += bytes;
    }
}

/// `size` is always the sum of `credit`, the bytes that wait for the reader, and `freed`.
pub(super) struct Window {
    budget: &'static Budget,
    size: usize,
    /// What the peer may still send.
    credit: usize,
    /// What the reader has taken since the peer was last granted credit.
    freed: usize,
    /// What the window is yet to shrink by. Credit cannot be taken back, only not granted again.
    excess: usize,
    /// When the size was last reviewed, and what the reader has taken since.
    reviewed: Instant,
    read: usize,
}

impl Window {
    pub(super) fn new(budget: &'static Budget) -> Self {
        Self {
            budget,
            size: FIRST_WINDOW,
            credit: FIRST_WINDOW,
            freed: 0,
            excess: 0,
            reviewed: Instant::now(),
            read: 0,
        }
    }

    /// Counts bytes that the peer sends. False if it has no credit for them.
    pub(super) fn admit(&mut self, bytes: usize) -> bool {
        let left = self.credit.checked_sub(bytes);
        left.inspect(|&left| self.credit = left).is_some()
    }

    /// Counts bytes that the reader has taken, and returns the credit to grant the peer now.
    pub(super) fn release(
        &mut self,
        bytes: usize,
        now: Instant,
        round_trip: Option<Duration>,
    ) -> usize {
        self.freed += bytes;
        self.read += bytes;
        if self.freed < self.size / 4 {
            return 0;
        }
        if self.read >= self.size {
            let taken = now.saturating_duration_since(self.reviewed);
            (self.reviewed, self.read, self.excess) = (now, 0, 0);
            match round_trip {
                Some(round_trip) if taken < round_trip * FAST_ROUND_TRIPS => self.grow(),
                Some(round_trip) if taken > round_trip * SLOW_ROUND_TRIPS => {
                    self.excess = (self.size / 2).min(self.size - FIRST_WINDOW);
                }
                _ => {}
            }
        }
        self.shrink();
        self.credit += self.freed;
        std::mem::take(&mut self.freed)
    }

    fn grow(&mut self) {
        let more = self.budget.take(self.size.min(MAX_WINDOW - self.size));
        self.size += more;
        self.freed += more;
    }

    fn shrink(&mut self) {
        let less = self.freed.min(self.excess);
        self.excess -= less;
        self.size -= less;
        self.freed -= less;
        self.budget.give_back(less);
    }
}

impl Drop for Window {
    fn drop(&mut self) {
        self.budget.give_back(self.size - FIRST_WINDOW);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(50);

    /// Has the peer use all its credit and the reader take it, so many times and so far apart.
    fn run(windows: &mut [Window], now: &mut Instant, times: usize, apart: Duration) {
        for _ in 0..times {
            *now += apart;
            for window in &mut *windows {
                let sent = window.credit;
                assert!(sent > 0 && window.admit(sent) && !window.admit(1));
                for piece in vec![(); sent].chunks(64 << 10) {
                    window.release(piece.len(), *now, Some(ROUND_TRIP));
                }
            }
        }
    }

    #[test]
    fn a_window_follows_the_pace_of_its_reader() {
        static BUDGET: Budget = Budget::new(64 << 20);
        let (mut windows, mut now) = ([Window::new(&BUDGET)], Instant::now());
        run(&mut windows, &mut now, 10, ROUND_TRIP * 4);
        assert_eq!(windows[0].size, FIRST_WINDOW);
        run(&mut windows, &mut now, 10, ROUND_TRIP);
        assert_eq!(windows[0].size, MAX_WINDOW);
        run(&mut windows, &mut now, 40, ROUND_TRIP * 20);
        assert_eq!(windows[0].size, FIRST_WINDOW);
        assert_eq!(*BUDGET.0.lock(), 64 << 20);
    }

    #[test]
    fn windows_together_stay_within_the_budget_and_give_it_back() {
        static BUDGET: Budget = Budget::new(4 << 20);
        let mut windows = [(); 20].map(|()| Window::new(&BUDGET));
        run(&mut windows, &mut Instant::now(), 20, ROUND_TRIP);
        let credit: usize = windows.iter().map(|window| window.credit).sum();
        assert!(credit > 20 * FIRST_WINDOW && credit <= 20 * FIRST_WINDOW + (4 << 20));
        drop(windows);
        assert_eq!(*BUDGET.0.lock(), 4 << 20);
    }
}
