//! One stored version of an object, and where its fragments are.

use std::collections::BTreeMap;
use std::sync::Arc;

use planaria_coding::{FragmentIndex, Held, Manifest, ObjectId};
use planaria_scheme::Params;
use planaria_wire::NodeId;
use planaria_wire::message::{Holding, JobId, Tag};

use super::outline::Outline;
use super::thresholds::ClassKey;

pub(crate) struct Object {
    pub(crate) manifest: Arc<Manifest>,
    pub(crate) outline: Outline,
    pub(crate) class: ClassKey,
    pub(crate) standing: Standing,
    /// There is one slot for each fragment index. Only `Placements` changes them.
    pub(super) slots: Vec<Option<Slot>>,
    /// Gets under way. They keep the fragments of a removed version from being deleted.
    pub(crate) readers: usize,
    /// The parts that were erased while it was open. It counts as a reader of each.
    pub(crate) held_parts: Box<[ObjectId]>,
    /// Whether the catalog, or the mark on some fragment, says that a name has stood for it.
    pub(crate) was_listed: bool,
    /// Whether this very process took its put.
    pub(crate) put_here: bool,
    pub(crate) lost: bool,
    pub(crate) salvaging: Salvaging,
    /// When it last lost a live fragment.
    pub(crate) last_loss: f64,
    /// This is set while its holders are coming back.
    pub(crate) returning: Option<Returning>,
    pub(crate) repair: Option<Repair>,
    pub(crate) job: Option<JobId>,
    /// How many plans have been made for it.
    pub(crate) plans: u64,
    /// How often it has ceased to be whole.
    pub(crate) cycles: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Written by a put, and published once all n fragments are stored.
    Staged,
    /// Reported by nodes, and not listed in the catalog. It may be set aside.
    Found,
    /// The version that its name stands for.
    Listed,
    /// Removed or replaced, and still being read.
    Retired,
}

/// What salvaging has shown since the last fragment turned up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Salvaging {
    Untried,
    Trying,
    Undecodable,
}

/// A fragment that counts towards the threshold.
#[derive(Clone)]
pub(crate) struct Slot {
    pub(crate) node: NodeId,
    pub(crate) held: Held,
    pub(crate) state: SlotState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SlotState {
    /// Its node has a session, and has reported the file.
    Live(File),
    /// Its node is away or unfit, and within its grace.
    Suspect,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct File {
    /// The node's number for it.
    pub(crate) copy: u64,
    /// What the node last said, or was told, about its being listed.
    pub(crate) listed: bool,
    pub(crate) check: Check,
}

/// Whether a file has been verified since a duplicate of it turned up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    Due,
    Asked,
    Passed,
}

/// Nodes come back one by one after a restart or a partition. An object that has just regained k
/// fragments is likely to regain the rest, and repairing it at once would be a storm for nothing.
#[derive(Clone, Copy)]
pub(crate) struct Returning {
    pub(crate) until: f64,
    /// The most that have been live. Only a new high extends the wait, so that a node that keeps
    /// coming and going cannot hold a repair back for ever.
    pub(crate) live: usize,
}

/// A repair, from the threshold until n fragments are back. It may take several jobs.
#[derive(Default)]
pub(crate) struct Repair {
    pub(crate) started: f64,
    pub(crate) restored_any: bool,
    /// How many jobs in a row have failed.
    pub(crate) failures: u32,
    pub(crate) not_before: f64,
    /// For each node, how many failed jobs may have been its fault.
    pub(crate) blame: BTreeMap<NodeId, u32>,
}

impl Object {
    pub(crate) fn new(
        manifest: Arc<Manifest>,
        outline: Outline,
        class: ClassKey,
        standing: Standing,
    ) -> Self {
        Self {
            slots: vec![None; manifest.code().design().params().n()],
            manifest,
            outline,
            class,
            standing,
            readers: 0,
            held_parts: Box::default(),
            was_listed: standing == Standing::Listed,
            put_here: standing == Standing::Staged,
            lost: false,
            salvaging: Salvaging::Untried,
            last_loss: 0.0,
            returning: None,
            repair: None,
            job: None,
            plans: 0,
            cycles: 0,
        }
    }

    pub(crate) fn params(&self) -> Params {
        self.manifest.code().design().params()
    }

    pub(crate) fn fragment_bytes(&self) -> u64 {
        self.manifest.code().fragment_bytes(self.manifest.size())
    }

    /// The most that one of its fragments takes on a disk.
    pub(crate) fn file_bytes(&self) -> u64 {
        self.manifest.fragment_file_bytes()
    }

    /// Sorts the versions of a name from the oldest to the newest, by their numbers.
    pub(crate) fn age(&self) -> (u64, ObjectId) {
        (self.manifest.version(), self.manifest.id())
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.standing == Standing::Listed
    }

    /// How many fragments are on nodes that have a session.
    pub(crate) fn live(&self) -> usize {
        self.live_slots().count()
    }

    /// How many fragments count towards the threshold: the live ones, and those of suspect nodes.
    pub(crate) fn present(&self) -> usize {
        self.filled_slots().count()
    }

    pub(crate) fn slot(&self, index: FragmentIndex) -> Option<&Slot> {
        self.slots.get(index.get())?.as_ref()
    }

    pub(crate) fn filled_slots(&self) -> impl Iterator<Item = &Slot> {
        self.slots.iter().flatten()
    }

    pub(crate) fn live_slots(&self) -> impl Iterator<Item = &Slot> {
        self.filled_slots().filter(|slot| slot.is_live())
    }

    pub(crate) fn vacancies(&self) -> impl Iterator<Item = FragmentIndex> {
        FragmentIndex::all(self.slots.len()).filter(|&index| self.slot(index).is_none())
    }

    pub(crate) fn tag(&self, held: &Held) -> Tag {
        Tag::new(&self.manifest.digest(), held)
    }

    /// A live fragment, as its node knows it.
    pub(crate) fn holding(&self, slot: &Slot) -> Option<Holding> {
        let copy = slot.file()?.copy;
        Some(Holding {
            object: self.manifest.id(),
            index: slot.held.index,
            tag: self.tag(&slot.held),
            copy,
        })
    }
}

impl Slot {
    pub(crate) fn is_live(&self) -> bool {
        self.state != SlotState::Suspect
    }

    pub(crate) fn file(&self) -> Option<File> {
        match self.state {
            SlotState::Live(file) => Some(file),
            SlotState::Suspect => None,
        }
    }

    /// Whether this very file fills the slot.
    pub(crate) fn is(&self, node: NodeId, Holding { copy, .. }: Holding) -> bool {
        self.node == node && self.file().is_some_and(|file| file.copy == copy)
    }
}

impl Repair {
    pub(crate) fn new(started: f64) -> Self {
        Self {
            started,
            ..Self::default()
        }
    }

    pub(crate) fn blame_of(&self, node: NodeId) -> u32 {
        self.blame.get(&node).copied().unwrap_or(0)
    }
}
