//! The part of the state that outlives a restart.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use planaria_coding::{Coefficients, Manifest, ObjectId};
use planaria_wire::NodeId;
use serde::{Deserialize, Serialize};

use super::state::evidence::Evidence;

/// One change to the catalog.
#[derive(Clone, Debug)]
pub enum Change {
    /// This version now stands for its name, and is not removed.
    Published(Arc<Manifest>),
    /// This is where a version's fragments are.
    Placed(ObjectId, Placement),
    /// This version's fragments may be deleted.
    Removed(ObjectId),
    /// This is what is known of λ and μ.
    Learned(Evidence),
}

/// Where an object's fragments are, and whether it is under repair.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Placement {
    pub(super) repairing: bool,
    pub(super) slots: Vec<Option<(NodeId, Coefficients)>>,
}

/// The sum of all [`Change`]s so far.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(super) objects: BTreeMap<ObjectId, (Arc<Manifest>, Placement)>,
    pub(super) tombstones: HashSet<ObjectId>,
    pub(super) evidence: Evidence,
}

impl Snapshot {
    /// Adds one change.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Published(manifest) => {
                self.tombstones.remove(&manifest.id());
                self.objects
                    .insert(manifest.id(), (manifest, Placement::default()));
            }
            Change::Placed(id, placement) => {
                self.objects
                    .entry(id)
                    .and_modify(|(_, stored)| *stored = placement);
            }
            Change::Removed(id) => {
                self.objects.remove(&id);
                self.tombstones.insert(id);
            }
            Change::Learned(evidence) => self.evidence = evidence,
        }
    }
}
