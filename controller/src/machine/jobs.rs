//! One attempt at a repair, from its orders to the last report.

use std::collections::{BTreeMap, BTreeSet};

use planaria_coding::{Held, ObjectId, Plan};
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Failure, Holding, JobId};

use super::Machine;
use super::timers::Timer;
use crate::Happening;

pub(super) struct Job {
    object: ObjectId,
    /// Nodes that have yet to report the end of their part.
    pending: BTreeSet<NodeId>,
    nodes: Vec<NodeId>,
    newcomers: BTreeMap<NodeId, Newcomer>,
    regenerations: usize,
    reconstructions: usize,
    stall_time: f64,
    cancelled: bool,
    /// The nodes that may have caused the first failure. Later ones only follow from it.
    suspects: Vec<NodeId>,
}

struct Newcomer {
    held: Held,
    /// By its own count. For one that is killed, this is as of its last progress report.
    received: u64,
    stored: bool,
}

impl Job {
    pub(super) fn new(
        object: ObjectId,
        plan: &Plan,
        nodes: impl Iterator<Item = NodeId>,
        stores: impl Iterator<Item = (NodeId, Held)>,
        stall_time: f64,
    ) -> Self {
        let nodes: Vec<_> = nodes.collect();
        let newcomer = |(node, held)| {
            (
                node,
                Newcomer {
                    held,
                    received: 0,
                    stored: false,
                },
            )
        };
        Self {
            object,
            pending: nodes.iter().copied().collect(),
            nodes,
            newcomers: stores.map(newcomer).collect(),
            regenerations: plan.regenerations(),
            reconstructions: plan.reconstructions(),
            stall_time,
            cancelled: false,
            suspects: Vec::new(),
        }
    }
}

impl Machine {
    pub(super) fn progress(&mut self, id: JobId, node: NodeId, received: u64) {
        let Some(job) = self
            .jobs
            .get_mut(&id)
            .filter(|job| job.pending.contains(&node))
        else {
            return;
        };
        if let Some(newcomer) = job.newcomers.get_mut(&node) {
            newcomer.received = newcomer.received.max(received);
        }
        if !job.cancelled {
            self.timers.set(Timer::Stall(id), self.now + job.stall_time);
        }
    }

    pub(super) fn finish(
        &mut self,
        id: JobId,
        node: NodeId,
        received: u64,
        result: Result<Option<Holding>, Failure>,
    ) {
        self.progress(id, node, received);
        let expected = self
            .jobs
            .get_mut(&id)
            .is_some_and(|job| job.pending.remove(&node));
        match result {
            Ok(Some(holding)) if !expected || !self.count(id, node, holding) => {
                self.reconcile(node, holding);
            }
            Err(failure) if expected => self.fail(id, node, &failure),
            _ => {}
        }
        self.end_if_done(id);
    }

    /// A node has lost its session, and with it whatever it had yet to send.
    pub(super) fn drop_out(&mut self, id: JobId, node: NodeId) {
        if let Some(job) = self.jobs.get_mut(&id) {
            job.pending.remove(&node);
            // The broken stream that some peer reported first is explained now.
            if job.suspects.len() == 2 && job.suspects.contains(&node) {
                job.suspects.clear();
            }
        }
        self.cancel(id);
        self.end_if_done(id);
    }

    pub(super) fn time_out(&mut self, id: JobId) {
        let Some(job) = self.jobs.get_mut(&id) else {
            return;
        };
        if job.cancelled {
            job.pending.clear();
        } else {
            tracing::warn!(object = %job.object, "a repair moved nothing for {} s", job.stall_time);
            job.suspects = job.pending.iter().copied().collect();
            self.cancel(id);
        }
        self.end_if_done(id);
    }

    /// Tells everyone to stop. The job lasts until they have said what they received.
    pub(super) fn cancel(&mut self, id: JobId) {
        let Some(job) = self.jobs.get_mut(&id).filter(|job| !job.cancelled) else {
            return;
        };
        job.cancelled = true;
        self.timers
            .set(Timer::Stall(id), self.now + self.settings.wind_down_time());
        for node in job.pending.clone() {
            self.send(node, Command::Cancel(id));
        }
    }

    /// Counts a newcomer's fragment, if it is the one that was ordered and is still wanted.
    fn count(&mut self, id: JobId, node: NodeId, holding: Holding) -> bool {
        let wanted = self.may_count(node, holding);
        let Some(job) = self.jobs.get_mut(&id) else {
            return false;
        };
        let Some((newcomer, object)) = job
            .newcomers
            .get_mut(&node)
            .zip(self.objects.get(&job.object))
        else {
            return false;
        };
        let held = newcomer.held.clone();
        newcomer.stored = (holding.object, holding.index, holding.tag)
            == (job.object, held.index, object.tag(&held))
            && wanted;
        let stored = newcomer.stored;
        if stored {
            self.fill(holding.object, node, held, holding.copy);
        }
        stored
    }

    fn fail(&mut self, id: JobId, node: NodeId, failure: &Failure) {
        if let Failure::Storage(_) = failure {
            self.rest(node);
        }
        let Some(job) = self.jobs.get_mut(&id) else {
            return;
        };
        let object = job.object;
        // Wrong bytes are news even after another failure, and the worse news of the two.
        if *failure == Failure::WrongBytes && job.suspects != job.nodes {
            tracing::warn!(%object, %node, "a newcomer failed: {failure}");
            job.suspects = job.nodes.clone();
            let helpers = job
                .nodes
                .iter()
                .filter(|node| !job.newcomers.contains_key(node));
            for helper in helpers.copied().collect::<Vec<_>>() {
                self.send(helper, Command::Check(object));
            }
        } else if !job.cancelled {
            tracing::info!(%object, %node, "a node failed in a repair: {failure}");
            job.suspects = match *failure {
                Failure::Peer(peer) => vec![node, peer],
                _ => vec![node],
            };
        }
        self.cancel(id);
    }

    fn end_if_done(&mut self, id: JobId) {
        if !self.jobs.get(&id).is_some_and(|job| job.pending.is_empty()) {
            return;
        }
        let Some(job) = self.jobs.remove(&id) else {
            return;
        };
        self.timers.clear(Timer::Stall(id));
        self.may_launch = true;
        for node in &job.nodes {
            if let Some(member) = self.members.get_mut(node) {
                member.jobs.remove(&id);
            }
        }
        let succeeded = job.newcomers.values().all(|newcomer| newcomer.stored);
        self.account(&job, succeeded);

        let Some(object) = self.objects.get_mut(&job.object) else {
            return;
        };
        object.job = None;
        self.to_review.insert(job.object);
        let Some(repair) = &mut object.repair else {
            return;
        };
        repair.restored_any |= job.newcomers.values().any(|newcomer| newcomer.stored);
        if succeeded {
            repair.failures = 0;
            return;
        }
        // Blame matters only for nodes that are still around, and this keeps it bounded.
        repair
            .blame
            .retain(|node, _| self.members.contains_key(node));
        for &node in &job.suspects {
            *repair.blame.entry(node).or_default() += 1;
        }
        self.back_off(job.object);
    }

    fn account(&mut self, job: &Job, succeeded: bool) {
        let received = |stored| {
            let newcomers = job
                .newcomers
                .values()
                .filter(|newcomer| newcomer.stored == stored);
            newcomers.fold(0, |sum: u64, newcomer| {
                sum.saturating_add(newcomer.received)
            })
        };
        let (payload_bytes, wasted_bytes) = (received(true), received(false));
        let totals = &mut self.totals;
        totals.payload_bytes = totals.payload_bytes.saturating_add(payload_bytes);
        totals.wasted_bytes = totals.wasted_bytes.saturating_add(wasted_bytes);
        totals.finished += u64::from(succeeded);
        totals.failed += u64::from(!succeeded);
        let attempt = Happening::Attempted {
            payload_bytes,
            wasted_bytes,
            regenerations: if succeeded { job.regenerations } else { 0 },
            reconstructions: if succeeded { job.reconstructions } else { 0 },
        };
        self.note(job.object, attempt);
    }

    pub(super) fn back_off(&mut self, id: ObjectId) {
        if let Some(repair) = self
            .objects
            .get_mut(&id)
            .and_then(|object| object.repair.as_mut())
        {
            repair.failures = repair.failures.saturating_add(1);
            repair.not_before = self.now + self.settings.backoff(repair.failures);
            self.to_review.insert(id);
        }
    }
}
