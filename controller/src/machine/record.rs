//! The part of the state that outlives a restart.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use planaria_coding::{Coefficients, Manifest, ObjectId};
use planaria_wire::NodeId;
use serde::{Deserialize, Serialize};

use super::state::evidence::Evidence;
use super::state::history::ChurnEvent;
use super::state::wear::Wear;
use crate::QuarantineReason;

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

/// One change to the catalog, of any kind. [`Change`] has only the first four, and cannot grow.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Amendment {
    /// One of the first four kinds.
    Change(Change),
    /// This version is not listed, and is set aside for so many seconds more.
    Quarantined(ObjectId, QuarantineReason, f64),
    /// This version is no longer set aside.
    Released(ObjectId),
    /// No version number above this one has been given out. This record should outlive the rest of
    /// the catalog, since it keeps versions in order when the clock goes back.
    VersionsReserved(u64),
    /// This is what is known of damage, and of repair times by size.
    Worn(Wear),
    /// This arrival or departure has this number. Only the last [`ChurnEvent::KEPT`] are kept.
    Witnessed(u64, ChurnEvent),
}

/// Where an object's fragments are, and whether it is under repair.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Placement {
    pub(super) repairing: bool,
    pub(super) slots: Vec<Option<(NodeId, Coefficients)>>,
}

/// The sum of all [`Change`]s and [`Amendment`]s so far.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(super) objects: BTreeMap<ObjectId, (Arc<Manifest>, Placement)>,
    pub(super) tombstones: HashSet<ObjectId>,
    pub(super) evidence: Evidence,
    pub(super) quarantine: BTreeMap<ObjectId, (QuarantineReason, f64)>,
    pub(super) versions_reserved: u64,
    pub(super) wear: Wear,
    pub(super) history: BTreeMap<u64, ChurnEvent>,
}

impl Snapshot {
    /// Adds one amendment.
    pub fn amend(&mut self, amendment: Amendment) {
        match amendment {
            Amendment::Change(change) => self.apply(change),
            Amendment::Quarantined(id, reason, seconds) => {
                self.objects.remove(&id);
                self.quarantine.insert(id, (reason, seconds));
            }
            Amendment::Released(id) => drop(self.quarantine.remove(&id)),
            Amendment::VersionsReserved(last) => self.versions_reserved = last,
            Amendment::Worn(wear) => self.wear = wear,
            Amendment::Witnessed(number, event) => {
                self.history.insert(number, event);
                self.history.remove(&number.wrapping_sub(ChurnEvent::KEPT));
            }
        }
    }

    /// Adds one change.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Published(manifest) => {
                self.tombstones.remove(&manifest.id());
                self.quarantine.remove(&manifest.id());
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
