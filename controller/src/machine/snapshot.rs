//! A whole catalog in memory, from which a machine starts.

use std::collections::{BTreeMap, BTreeSet};

use planaria_coding::{Coefficients, FragmentIndex, Held, ObjectId};
use planaria_protocol::NodeId;

use super::record::{Note, Placement, Record};
use super::state::catch_up::Past;
use super::state::compact_manifest::{CompactManifest, SharedCodes};
use super::state::evidence::Evidence;
use super::state::history::ChurnEvent;
use super::state::table::{Keyed, Table};
use super::state::wear::Wear;
use crate::QuarantineReason;

/// Stands for a node's number where a slot is empty.
const NOBODY: u32 = u32::MAX;

/// The sum of all [`Record`]s so far.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    pub(super) objects: Table<Listed>,
    pub(super) holders: Table<Holder>,
    pub(super) codes: SharedCodes,
    pub(super) packs: BTreeMap<ObjectId, StoredPack>,
    pub(super) tombstones: BTreeSet<ObjectId>,
    pub(super) horizon: Option<u64>,
    pub(super) evidence: Evidence,
    pub(super) quarantine: BTreeMap<ObjectId, (QuarantineReason, f64)>,
    pub(super) versions_reserved: u64,
    /// Whether version numbers have been given out that the catalog does not know of.
    is_behind: bool,
    pub(super) wear: Wear,
    pub(super) history: BTreeMap<u64, ChurnEvent>,
    pub(super) draining: Vec<NodeId>,
}

/// A listed version and its [`Placement`], in about as little memory as the machine needs for it.
#[derive(Clone, Debug)]
pub(super) struct Listed {
    pub(super) manifest: CompactManifest,
    pub(super) repairing: bool,
    /// The number of each slot's node.
    holders: Box<[u32]>,
    /// This is empty if every fragment is an original.
    coefficients: Box<[Coefficients]>,
}

/// What the catalog has of a listed pack, beside its manifest and its placement.
#[derive(Clone, Debug, Default)]
pub(super) struct StoredPack {
    pub(super) index: Option<Vec<u8>>,
    pub(super) note: Option<Note>,
}

#[derive(Clone, Debug)]
pub(super) struct Holder {
    pub(super) node: NodeId,
    slots: usize,
}

impl Snapshot {
    /// Adds one record.
    pub fn apply(&mut self, record: Record) {
        match record {
            Record::Published(manifest) => {
                self.tombstones.remove(&manifest.id());
                self.quarantine.remove(&manifest.id());
                self.unlist(manifest.id());
                self.objects.insert(Listed {
                    manifest: self.codes.compact(&manifest),
                    repairing: false,
                    holders: Box::default(),
                    coefficients: Box::default(),
                });
            }
            Record::Placed(id, placement) => self.place(id, placement),
            Record::Removed(id) => {
                self.unlist(id);
                self.tombstones.insert(id);
            }
            Record::Learned(evidence) => self.evidence = evidence,
            Record::Quarantined(id, reason, seconds) => {
                self.unlist(id);
                self.quarantine.insert(id, (reason, seconds));
            }
            Record::Released(id) => drop(self.quarantine.remove(&id)),
            Record::VersionsReserved(last) => {
                self.versions_reserved = self.versions_reserved.max(last);
            }
            Record::Worn(wear) => self.wear = wear,
            Record::Witnessed(number, event) => {
                self.history.insert(number, event);
                self.history.remove(&number.wrapping_sub(ChurnEvent::KEPT));
            }
            Record::Forgotten(id, horizon) => {
                self.drop_tombstone(id);
                self.set_horizon(horizon);
            }
            Record::Draining(nodes) => self.draining = nodes,
            Record::Indexed(id, index) => self.packs.entry(id).or_default().index = Some(index),
            Record::Noted(id, note) => self.packs.entry(id).or_default().note = Some(note),
            Record::PackDropped(id) => drop(self.packs.remove(&id)),
        }
    }

    /// Takes the highest version number from a record that is kept apart from the catalog.
    pub fn note_last_version(&mut self, last: u64) {
        self.is_behind |= last > self.versions_reserved;
        self.apply(Record::VersionsReserved(last));
    }

    /// What the version numbers, and the age of its key, show of the cluster's past.
    pub fn past(&self, has_new_key: bool) -> Past {
        match self.versions_reserved {
            _ if self.is_behind => Past::StoredSince,
            0 if has_new_key => Past::None,
            0 => Past::Unknown,
            _ => Past::Stored,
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
