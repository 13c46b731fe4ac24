//! The clocks and the queue by which an experiment holds repairs back. A deployed controller has
//! neither.

use std::collections::HashMap;

use planaria_coding::{FragmentIndex, ObjectId};
use planaria_protocol::{Instruction, NodeId};

use super::object::Object;
use crate::machine::settings::RepairDelay;

pub(crate) struct ExperimentClocks {
    delay: Option<Box<dyn RepairDelay>>,
    /// When each clock runs out. The one with no index serves the whole repair.
    due: HashMap<ObjectId, HashMap<Option<FragmentIndex>, f64>>,
    /// The orders that wait for the experiment to take them, if it models the network.
    pub(crate) held: Option<Vec<(NodeId, Instruction)>>,
}

impl ExperimentClocks {
    pub(crate) fn new(delay: Option<Box<dyn RepairDelay>>) -> Self {
        let (due, held) = (HashMap::new(), None);
        Self { delay, due, held }
    }

    /// Whether the experiment models the network. A repair is then slow only because its links are
    /// full, and fails only because a node departs. So it is never timed out, measured or salvaged.
    pub(crate) fn models_network(&self) -> bool {
        self.held.is_some()
    }

    /// Starts the clock of a fragment or of the whole repair, if the timing has such a clock.
    pub(crate) fn start(&mut self, object: &Object, index: Option<FragmentIndex>, now: f64) {
        let delay = self.delay.as_mut();
        if let Some(delay) = delay.filter(|delay| delay.per_fragment() == index.is_some()) {
            let clock = self.due.entry(object.id()).or_default().entry(index);
            // A clock that runs at all rings after this instant, however late in a run that is.
            clock.or_insert_with(|| match delay.draw(&object.outline.text) {
                wait if wait > 0.0 => (now + wait).max(now.next_up()),
                _ => now,
            });
        }
    }

    /// When work on this fragment may start.
    pub(crate) fn due_at(&self, id: ObjectId, index: FragmentIndex) -> f64 {
        let clocks = self.due.get(&id);
        let due = clocks.and_then(|clocks| clocks.get(&Some(index)).or(clocks.get(&None)));
        due.copied().unwrap_or(0.0)
    }

    pub(crate) fn stop(&mut self, id: ObjectId, index: FragmentIndex) {
        if let Some(due) = self.due.get_mut(&id) {
            due.remove(&Some(index));
        }
    }

    pub(crate) fn stop_all(&mut self, id: ObjectId) {
        self.due.remove(&id);
    }
}
