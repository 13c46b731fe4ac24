//! The part of the state that outlives a restart.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use planaria_coding::{Coefficients, Manifest, ObjectId};
use planaria_wire::NodeId;
use serde::{Deserialize, Serialize};

use super::object::{Repair, Slot, Standing};
use super::{Action, Evidence, Machine};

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
    repairing: bool,
    slots: Vec<Option<(NodeId, Coefficients)>>,
}

/// The sum of all [`Change`]s so far.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    objects: BTreeMap<ObjectId, (Arc<Manifest>, Placement)>,
    tombstones: HashSet<ObjectId>,
    evidence: Evidence,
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

impl Machine {
    /// Takes up a catalog. Every holder in it is suspect until it joins and confirms its fragments.
    pub(super) fn restore(&mut self, snapshot: Snapshot) {
        (self.tombstones, self.evidence) = (snapshot.tombstones, snapshot.evidence);
        for (id, (manifest, placement)) in snapshot.objects {
            self.names.insert(manifest.name().into(), id);
            self.insert(manifest, Standing::Listed);
            let Some(object) = self.objects.get_mut(&id) else {
                continue;
            };
            object.repair = placement.repairing.then(|| Repair::new(self.now));
            for (slot, stored) in object.slots.iter_mut().zip(placement.slots) {
                let Some((node, coefficients)) = stored else {
                    continue;
                };
                let member = self.members.entry(node).or_default();
                member.away_since = Some(self.now);
                if member.holds.insert(id) {
                    *slot = Some(Slot {
                        node,
                        coefficients,
                        copy: None,
                    });
                }
            }
        }
        if !self.members.is_empty() {
            self.grant_amnesty();
        }
    }

    pub(super) fn save_placements(&mut self) {
        for id in std::mem::take(&mut self.unsaved) {
            let Some(object) = self.objects.get(&id).filter(|object| object.is_listed()) else {
                continue;
            };
            let stored = |slot: &Slot| (slot.node, slot.coefficients.clone());
            let placement = Placement {
                repairing: object.repair.is_some(),
                slots: object
                    .slots
                    .iter()
                    .map(|slot| slot.as_ref().map(stored))
                    .collect(),
            };
            self.actions
                .push(Action::Record(Change::Placed(id, placement)));
        }
    }
}
