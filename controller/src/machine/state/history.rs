//! The arrivals and departures that the controller has seen, and the bursts among them.

use std::collections::VecDeque;

use planaria_protocol::NodeId;
use serde::{Deserialize, Serialize};

/// The chance, below which departures that come together are not put down to coincidence.
const COINCIDENCE: f64 = 0.001;

/// An arrival or a departure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ChurnEvent {
    /// When, in seconds that controllers with this catalog have been running.
    pub time: f64,
    /// The node.
    pub node: NodeId,
    /// For a departure, how many nodes were present just before, and λ as it was then estimated.
    pub departure: Option<(usize, f64)>,
}

impl ChurnEvent {
    /// The controller keeps this many of the latest events.
    pub const KEPT: u64 = 1 << 14;
}

/// Departures within one window of the first of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Burst {
    pub(crate) size: usize,
    pub(crate) nodes: usize,
    start: f64,
    /// How many more departures independent nodes would have put in the window, on average.
    by_chance: f64,
}

pub(crate) struct History {
    events: VecDeque<ChurnEvent>,
    /// The number that the next event will have.
    next: u64,
    /// The history's time when the machine's was zero.
    offset: f64,
    /// Deaths at one moment are noticed up to this many seconds apart.
    window: f64,
    /// Every departure is in one of these, most of them alone.
    groups: VecDeque<Burst>,
    /// Groups of this size or more are bursts.
    least_burst: usize,
}

impl History {
    pub(crate) fn new(window: f64) -> Self {
        Self {
            events: VecDeque::new(),
            next: 0,
            offset: 0.0,
            window,
            groups: VecDeque::new(),
            least_burst: usize::MAX,
        }
    }

    /// Takes up a stored event. The time since the last one is lost, which errs towards more churn.
    pub(crate) fn load(&mut self, number: u64, event: ChurnEvent, now: f64) {
        self.push(event);
        (self.next, self.offset) = (number.saturating_add(1), event.time - now);
    }

    /// Adds an event, and gives it with its number.
    pub(crate) fn add(
        &mut self,
        now: f64,
        node: NodeId,
        departure: Option<(usize, f64)>,
    ) -> (u64, ChurnEvent) {
        let event = ChurnEvent {
            time: self.time(now),
            node,
            departure,
        };
        self.push(event);
        self.next = self.next.saturating_add(1);
        (self.next - 1, event)
    }

    pub(crate) fn events(&self) -> &VecDeque<ChurnEvent> {
        &self.events
    }

    /// The history's time at this time of the machine.
    pub(crate) fn time(&self, now: f64) -> f64 {
        now + self.offset
    }

    /// How many seconds the history covers.
    pub(crate) fn span(&self, now: f64) -> f64 {
        let first = self.events.front();
        first.map_or(0.0, |first| self.time(now) - first.time)
    }

    /// The groups of departures that were bursts at the last [`find_bursts`](Self::find_bursts).
    pub(crate) fn bursts(&self) -> impl Iterator<Item = &Burst> {
        self.groups.iter().filter(|it| it.size >= self.least_burst)
    }

    pub(crate) fn ends_in_burst(&self) -> bool {
        let last = self.groups.back();
        last.is_some_and(|group| group.size >= self.least_burst)
    }

    /// Finds the least size of group that has come too often for independent departures to explain.
    pub(crate) fn find_bursts(&mut self) {
        // For each group, a bound on the Poisson chance that it would have reached the size in hand.
        let mut chances = vec![1.0; self.groups.len()];
        let largest = self.groups.iter().map(|group| group.size).max();
        let is_too_common = |&size: &usize| {
            let (mut expected, mut seen) = (0.0, 0.0);
            for (chance, group) in chances.iter_mut().zip(&self.groups) {
                *chance *= group.by_chance / (size - 1) as f64;
                expected += f64::min(*chance, 1.0);
                seen += f64::from(group.size >= size);
            }
            // This is Chernoff's bound on the chance of seeing so many.
            seen > expected && (seen - expected + seen * (expected / seen).ln()).exp() < COINCIDENCE
        };
        let least = (2..=largest.unwrap_or(0)).find(is_too_common);
        self.least_burst = least.unwrap_or(usize::MAX);
    }

    fn push(&mut self, event: ChurnEvent) {
        if self.events.len() as u64 == ChurnEvent::KEPT {
            self.events.pop_front();
            let first = self.events.front().map_or(0.0, |first| first.time);
            self.groups.pop_front_if(|group| group.start < first);
        }
        self.events.push_back(event);
        match (event.departure, self.groups.back_mut()) {
            (Some(_), Some(group)) if event.time <= group.start + self.window => {
                group.size += 1;
                group.nodes = group.nodes.max(group.size);
            }
            (Some((nodes, lambda)), _) => self.groups.push_back(Burst {
                size: 1,
                nodes: nodes.max(1),
                start: event.time,
                by_chance: nodes as f64 * lambda * self.window,
            }),
            (None, _) => {}
        }
    }
}
