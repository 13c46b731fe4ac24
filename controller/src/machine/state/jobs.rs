//! The jobs under way, and the totals of those that have ended. A job is one attempt at a repair
//! or at a move.

use std::collections::{BTreeMap, BTreeSet};

// Each queued repair asks again and again how busy its nodes are, so the hash has to be quick.
use hashbrown::HashMap;
use planaria_coding::{Held, ObjectId};
use planaria_protocol::{Holding, JobId, NodeId};

use crate::{Happening, MoveStatus, RepairStatus};

#[derive(Default)]
pub(crate) struct Jobs {
    jobs: HashMap<JobId, Job>,
    by_node: HashMap<NodeId, BTreeSet<JobId>>,
    moves: BTreeSet<JobId>,
    pub(crate) totals: RepairStatus,
    pub(crate) move_totals: MoveStatus,
    /// The measured rate is taken over this time.
    pub(crate) seconds_with_objects: f64,
}

pub(crate) struct Job {
    pub(crate) object: ObjectId,
    pub(crate) nodes: Vec<NodeId>,
    /// Nodes that have yet to report the end of their part.
    pub(crate) pending: BTreeSet<NodeId>,
    pub(crate) newcomers: BTreeMap<NodeId, Newcomer>,
    pub(crate) regenerations: usize,
    pub(crate) reconstructions: usize,
    pub(crate) kind: JobKind,
    /// For a move, the file that is to be deleted once its copy counts.
    pub(crate) moved: Option<(NodeId, Holding)>,
    pub(crate) cancelled: bool,
    /// The nodes that may have caused the first failure. Later ones only follow from it.
    pub(crate) blamed: Vec<NodeId>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum JobKind {
    /// Nodes run a plan, and store its fragments as listed or not.
    Plan { stall_time: f64, listed: bool },
    /// The gateway does the work. It bounds its own waits, and always says how the job ended.
    Salvage,
}

pub(crate) struct Newcomer {
    pub(crate) held: Held,
    /// This is its own count, and for a newcomer that is killed, that of its last progress report.
    pub(crate) received: u64,
    /// So much of that has come through a relay.
    pub(crate) relayed: u64,
    pub(crate) stored: bool,
}

impl Job {
    pub(crate) fn new(
        object: ObjectId,
        kind: JobKind,
        nodes: Vec<NodeId>,
        newcomers: impl Iterator<Item = (NodeId, Held)>,
    ) -> Self {
        let newcomer = |held| Newcomer {
            held,
            received: 0,
            relayed: 0,
            stored: false,
        };
        let newcomers = newcomers.map(|(node, held)| (node, newcomer(held)));
        Self {
            object,
            pending: nodes.iter().copied().collect(),
            nodes,
            newcomers: newcomers.collect(),
            regenerations: 0,
            reconstructions: 0,
            kind,
            moved: None,
            cancelled: false,
            blamed: Vec::new(),
        }
    }

    pub(crate) fn succeeded(&self) -> bool {
        self.newcomers.values().all(|newcomer| newcomer.stored)
    }
}

impl Jobs {
    pub(crate) fn repairs(&self) -> usize {
        self.jobs.len() - self.moves.len()
    }

    pub(crate) fn salvages(&self) -> usize {
        self.jobs.len() - self.on_nodes().count()
    }

    pub(crate) fn moves(&self) -> impl ExactSizeIterator<Item = (JobId, &Job)> {
        self.moves.iter().map(|id| (*id, &self.jobs[id]))
    }

    pub(crate) fn is_move(&self, id: JobId) -> bool {
        self.moves.contains(&id)
    }

    pub(crate) fn moves_on(&self, node: NodeId) -> usize {
        self.on(node).intersection(&self.moves).count()
    }

    pub(crate) fn repairs_on(&self, node: NodeId) -> usize {
        let jobs = self.on(node);
        jobs.len() - jobs.intersection(&self.moves).count()
    }

    /// The jobs that nodes carry out, which are all but the salvages.
    pub(crate) fn on_nodes(&self) -> impl Iterator<Item = JobId> {
        let jobs = self.jobs.iter();
        jobs.filter_map(|(&id, job)| (job.kind != JobKind::Salvage).then_some(id))
    }

    pub(crate) fn get(&self, id: JobId) -> Option<&Job> {
        self.jobs.get(&id)
    }

    pub(crate) fn get_mut(&mut self, id: JobId) -> Option<&mut Job> {
        self.jobs.get_mut(&id)
    }

    /// The jobs that this node takes part in.
    pub(crate) fn on(&self, node: NodeId) -> &BTreeSet<JobId> {
        static NONE: BTreeSet<JobId> = BTreeSet::new();
        self.by_node.get(&node).unwrap_or(&NONE)
    }

    pub(crate) fn start(&mut self, id: JobId, job: Job) {
        for &node in &job.nodes {
            self.by_node.entry(node).or_default().insert(id);
        }
        self.moves.extend(job.moved.map(|_| id));
        self.jobs.insert(id, job);
    }

    pub(crate) fn forget_node(&mut self, node: NodeId) {
        self.by_node.remove(&node);
    }

    /// Ends the job if all of its nodes have reported, and adds it to the totals. A move is no
    /// part of an object's history.
    pub(crate) fn end_if_done(&mut self, id: JobId) -> Option<(Job, Option<Happening>)> {
        self.jobs.get(&id).filter(|job| job.pending.is_empty())?;
        let job = self.jobs.remove(&id)?;
        for &node in &job.nodes {
            self.by_node.entry(node).and_modify(|it| _ = it.remove(&id));
        }
        let received = |stored| {
            let newcomers = job.newcomers.values().filter(|n| n.stored == stored);
            newcomers.map(|n| n.received).fold(0, u64::saturating_add)
        };
        let (payload_bytes, wasted_bytes) = (received(true), received(false));
        let (totals, succeeded) = (&mut self.totals, job.succeeded());
        if self.moves.remove(&id) {
            let moves = &mut self.move_totals;
            moves.bytes = (moves.bytes.saturating_add(payload_bytes)).saturating_add(wasted_bytes);
            moves.finished += u64::from(succeeded);
            moves.failed += u64::from(!succeeded);
            return Some((job, None));
        }
        totals.payload_bytes = totals.payload_bytes.saturating_add(payload_bytes);
        let stored = job.newcomers.values().filter(|it| it.stored);
        let relayed = stored.map(|it| it.relayed.min(it.received));
        totals.relayed_bytes = relayed.fold(totals.relayed_bytes, u64::saturating_add);
        totals.wasted_bytes = totals.wasted_bytes.saturating_add(wasted_bytes);
        totals.finished += u64::from(succeeded);
        totals.failed += u64::from(!succeeded);
        let attempt = Happening::Attempted {
            payload_bytes,
            wasted_bytes,
            regenerations: if succeeded { job.regenerations } else { 0 },
            reconstructions: if succeeded { job.reconstructions } else { 0 },
        };
        Some((job, Some(attempt)))
    }
}
