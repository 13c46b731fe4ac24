//! One stored version of an object, and where its fragments are.

use std::collections::BTreeMap;
use std::sync::Arc;

use planaria_coding::{Coefficients, FragmentIndex, Held, Manifest};
use planaria_scheme::Params;
use planaria_wire::NodeId;
use planaria_wire::message::{Holding, JobId, Tag};

use super::thresholds::ClassKey;

pub(super) struct Object {
    pub(super) manifest: Arc<Manifest>,
    pub(super) digest: [u8; 32],
    pub(super) class: ClassKey,
    pub(super) standing: Standing,
    /// One for each fragment index. A node is in at most one of them.
    pub(super) slots: Vec<Option<Slot>>,
    /// Gets under way. They keep the fragments of a removed version from being deleted.
    pub(super) readers: usize,
    pub(super) lost: bool,
    /// When it last lost a live fragment.
    pub(super) last_loss: f64,
    /// Set while its holders are coming back.
    pub(super) returning: Option<Returning>,
    pub(super) repair: Option<Repair>,
    pub(super) job: Option<JobId>,
    /// How many plans have been made for it.
    pub(super) plans: u64,
    /// Its key in the queue of ready repairs.
    pub(super) queued: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// Written by a put, and published once all n fragments are stored.
    Staged,
    /// Unknown to the catalog, and published once nodes have shown k fragments.
    Found,
    /// The version that its name stands for.
    Listed,
    /// Removed or replaced, and still being read.
    Retired,
}

#[derive(Clone)]
pub(super) struct Slot {
    pub(super) node: NodeId,
    pub(super) coefficients: Coefficients,
    /// The node's number for the file, which it tells in each session. None while it is suspect.
    pub(super) copy: Option<u64>,
}

/// Nodes come back one by one after a restart or a partition. An object that has just regained k
/// fragments is likely to regain the rest, and repairing it at once would be a storm for nothing.
#[derive(Clone, Copy)]
pub(super) struct Returning {
    pub(super) until: f64,
    /// The most that have been live. Only a new high extends the wait, so that a node that keeps
    /// coming and going cannot hold a repair back for ever.
    pub(super) live: usize,
}

/// A repair, from the threshold until n fragments are back. It may take several attempts.
pub(super) struct Repair {
    pub(super) started: f64,
    /// When the whole repair's clock rings, unless each fragment has its own.
    pub(super) rings: Option<f64>,
    pub(super) fragment_rings: BTreeMap<FragmentIndex, f64>,
    pub(super) restored_any: bool,
    /// Attempts in a row that failed.
    pub(super) failures: u32,
    pub(super) not_before: f64,
    /// For each node, how many failed attempts may have been its fault.
    pub(super) blame: BTreeMap<NodeId, u32>,
}

impl Object {
    pub(super) fn new(manifest: Arc<Manifest>, class: ClassKey, standing: Standing) -> Self {
        Self {
            digest: manifest.digest(),
            slots: vec![None; manifest.code().design().params().n()],
            manifest,
            class,
            standing,
            readers: 0,
            lost: false,
            last_loss: 0.0,
            returning: None,
            repair: None,
            job: None,
            plans: 0,
            queued: None,
        }
    }

    pub(super) fn params(&self) -> Params {
        self.manifest.code().design().params()
    }

    pub(super) fn fragment_bytes(&self) -> u64 {
        self.manifest.code().fragment_bytes(self.manifest.size())
    }

    pub(super) fn is_listed(&self) -> bool {
        self.standing == Standing::Listed
    }

    /// Fragments on nodes that have a session.
    pub(super) fn live(&self) -> usize {
        self.live_slots().count()
    }

    /// Fragments that count towards the threshold: the live ones, and those of suspect nodes.
    pub(super) fn present(&self) -> usize {
        self.slots.iter().flatten().count()
    }

    pub(super) fn slot(&self, index: FragmentIndex) -> Option<&Slot> {
        self.slots.get(index.get())?.as_ref()
    }

    pub(super) fn filled_slots(&self) -> impl Iterator<Item = (FragmentIndex, &Slot)> {
        self.indexed()
            .filter_map(|(index, slot)| Some((index, slot.as_ref()?)))
    }

    pub(super) fn live_slots(&self) -> impl Iterator<Item = (FragmentIndex, &Slot)> {
        self.filled_slots().filter(|(_, slot)| slot.copy.is_some())
    }

    pub(super) fn vacancies(&self) -> impl Iterator<Item = FragmentIndex> {
        self.indexed()
            .filter(|(_, slot)| slot.is_none())
            .map(|(index, _)| index)
    }

    pub(super) fn index_on(&self, node: NodeId) -> Option<FragmentIndex> {
        self.filled_slots()
            .find(|(_, slot)| slot.node == node)
            .map(|(index, _)| index)
    }

    pub(super) fn tag(&self, held: &Held) -> Tag {
        Tag::new(&self.digest, held)
    }

    /// A live fragment, as its node knows it.
    pub(super) fn holding(&self, index: FragmentIndex) -> Option<Holding> {
        let slot = self.slot(index)?;
        Some(Holding {
            object: self.manifest.id(),
            index,
            tag: self.tag(&slot.held(index)),
            copy: slot.copy?,
        })
    }

    fn indexed(&self) -> impl Iterator<Item = (FragmentIndex, &Option<Slot>)> {
        FragmentIndex::all(self.slots.len()).zip(&self.slots)
    }
}

impl Slot {
    pub(super) fn held(&self, index: FragmentIndex) -> Held {
        Held {
            index,
            coefficients: self.coefficients.clone(),
        }
    }
}

impl Repair {
    pub(super) fn new(started: f64) -> Self {
        Self {
            started,
            rings: None,
            fragment_rings: BTreeMap::new(),
            restored_any: false,
            failures: 0,
            not_before: 0.0,
            blame: BTreeMap::new(),
        }
    }

    /// When work on this fragment may start.
    pub(super) fn due(&self, index: FragmentIndex) -> f64 {
        let rings = self.fragment_rings.get(&index).copied().or(self.rings);
        rings.unwrap_or(0.0).max(self.not_before)
    }

    pub(super) fn blame_of(&self, node: NodeId) -> u32 {
        self.blame.get(&node).copied().unwrap_or(0)
    }
}
