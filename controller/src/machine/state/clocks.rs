//! The clocks by which an experiment holds repairs back. A deployed controller has none.

use std::collections::HashMap;

use planaria_coding::{FragmentIndex, ObjectId};

use super::object::Object;
use crate::machine::settings::RepairDelay;

pub(crate) struct ExperimentClocks {
    delay: Option<Box<dyn RepairDelay>>,
    /// When each clock rings. The one with no index serves the whole repair.
    rings: HashMap<ObjectId, HashMap<Option<FragmentIndex>, f64>>,
}

impl ExperimentClocks {
    pub(crate) fn new(delay: Option<Box<dyn RepairDelay>>) -> Self {
        let rings = HashMap::new();
        Self { delay, rings }
    }

    /// Starts the clock of a fragment or of the whole repair, if the timing has such a clock.
    pub(crate) fn start(&mut self, object: &Object, index: Option<FragmentIndex>, now: f64) {
        let delay = self.delay.as_mut();
        if let Some(delay) = delay.filter(|delay| delay.per_fragment() == index.is_some()) {
            let clock = self.rings.entry(object.id()).or_default().entry(index);
            clock.or_insert_with(|| now + delay.draw(&object.outline.text));
        }
    }

    /// When work on this fragment may start.
    pub(crate) fn rings(&self, id: ObjectId, index: FragmentIndex) -> f64 {
        let rings = self.rings.get(&id);
        let rings = rings.and_then(|rings| rings.get(&Some(index)).or(rings.get(&None)));
        rings.copied().unwrap_or(0.0)
    }

    pub(crate) fn stop(&mut self, id: ObjectId, index: FragmentIndex) {
        if let Some(rings) = self.rings.get_mut(&id) {
            rings.remove(&Some(index));
        }
    }

    pub(crate) fn stop_all(&mut self, id: ObjectId) {
        self.rings.remove(&id);
    }
}
