//! What the controller learns beside λ and μ: how fast fragments are lost on nodes that stay, and
//! how long the repairs of large objects take.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use super::evidence::{Belief, ENOUGH_REPAIRS, push, rate, revised};

/// Fragments up to this size are timed together, and larger ones in classes a factor of four apart.
const SMALL_BYTES: u64 = 1 << 20;
/// What is known of damage fades with this mean life, in seconds.
const DAMAGE_MEMORY: f64 = 365.0 * 86_400.0;

/// Zero for small fragments, and one more for each factor of four above them.
pub(crate) fn size_class(fragment_bytes: u64) -> u8 {
    let multiple = fragment_bytes.div_ceil(SMALL_BYTES).next_power_of_two();
    multiple.ilog2().div_ceil(2) as u8
}

/// The rate of damage, and repair times by size. It is kept in the catalog.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Wear {
    /// Fragments that were damaged or wiped, and the fragment-seconds in which that happened.
    losses: f64,
    exposure: f64,
    damage: Option<Belief>,
    /// For each class of size but the smallest, its latest repair times and the belief about μ.
    repairs: BTreeMap<u8, (VecDeque<f64>, Option<Belief>)>,
}

impl Wear {
    pub(super) fn watch(&mut self, fragments: usize, seconds: f64) {
        let kept = (-seconds / DAMAGE_MEMORY).exp();
        self.losses *= kept;
        self.exposure = self.exposure * kept + fragments as f64 * DAMAGE_MEMORY * (1.0 - kept);
    }

    pub(super) fn add_loss(&mut self) {
        self.losses += 1.0;
    }

    pub(super) fn add_repair(&mut self, size_class: u8, seconds: f64) {
        if size_class > 0 {
            push(&mut self.repairs.entry(size_class).or_default().0, seconds);
        }
    }

    /// Brings the beliefs up to date, and says whether any changed.
    pub(super) fn revise(&mut self) -> bool {
        let (before, samples) = (self.damage, (self.losses as usize).clamp(1, 200));
        let estimate = Some(self.estimate_damage()).filter(|&rate| rate > 0.0);
        self.damage = estimate.map(|estimate| revised(before, estimate, samples));
        let mut changed = self.damage != before;
        for (times, belief) in self.repairs.values_mut() {
            let before = *belief;
            let estimate = rate(times.len(), times.iter().sum());
            let estimate = estimate.filter(|_| times.len() >= ENOUGH_REPAIRS);
            *belief = estimate.map(|estimate| revised(before, estimate, times.len()));
            changed |= *belief != before;
        }
        changed
    }

    /// Losses for each fragment and second.
    pub(super) fn estimate_damage(&self) -> f64 {
        self.losses / self.exposure.max(1.0)
    }

    pub(super) fn damage(&self) -> Option<Belief> {
        self.damage
    }

    /// The belief about μ for this class, or else for the next larger one, whose repairs are no
    /// quicker. The times of smaller fragments say nothing of it.
    pub(super) fn mu(&self, size_class: u8) -> Option<Belief> {
        let mut classes = self.repairs.range(size_class..);
        classes.find_map(|(_, (_, belief))| *belief)
    }
}
