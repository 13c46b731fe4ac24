//! What is due to happen, in the order of its time and then of its scheduling.

use std::collections::{BTreeMap, VecDeque};

pub(super) struct Agenda<S> {
    /// The steps of one time are in a queue, because nearly all are due at once. Times are held as
    /// their bits, which sort as they do.
    steps: BTreeMap<u64, VecDeque<S>>,
    /// The last queue that ran empty, whose memory the next one takes over.
    spare: VecDeque<S>,
}

impl<S> Agenda<S> {
    pub(super) fn new() -> Self {
        Self {
            steps: BTreeMap::new(),
            spare: VecDeque::new(),
        }
    }

    pub(super) fn add(&mut self, time: f64, step: S) {
        let queue = self.steps.entry(time.to_bits());
        queue
            .or_insert_with(|| std::mem::take(&mut self.spare))
            .push_back(step);
    }

    pub(super) fn next_time(&self) -> Option<f64> {
        let (&time, _) = self.steps.first_key_value()?;
        Some(f64::from_bits(time))
    }

    /// The first step, if it is due by `limit`.
    pub(super) fn take_due(&mut self, limit: f64) -> Option<S> {
        let first = self.steps.first_entry();
        let mut first = first.filter(|first| f64::from_bits(*first.key()) <= limit)?;
        let step = first.get_mut().pop_front();
        if first.get().is_empty() {
            self.spare = first.remove();
        }
        step
    }
}
