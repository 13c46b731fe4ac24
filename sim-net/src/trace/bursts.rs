//! Which of a trace's departures belong together, and the burst chain that they give.

use std::collections::{HashMap, HashSet};

use planaria_model::{Bursts, Conditions, Margins, Model, ModelError};

use super::history::Trace;
use super::row::Change;
use super::shape::LowPoint;

/// Departures that are merely close count as one burst when chance would bring so many together in
/// fewer than this share of such traces.
const BY_CHANCE: f64 = 0.05;

impl Trace {
    /// The burst chain of this trace, under `conditions`.
    pub fn model(&self, conditions: Conditions) -> Result<Model, ModelError> {
        self.model_with(conditions, false, Margins::default())
    }

    /// The burst chain of this trace, under `conditions` and with `margins`.
    ///
    /// If a node that `returns` keeps its data, an absence that ends within the grace is no part of
    /// a burst. It still counts as a departure alone, so λ is that of the whole trace.
    pub fn model_with(
        &self,
        conditions: Conditions,
        returns: bool,
        margins: Margins,
    ) -> Result<Model, ModelError> {
        let lasting = self.without_absences_under(if returns { conditions.grace() } else { 0.0 });
        let once = 1.0 / self.duration;
        let seen = lasting.bursts(conditions.burst_window()).into_iter();
        let mut kinds = Vec::from_iter(seen.map(|(size, nodes)| (size, nodes, once)));
        let brief = self.departures() - lasting.departures();
        if brief > 0 {
            kinds.push((1, self.mean_present(), brief as f64 * once));
        }

        let mut bursts = Bursts::default();
        for &(size, nodes, rate) in &kinds {
            // A smaller pool has fewer bursts, so that each node departs as often as before.
            let fewer = margins.smaller_pool(nodes).max(size);
            bursts.add(size, fewer, rate * (fewer as f64 / nodes as f64))?;
        }
        let largest = kinds.iter().map(|&(size, ..)| size).max().unwrap_or(0);
        let larger = margins.larger_burst(largest);
        if larger > largest {
            let pools = kinds.iter().filter(|kind| kind.0 == largest);
            let nodes = pools.map(|kind| kind.1).max().unwrap_or(0);
            bursts.add(larger, nodes.max(larger), once)?;
        }
        let conditions = conditions.load().map_or(conditions, |mut load| {
            load.nodes = margins.smaller_pool(load.nodes);
            conditions.with_load(load)
        });
        Model::with_bursts(conditions, bursts)
    }

    /// The mean number of nodes present, and at least 1.
    pub fn mean_present(&self) -> usize {
        ((self.node_time() / self.duration).round() as usize).max(1)
    }

    /// The low point of the pool, if a node that is back within so many `seconds` has never left.
    pub fn low_point_beyond(&self, seconds: f64) -> LowPoint {
        self.without_absences_under(seconds).low_point()
    }

    /// The result may have no departure, so it must not leave this module.
    fn without_absences_under(&self, seconds: f64) -> Self {
        let (mut departures, mut brief) = (HashMap::new(), HashSet::new());
        for (at, event) in self.events.iter().enumerate() {
            if event.change == Change::Remove {
                departures.insert(event.node, at);
            } else if let Some(left) = departures.remove(&event.node)
                && event.time - self.events[left].time < seconds
            {
                brief.extend([left, at]);
            }
        }
        let (mut trace, mut places) = (self.clone(), 0..);
        (trace.events).retain(|_| places.next().is_some_and(|at| !brief.contains(&at)));
        trace
    }

    /// The size of each burst, with the number of nodes present before it.
    ///
    /// Departures at one time are a burst. So are those within `window` seconds of a first, as when
    /// a rack's nodes are logged one by one, but only if they are too many for chance. In a large
    /// pool every window has departures, and counting them as bursts would overstate losses.
    pub(super) fn bursts(&self, window: f64) -> Vec<(usize, usize)> {
        let departures = Vec::from_iter(self.departures_from_pool());
        let (lambda, ln_rare) = (self.lambda(), (BY_CHANCE / departures.len() as f64).ln());
        let (mut bursts, mut rest) = (Vec::new(), &departures[..]);
        while let Some(&(start, nodes)) = rest.first() {
            let within = |seconds: f64| rest.partition_point(|it| it.0 <= start + seconds);
            let (followers, expected) = (within(window) - 1, lambda * nodes as f64 * window);
            let is_burst = ln_chance_of(followers as f64, expected) < ln_rare;
            let size = within(if is_burst { window } else { 0.0 });
            // A node may have both arrived and departed within the window.
            bursts.push((size, nodes.max(size)));
            rest = &rest[size..];
        }
        bursts
    }
}

/// The logarithm of Chernoff's bound on the chance that a Poisson count reaches `count`.
fn ln_chance_of(count: f64, expected: f64) -> f64 {
    match count > expected {
        true => count - expected + count * (expected / count).ln(),
        false => 0.0,
    }
}
