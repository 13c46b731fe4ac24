//! Which of a trace's departures belong together.

use planaria_model::{Bursts, Conditions, Model, ModelError};

use super::history::Trace;

/// Departures that are merely close count as one burst when chance would bring so many together in
/// fewer than this share of such traces.
const BY_CHANCE: f64 = 0.05;

impl Trace {
    /// The burst chain of this trace, under `conditions`.
    pub fn model(&self, conditions: Conditions) -> Result<Model, ModelError> {
        let mut bursts = Bursts::default();
        for (size, nodes) in self.bursts(conditions.burst_window()) {
            bursts.add(size, nodes, 1.0 / self.duration)?;
        }
        Model::with_bursts(conditions, bursts)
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
