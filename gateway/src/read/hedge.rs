//! How long a read waits for a block before it also asks another node.
//!
//! The yardstick is how long the other nodes of the same read took from being asked to delivering
//! their first block. Later blocks prove nothing, since they may have been waiting in a buffer.

use std::time::Duration;

use parking_lot::Mutex;

/// A block is late once it has taken this many times as long as the yardstick.
const LATE_FACTOR: u32 = 3;
/// And this much more, since the smallest blocks take next to no time.
const LATE_MARGIN: Duration = Duration::from_millis(1);
/// Shorter delays are within the scheduling noise of a busy machine.
const MIN_DELAY: Duration = Duration::from_millis(30);
/// The least delay while no node has delivered, when it may be the gateway that is slow.
const MIN_BLIND_DELAY: Duration = Duration::from_millis(500);
/// The hedge of a small range is its stripe, which may be a hundred times as long.
const MIN_EXCERPT_DELAY: Duration = Duration::from_millis(100);
const MAX_DOUBLINGS: u32 = 6;
const MAX_SAMPLES: usize = 256;

#[derive(Default)]
pub(super) struct HedgeDelay {
    /// The times of first blocks, in rising order.
    samples: Vec<Duration>,
    doublings: u32,
}

impl HedgeDelay {
    pub(super) fn record(&mut self, first_block: Duration) {
        if self.samples.len() < MAX_SAMPLES {
            let place = self.samples.partition_point(|&time| time < first_block);
            self.samples.insert(place, first_block);
        }
    }

    /// Doubles the delay, after a hedge that gained nothing.
    pub(super) fn back_off(&mut self) {
        self.doublings = MAX_DOUBLINGS.min(self.doublings + 1);
    }

    /// The time after which a block is late. `usual` is what earlier reads would lead one to expect.
    pub(super) fn late(&self, usual: Duration) -> Duration {
        match self.samples.get(self.samples.len().saturating_sub(1) / 2) {
            Some(&median) => median * LATE_FACTOR + LATE_MARGIN,
            None => MIN_BLIND_DELAY.max(usual * LATE_FACTOR),
        }
    }

    /// How long to wait before the next hedge.
    pub(super) fn delay(&self, usual: Duration) -> Duration {
        MIN_DELAY.max(self.late(usual)) * (1 << self.doublings)
    }
}

/// How long a small range waits for its holders before its stripe is read too. It often has only one,
/// so its yardstick is a moving average of earlier small ranges.
#[derive(Default)]
pub(super) struct ExcerptDelay(Mutex<Option<Duration>>);

impl ExcerptDelay {
    pub(super) fn record(&self, time: Duration) {
        let mut usual = self.0.lock();
        *usual = Some(usual.map_or(time, |usual| (usual * 7 + time) / 8));
    }

    pub(super) fn get(&self) -> Duration {
        let late = self.0.lock().map(|usual| usual * LATE_FACTOR);
        late.map_or(MIN_BLIND_DELAY, |late| late.max(MIN_EXCERPT_DELAY))
    }
}
