//! The recent history of objects, for logs, the dashboard and experiments.

use std::collections::VecDeque;

use tracing::{debug, error, info};

use crate::{Entry, Events, Happening};

pub(crate) struct EventLog {
    entries: VecDeque<Entry>,
    capacity: usize,
    /// The number that the next entry will have.
    next: u64,
}

impl EventLog {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            entries: VecDeque::new(),
            capacity,
            next: 0,
        }
    }

    pub(super) fn push(&mut self, entry: Entry) {
        // Debug formatting escapes a name, so that it stays text in a log.
        let Entry {
            object,
            live,
            event,
            ..
        } = &entry;
        match event {
            Happening::Triggered => info!(?object, live, "repair started"),
            Happening::Restored => info!(?object, live, "repair finished"),
            Happening::Lost => error!(?object, live, "lost: too few fragments are left"),
            Happening::Recovered => info!(?object, live, "recovered: enough nodes have returned"),
            _ => debug!(?object, live, ?event),
        }
        if self.entries.len() >= self.capacity {
            self.entries.pop_front();
        }
        self.entries.push_back(entry);
        self.next += 1;
    }

    /// The entries from number `from` on.
    pub(super) fn since(&self, from: u64) -> Events {
        let wanted = self.next.saturating_sub(from);
        let kept = wanted.min(self.entries.len() as u64);
        Events {
            entries: self
                .entries
                .range(self.entries.len() - kept as usize..)
                .cloned()
                .collect(),
            next: self.next,
            missed: wanted - kept,
        }
    }
}
