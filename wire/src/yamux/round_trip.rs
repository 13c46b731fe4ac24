//! Timing a connection's round trip with pings.

use std::time::{Duration, Instant};

const PING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct RoundTrip {
    /// Longer times show the queues that a transfer has filled, and no window should grow for those.
    shortest: Option<Duration>,
    /// The last ping's number, and when it was sent.
    last: Option<(u32, Instant)>,
    is_awaited: bool,
}

impl RoundTrip {
    pub(super) fn get(&self) -> Option<Duration> {
        self.shortest
    }

    /// The number of a ping to send now, if one is due.
    pub(super) fn next_ping(&mut self) -> Option<u32> {
        let number = match self.last {
            Some((_, sent)) if self.is_awaited || sent.elapsed() < PING_INTERVAL => return None,
            Some((number, _)) => number.wrapping_add(1),
            None => 0,
        };
        (self.last, self.is_awaited) = (Some((number, Instant::now())), true);
        Some(number)
    }

    pub(super) fn answered(&mut self, number: u32) {
        if let Some((_, sent)) = self.last.filter(|last| self.is_awaited && last.0 == number) {
            self.is_awaited = false;
            self.shortest = Some(sent.elapsed().min(self.shortest.unwrap_or(Duration::MAX)));
        }
    }
}
