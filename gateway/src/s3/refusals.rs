//! Bounding the log of refused requests, which any stranger can add to.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const PERIOD: Duration = Duration::from_secs(60);
const LINES_IN_A_PERIOD: u32 = 10;

/// Each error code has an allowance of its own, so that a flood of one hides no other.
#[derive(Default)]
pub(super) struct RefusalLog(Mutex<HashMap<String, Allowance>>);

struct Allowance {
    since: Instant,
    lines: u32,
    skipped: u64,
}

impl RefusalLog {
    /// If a refusal may be logged, returns how many with its code were skipped since the last line.
    pub(super) fn admit(&self, code: &str, now: Instant) -> Option<u64> {
        let mut allowances = self.0.lock();
        let allowance = allowances.entry(code.into()).or_insert(Allowance {
            since: now,
            lines: 0,
            skipped: 0,
        });
        if now.duration_since(allowance.since) >= PERIOD {
            (allowance.since, allowance.lines) = (now, 0);
        }
        if allowance.lines == LINES_IN_A_PERIOD {
            allowance.skipped += 1;
            return None;
        }
        allowance.lines += 1;
        Some(std::mem::take(&mut allowance.skipped))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_period_says_how_many_lines_were_skipped() {
        let (log, start) = (RefusalLog::default(), Instant::now());
        let lines = (0..25).filter_map(|_| log.admit("AccessDenied", start));
        assert_eq!(Vec::from_iter(lines), [0; 10]);
        assert_eq!(log.admit("AccessDenied", start + PERIOD), Some(15));
        assert_eq!(log.admit("AccessDenied", start + PERIOD), Some(0));
    }
}
