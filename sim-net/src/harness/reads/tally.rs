//! Counting gets and their times, in memory that does not grow with their number.

use std::collections::BTreeMap;

use planaria_report::experiment::Reads;

/// A time keeps ten bits of its mantissa, and so is right to one part in two thousand.
const DROPPED_BITS: u32 = f64::MANTISSA_DIGITS - 1 - 10;

/// A get that is over.
#[derive(Clone, Copy, Debug)]
pub struct EndedGet {
    pub(crate) bytes: u64,
    pub(crate) end: End,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum End {
    /// It gave the object, after so many seconds where gets take time.
    Done(Option<f64>),
    Failed,
    /// It never began, because too many were under way.
    Refused,
}

#[derive(Default)]
pub(super) struct Tally {
    counts: Reads,
    /// How many gets took each time, by the leading bits of that time, which sort as times do.
    times: BTreeMap<u64, u64>,
}

impl Tally {
    pub(super) fn add(&mut self, EndedGet { bytes, end }: EndedGet) {
        self.counts.gets += 1;
        self.counts.bytes = self.counts.bytes.saturating_add(bytes);
        self.counts.failed += u64::from(!matches!(end, End::Done(_)));
        self.counts.refused += u64::from(end == End::Refused);
        if let End::Done(Some(time)) = end {
            let rounded = time.to_bits() + (1 << (DROPPED_BITS - 1));
            *self.times.entry(rounded >> DROPPED_BITS).or_default() += 1;
        }
    }

    /// The figures of gets that were asked for at this `frequency` for so many `seconds`.
    pub(super) fn reads(&self, frequency: f64, seconds: f64) -> Reads {
        let mut reads = self.counts.clone();
        reads.frequency = frequency;
        reads.failed_share = (reads.gets > 0).then(|| reads.failed as f64 / reads.gets as f64);
        reads.rate = (seconds > 0.0).then(|| reads.bytes as f64 / seconds);
        (reads.median_time, reads.p99_time) = (self.percentile(50), self.percentile(99));
        reads
    }

    /// The least time that so many per cent of the times do not exceed.
    fn percentile(&self, percent: u64) -> Option<f64> {
        let rank = (self.times.values().sum::<u64>() * percent).div_ceil(100);
        let mut seen = 0;
        let (bits, _) = self.times.iter().find(|&(_, count)| {
            seen += count;
            seen >= rank
        })?;
        Some(f64::from_bits(bits << DROPPED_BITS))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_of_the_gets_that_succeeded() {
        let mut tally = Tally::default();
        assert_eq!(tally.reads(1.0, 0.0).median_time, None);
        let times = (1..=200).rev().map(|time| End::Done(Some(time.into())));
        for end in times.chain([End::Failed; 30]).chain([End::Refused; 20]) {
            tally.add(EndedGet { bytes: 2, end });
        }
        let reads = tally.reads(1.0, 50.0);
        assert_eq!((reads.gets, reads.failed, reads.refused), (250, 50, 20));
        assert_eq!([reads.failed_share, reads.rate], [Some(0.2), Some(10.0)]);
        let times = [reads.median_time, reads.p99_time];
        assert_eq!(times, [Some(100.0), Some(198.0)]);
    }
}
