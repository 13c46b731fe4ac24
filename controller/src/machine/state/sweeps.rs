//! How far the search for fragments to move has come.

use std::collections::BTreeSet;

use planaria_protocol::NodeId;

/// Why fragments are moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    /// To empty the nodes that are draining.
    Drain,
    /// To even out zones and fill levels.
    Balance,
}

#[derive(Default)]
pub(crate) struct Sweeps {
    pub(crate) drain: Sweep,
    pub(crate) balance: Sweep,
    /// Whether a sweep may be able to go on now.
    pub(crate) due: bool,
    /// The draining nodes with a fragment that no other node could take, in the last whole pass and
    /// so far in this one.
    pub(crate) stranded: BTreeSet<NodeId>,
    pub(crate) newly_stranded: BTreeSet<NodeId>,
}

/// Passes over the objects in the order of their numbers, a few objects at a time.
#[derive(Default)]
pub(crate) struct Sweep {
    /// The next number to look at, during a pass.
    pub(crate) cursor: Option<u32>,
    /// Whether anything has changed since the last pass began. If not, no other is needed.
    pub(crate) stale: bool,
    /// Whether this pass has started a move.
    pub(crate) fruitful: bool,
    /// When it may go on, and when the next pass may begin.
    pub(crate) paused_until: f64,
    pub(crate) next_pass: f64,
}

impl Sweeps {
    pub(crate) fn of(&mut self, goal: Goal) -> &mut Sweep {
        match goal {
            Goal::Drain => &mut self.drain,
            Goal::Balance => &mut self.balance,
        }
    }

    /// Notes a change after which there may be fragments to move.
    pub(crate) fn reconsider(&mut self) {
        self.due |= !(self.drain.stale && self.balance.stale);
        (self.drain.stale, self.balance.stale) = (true, true);
    }

    /// As [`reconsider`](Self::reconsider), without the pause that is due between passes.
    pub(crate) fn reconsider_now(&mut self) {
        self.reconsider();
        (self.drain.next_pass, self.balance.next_pass, self.due) = (0.0, 0.0, true);
    }
}
