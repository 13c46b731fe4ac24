//! The state machine's deadlines.

use std::collections::{BTreeSet, HashMap};

use planaria_coding::ObjectId;
use planaria_protocol::{JobId, NodeId};

/// Timers that are due together fire in this order, so that all who have departed are known
/// before any repair is planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Timer {
    /// A suspect node's time is up.
    Grace(NodeId),
    /// A node that failed to store a fragment may try again.
    Cooldown(NodeId),
    /// A repair has made no progress.
    Stall(JobId),
    /// A repair is taking long.
    Lag(JobId),
    /// Some nodes have not said that they have the marks or the notes that an answer waits for.
    Marking(ObjectId),
    /// A version has been set aside for long enough.
    Quarantine(ObjectId),
    /// The time left to the versions that are set aside is due to be saved.
    SaveQuarantine,
    /// A wait that an object's last review began is over.
    Review(ObjectId),
    /// The holders have had their time to return after a start.
    Start,
    /// The controller may have waited long enough to hear what its nodes hold.
    CatchUp,
    /// A repair may now be able to protect objects that the loss of a zone would end.
    Exposed,
    /// A new node has stayed for long enough to be given fragments by rebalancing.
    Settling(NodeId),
    /// A node that may have failed a move may take part in others.
    Shunned(NodeId),
    /// The next slice of stale objects may be refreshed.
    Slice,
    /// The search for repairs that can start may go on.
    Launch,
    /// A read of this pack's index, or a merge of this object, may be tried again.
    Retry(ObjectId),
    /// A merge may be due.
    Merges,
    /// More moves may start.
    Moves,
}

/// Times are held as their bits, which sort as the numbers do while those are not negative.
#[derive(Default)]
pub(crate) struct Timers {
    queue: BTreeSet<(u64, Timer)>,
    times: HashMap<Timer, u64>,
}

impl Timers {
    pub(crate) fn set(&mut self, timer: Timer, time: f64) {
        self.clear(timer);
        let time = time.max(0.0).abs().to_bits();
        self.queue.insert((time, timer));
        self.times.insert(timer, time);
    }

    /// Sets the timer, unless it would fire sooner as it is.
    pub(crate) fn set_at_latest(&mut self, timer: Timer, time: f64) {
        let current = self.times.get(&timer).map(|&time| f64::from_bits(time));
        self.set(timer, current.map_or(time, |current| current.min(time)));
    }

    pub(crate) fn clear(&mut self, timer: Timer) {
        if let Some(time) = self.times.remove(&timer) {
            self.queue.remove(&(time, timer));
        }
    }

    pub(crate) fn is_set(&self, timer: Timer) -> bool {
        self.times.contains_key(&timer)
    }

    pub(crate) fn next(&self) -> Option<f64> {
        self.queue.first().map(|&(time, _)| f64::from_bits(time))
    }

    pub(crate) fn pop_due(&mut self, now: f64) -> Option<Timer> {
        self.next().filter(|&time| time <= now)?;
        let &(_, timer) = self.queue.first()?;
        self.clear(timer);
        Some(timer)
    }
}
