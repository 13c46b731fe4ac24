//! One stored version of an object, and where its fragments are.

use std::collections::BTreeMap;

use planaria_coding::{Coefficients, FragmentIndex, Held, ObjectId};
use planaria_protocol::{Holding, JobId, NodeId, Tag};
use planaria_scheme::Params;

use super::compact_manifest::CompactManifest;
use super::consultation::Consultation;
use super::outline::Outline;
use super::table::Keyed;
use super::tallies::Category;
use super::thresholds::ClassKey;
use super::zones::Zone;
use crate::machine::Settings;

/// There are millions of these, so what few objects have is boxed or kept elsewhere.
pub(crate) struct Object {
    pub(crate) manifest: CompactManifest,
    pub(crate) outline: Outline,
    pub(crate) class: ClassKey,
    pub(crate) standing: Standing,
    /// There is one cell for each fragment index. Only `Placements` changes these three fields.
    pub(super) cells: Box<[Option<Cell>]>,
    /// This is empty until a repair of a functional code gives some fragment coefficients.
    pub(super) coefficients: Box<[Coefficients]>,
    pub(super) category: Option<Category>,
    /// Whether its class counts it towards the predictions.
    pub(crate) predicted: bool,
    /// Gets under way. They keep the fragments of a removed version from being deleted.
    pub(crate) readers: u32,
    /// How many fragments its put needs stored.
    pub(crate) min_fragments: u8,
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
    pub(crate) repair: Option<Box<Repair>>,
    pub(super) consultation: Option<Box<Consultation>>,
    /// The repair or the move that is under way.
    pub(crate) job: Option<JobId>,
    /// How often a job has been tried for it.
    pub(crate) attempts: u32,
    /// How often it has ceased to be whole.
    pub(crate) cycles: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Written by a put, and published once enough fragments are stored.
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
#[derive(Clone, Copy)]
pub(crate) struct Slot<'a> {
    pub(crate) node: NodeId,
    pub(crate) zone: Zone,
    pub(crate) index: FragmentIndex,
    pub(super) coefficients: Option<&'a Coefficients>,
    pub(crate) state: SlotState,
}

/// A [`Slot`] as it is kept, in 14 bytes.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
pub(super) struct Cell {
    pub(super) holder: u32,
    pub(super) state: SlotState,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum SlotState {
    /// Its node has a session, and has reported the file.
    Live(File),
    /// Its node is away or unfit, and within its grace.
    Suspect,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(Rust, packed)]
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
    pub(crate) live: u8,
}

/// A repair, from the threshold until n fragments are back. It may take several jobs.
#[derive(Default)]
pub(crate) struct Repair {
    pub(crate) started: f64,
    pub(crate) restored_any: bool,
    /// Whether it makes the fragments that a put left out. Its time then says nothing of μ.
    pub(crate) completes_put: bool,
    /// How many jobs in a row have failed.
    pub(crate) failures: u32,
    pub(crate) not_before: f64,
    /// For each node, how many failed jobs may have been its fault.
    pub(crate) blame: BTreeMap<NodeId, u32>,
}

impl Object {
    pub(crate) fn new(
        manifest: CompactManifest,
        outline: Outline,
        class: ClassKey,
        standing: Standing,
    ) -> Self {
        let n = manifest.code.design().params().n();
        Self {
            cells: vec![None; n].into(),
            coefficients: Box::default(),
            category: None,
            predicted: false,
            manifest,
            outline,
            class,
            standing,
            readers: 0,
            min_fragments: n as u8,
            was_listed: standing == Standing::Listed,
            put_here: standing == Standing::Staged,
            lost: false,
            salvaging: Salvaging::Untried,
            last_loss: 0.0,
            returning: None,
            repair: None,
            consultation: None,
            job: None,
            attempts: 0,
            cycles: 0,
        }
    }

    pub(crate) fn id(&self) -> ObjectId {
        self.manifest.id
    }

    pub(crate) fn params(&self) -> Params {
        self.manifest.code.design().params()
    }

    pub(crate) fn fragment_bytes(&self) -> u64 {
        self.manifest.code.fragment_bytes(self.manifest.size)
    }

    pub(crate) fn coded_bytes(&self) -> u64 {
        self.manifest.code.coded_bytes(self.manifest.size)
    }

    /// Of two versions of a name, the one that is greater by this has the later number.
    pub(crate) fn recency(&self) -> (u64, ObjectId) {
        (self.manifest.version, self.id())
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.standing == Standing::Listed
    }

    /// How many fragments are on nodes that have a session.
    pub(crate) fn live(&self) -> usize {
        let cells = self.cells.iter().flatten();
        cells.filter(|it| it.state != SlotState::Suspect).count()
    }

    /// How many fragments count towards the threshold: the live ones, and those of suspect nodes.
    pub(crate) fn present(&self) -> usize {
        self.cells.iter().flatten().count()
    }

    pub(crate) fn vacancies(&self) -> impl Iterator<Item = FragmentIndex> {
        FragmentIndex::all(self.cells.len()).filter(|index| self.cells[index.get()].is_none())
    }

    pub(crate) fn tag(&self, held: &Held) -> Tag {
        Tag::new(&self.manifest.digest, held)
    }

    /// A live fragment, as its node knows it.
    pub(crate) fn holding(&self, slot: &Slot) -> Option<Holding> {
        let copy = slot.file()?.copy;
        Some(Holding {
            object: self.id(),
            index: slot.index,
            tag: self.tag(&slot.held()),
            copy,
        })
    }

    pub(super) fn set_coefficients(&mut self, held: Held) {
        if self.coefficients.is_empty() && !held.coefficients.is_empty() {
            self.coefficients = vec![Coefficients::default(); self.cells.len()].into();
        }
        if let Some(place) = self.coefficients.get_mut(held.index.get()) {
            *place = held.coefficients;
        }
    }

    /// The id of its next job, from which that job's coefficients follow.
    pub(crate) fn next_job(&self, settings: &Settings) -> JobId {
        let bytes = settings.derive(self.id().as_bytes(), self.attempts.into());
        JobId(u64::from_le_bytes(bytes))
    }
}

impl Keyed for Object {
    type Key = ObjectId;

    fn key(&self) -> ObjectId {
        self.id()
    }
}

impl Slot<'_> {
    pub(crate) fn held(&self) -> Held {
        let mut held = Held::original(self.index);
        if let Some(coefficients) = self.coefficients {
            held.coefficients = coefficients.clone();
        }
        held
    }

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
        self.node == node && self.file().is_some_and(|file| { file.copy } == copy)
    }
}

impl Repair {
    pub(crate) fn new(started: f64) -> Box<Self> {
        Box::new(Self {
            started,
            ..Self::default()
        })
    }

    pub(crate) fn blame_of(&self, node: NodeId) -> u32 {
        self.blame.get(&node).copied().unwrap_or(0)
    }

    /// Notes that an attempt has failed, and puts off the next.
    pub(crate) fn back_off(&mut self, now: f64, settings: &Settings) {
        self.failures = self.failures.saturating_add(1);
        self.not_before = now + settings.backoff(self.failures);
    }
}
