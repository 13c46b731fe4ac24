//! What is recorded while a run goes on.

use serde::{Deserialize, Serialize};

/// One object's course from n live fragments down to τ and back, or on to its loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Cycle {
    /// The number of the object, counted from 0.
    pub object: usize,
    /// When the object was last whole.
    pub start: f64,
    /// The time from `start` until it was whole again, or lost.
    pub length: f64,
    /// The part of `length` after the threshold was reached.
    pub repair_time: f64,
    /// What newcomers received in repairs that finished.
    pub payload_bytes: u64,
    /// What they received in repairs that were given up.
    pub wasted_bytes: u64,
    /// Holders of this object that left.
    pub departures: u64,
    /// Visits to τ, the first one included.
    pub visits: u64,
    /// Fragments restored from d helpers.
    pub regenerations: u64,
    /// Fragments restored from the whole object.
    pub reconstructions: u64,
    /// Whether the cycle ended below k fragments.
    pub lost: bool,
}

/// The first changes in the number of an object's live fragments, as (time, live).
///
/// It keeps the start of a run rather than a sample of all of it: thinning would cut off the
/// troughs, which are what one looks for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timeline {
    points: Vec<(f64, usize)>,
}

impl Timeline {
    /// A timeline keeps this many changes, and drops later ones.
    pub(crate) const MAX_POINTS: usize = 200;

    /// Notes that `live` fragments exist from `time` on.
    pub fn record(&mut self, time: f64, live: usize) {
        let changed = self.points.last().is_none_or(|&(_, before)| before != live);
        if changed && self.points.len() < Self::MAX_POINTS {
            self.points.push((time, live));
        }
    }

    /// The changes, oldest first.
    pub fn points(&self) -> &[(f64, usize)] {
        &self.points[..self.points.len().min(Self::MAX_POINTS)]
    }
}
