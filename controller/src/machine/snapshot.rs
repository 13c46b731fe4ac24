//! A whole catalog in memory, from which a machine starts.

use std::collections::{BTreeMap, BTreeSet};

use planaria_coding::{Coefficients, FragmentIndex, Held, ObjectId};
use planaria_wire::NodeId;

use super::record::{Amendment, Change, Placement};
use super::state::evidence::Evidence;
use super::state::history::ChurnEvent;
use super::state::packed::{PackedManifest, Packer};
use super::state::table::{Keyed, Table};
use super::state::wear::Wear;
use crate::QuarantineReason;

/// Stands for a node's number where a slot is empty.
const NOBODY: u32 = u32::MAX;

/// The sum of all [`Change`]s and [`Amendment`]s so far.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(super) objects: Table<Listed>,
    pub(super) holders: Table<Holder>,
    pub(super) packer: Packer,
    pub(super) tombstones: BTreeSet<ObjectId>,
    pub(super) horizon: Option<u64>,
    pub(super) evidence: Evidence,
    pub(super) quarantine: BTreeMap<ObjectId, (QuarantineReason, f64)>,
    pub(super) versions_reserved: u64,
    pub(super) wear: Wear,
    pub(super) history: BTreeMap<u64, ChurnEvent>,
    pub(super) draining: Vec<NodeId>,
}

/// A listed version and its [`Placement`], in about as little memory as the machine needs for it.
#[derive(Clone, Debug)]
pub(super) struct Listed {
    pub(super) manifest: PackedManifest,
    pub(super) repairing: bool,
    /// The number of each slot's node.
    holders: Box<[u32]>,
    /// This is empty if every fragment is an original.
    coefficients: Box<[Coefficients]>,
}

#[derive(Clone, Debug)]
pub(super) struct Holder {
    pub(super) node: NodeId,
    slots: usize,
}

impl Snapshot {
    /// Adds one amendment.
    pub fn amend(&mut self, amendment: Amendment) {
        match amendment {
            Amendment::Change(change) => self.apply(change),
            Amendment::Quarantined(id, reason, seconds) => {
                self.unlist(id);
                self.quarantine.insert(id, (reason, seconds));
            }
            Amendment::Released(id) => drop(self.quarantine.remove(&id)),
            Amendment::VersionsReserved(last) => {
                self.versions_reserved = self.versions_reserved.max(last);
            }
            Amendment::Worn(wear) => self.wear = wear,
            Amendment::Witnessed(number, event) => {
                self.history.insert(number, event);
                self.history.remove(&number.wrapping_sub(ChurnEvent::KEPT));
            }
            Amendment::Forgotten(id, horizon) => {
                self.drop_tombstone(id);
                self.set_horizon(horizon);
            }
            Amendment::Draining(nodes) => self.draining = nodes,
        }
    }

    /// Adds one change.
    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Published(manifest) => {
                self.tombstones.remove(&manifest.id());
                self.quarantine.remove(&manifest.id());
                self.unlist(manifest.id());
                self.objects.insert(Listed {
                    manifest: self.packer.pack(&manifest),
                    repairing: false,
                    holders: Box::default(),
                    coefficients: Box::default(),
                });
            }
            Change::Placed(id, placement) => self.place(id, placement),
            Change::Removed(id) => {
                self.unlist(id);
                self.tombstones.insert(id);
            }
            Change::Learned(evidence) => self.evidence = evidence,
        }
    }

    /// Notes that a version up to this number may have been removed, though it has no tombstone.
    pub(crate) fn set_horizon(&mut self, horizon: u64) {
        self.horizon = Some(horizon);
    }

    fn place(&mut self, id: ObjectId, Placement { repairing, slots }: Placement) {
        let Some(object) = self.objects.get_mut(id) else {
            return;
        };
        let enter = |slot: &Option<(NodeId, _)>| {
            (slot.as_ref()).map_or(NOBODY, |&(node, _)| self.holders.add_slot(node))
        };
        let before = std::mem::replace(&mut object.holders, slots.iter().map(enter).collect());
        self.holders.drop_slots(&before);
        let is_functional = slots.iter().flatten().any(|(_, of)| !of.is_empty());
        let coefficients = slots.into_iter().filter(|_| is_functional);
        let coefficients = coefficients.map(|slot| slot.map(|(_, of)| of).unwrap_or_default());
        (object.repairing, object.coefficients) = (repairing, coefficients.collect());
    }

    pub(crate) fn drop_tombstone(&mut self, id: ObjectId) {
        self.tombstones.remove(&id);
    }

    pub(crate) fn unlist(&mut self, id: ObjectId) {
        if let Some(object) = self.objects.remove(id) {
            self.holders.drop_slots(&object.holders);
        }
    }
}

impl Listed {
    /// Each fragment that is placed, with the number of its node.
    pub(super) fn fragments(&self) -> impl Iterator<Item = (u32, Held)> {
        let slots = FragmentIndex::all(self.holders.len()).zip(&self.holders);
        slots.filter(|&(_, &it)| it != NOBODY).map(|(index, &it)| {
            let mut held = Held::original(index);
            if let Some(coefficients) = self.coefficients.get(index.get()) {
                held.coefficients = coefficients.clone();
            }
            (it, held)
        })
    }
}

impl Table<Holder> {
    fn add_slot(&mut self, node: NodeId) -> u32 {
        let number = self.number(node);
        let number = number.unwrap_or_else(|| self.insert(Holder { node, slots: 0 }));
        self.at_mut(number).into_iter().for_each(|it| it.slots += 1);
        number
    }

    fn drop_slots(&mut self, numbers: &[u32]) {
        for &number in numbers {
            match self.at_mut(number) {
                Some(holder) if holder.slots > 1 => holder.slots -= 1,
                Some(&mut Holder { node, .. }) => drop(self.remove(node)),
                None => {}
            }
        }
    }
}

impl Keyed for Listed {
    type Key = ObjectId;

    fn key(&self) -> ObjectId {
        self.manifest.id
    }
}

impl Keyed for Holder {
    type Key = NodeId;

    fn key(&self) -> NodeId {
        self.node
    }
}
