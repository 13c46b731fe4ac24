//! Repair traffic since the controller started, in bounded memory.

use serde::Serialize;

use crate::RepairStatus;

const MOST_SAMPLES: usize = 240;

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Sample {
    time: f64,
    payload_bytes: u64,
    wasted_bytes: u64,
    /// The predicted rate, summed over time. While there is no prediction there is no sum, and it
    /// then starts level with the payload.
    predicted_bytes: Option<f64>,
    measured_rate: f64,
    predicted_rate: Option<f64>,
}

/// When it is full it drops every other sample and keeps them half as often. Totals lose nothing
/// by that but detail.
#[derive(Default)]
pub(super) struct History {
    kept: Vec<Sample>,
    last: Option<Sample>,
    /// The least time between samples that are kept.
    spacing: f64,
}

impl History {
    pub(super) fn record(&mut self, time: f64, repair: &RepairStatus) {
        let so_far =
            |last: Sample| Some(last.predicted_bytes? + last.predicted_rate? * (time - last.time));
        let level = repair.predicted_rate.map(|_| repair.payload_bytes as f64);
        let sample = Sample {
            time,
            payload_bytes: repair.payload_bytes,
            wasted_bytes: repair.wasted_bytes,
            predicted_bytes: self.last.and_then(so_far).or(level),
            measured_rate: repair.measured_rate,
            predicted_rate: repair.predicted_rate,
        };
        let is_due = |last: &Sample| {
            (self.kept.last()).is_none_or(|kept| last.time - kept.time >= self.spacing)
        };
        let due = self.last.replace(sample).filter(is_due);
        self.kept.extend(due);
        if self.kept.len() == MOST_SAMPLES {
            self.kept = self.kept.iter().copied().step_by(2).collect();
            self.spacing = (time - self.kept[0].time) / self.kept.len() as f64;
        }
    }

    /// Oldest first, and ending with the last one recorded.
    pub(super) fn samples(&self) -> Vec<Sample> {
        self.kept.iter().copied().chain(self.last).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn repair(payload_bytes: u64, predicted_rate: Option<f64>) -> RepairStatus {
        RepairStatus {
            payload_bytes,
            predicted_rate,
            ..RepairStatus::default()
        }
    }

    #[test]
    fn the_prediction_is_summed_from_when_it_is_first_known() {
        let mut history = History::default();
        history.record(0.0, &repair(0, None));
        history.record(5.0, &repair(100, Some(2.0)));
        history.record(8.0, &repair(900, Some(10.0)));
        history.record(9.0, &repair(900, Some(0.0)));
        let sums = Vec::from_iter(history.samples().iter().map(|s| s.predicted_bytes));
        assert_eq!(sums, [None, Some(100.0), Some(106.0), Some(116.0)]);
    }

    #[test]
    fn a_long_history_stays_small_and_covers_all_of_its_time() {
        let mut history = History::default();
        (0..=100_000).for_each(|time| history.record(time.into(), &repair(0, Some(3.0))));
        let samples = history.samples();
        assert!(samples.len() <= MOST_SAMPLES);
        assert_eq!(samples[0].time, 0.0);
        assert_eq!(samples.last().unwrap().predicted_bytes, Some(300_000.0));
        assert!(samples.windows(2).all(|s| s[1].time - s[0].time < 2_000.0));
    }
}
