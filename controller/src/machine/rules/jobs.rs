//! Following a job from its orders to its last report, and blaming those who may have failed it.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;
use planaria_wire::message::v2::{Fragment, Instruction, Integrity};
use planaria_wire::message::{Command, Failure, Holding, JobId, Order};
use planaria_wire::{NodeId, Protocol};

use crate::machine::messages::{Action, SalvageEnd};
use crate::machine::state::Machine;
use crate::machine::state::jobs::{Job, JobKind};
use crate::machine::state::object::{Check, Object, Salvaging};
use crate::machine::state::timers::Timer;

impl Machine {
    pub(super) fn next_job(&self, object: &Object) -> JobId {
        let bytes = self.derive(object.id().as_bytes(), object.plans.into());
        JobId(u64::from_le_bytes(bytes))
    }

    /// Starts a job that nodes carry out.
    pub(super) fn start_job(&mut self, id: JobId, job: Job, orders: BTreeMap<NodeId, Order>) {
        let JobKind::Plan { stall_time, listed } = job.kind else {
            return;
        };
        self.jobs.start(id, job);
        self.timers.set(Timer::Stall(id), self.now + stall_time);
        for (node, order) in orders {
            match listed || self.members.protocol(node) == Protocol::V1 {
                true => self.send(node, Command::Run(order.into())),
                false => self.instruct(node, Instruction::RunUnlisted(order.into())),
            }
        }
    }

    pub(crate) fn progress(&mut self, id: JobId, node: NodeId, received: u64) {
        if let Some(job) = self.jobs.get_mut(id).filter(|j| j.pending.contains(&node)) {
            if let Some(newcomer) = job.newcomers.get_mut(&node) {
                newcomer.received = newcomer.received.max(received);
            }
            if let (JobKind::Plan { stall_time, .. }, false) = (job.kind, job.cancelled) {
                self.timers.set(Timer::Stall(id), self.now + stall_time);
            }
        }
    }

    pub(crate) fn finish(
        &mut self,
        id: JobId,
        node: NodeId,
        received: u64,
        result: Result<Option<Holding>, Failure>,
    ) {
        self.progress(id, node, received);
        let job = self.jobs.get_mut(id);
        let expected = job.is_some_and(|job| job.pending.remove(&node));
        match result {
            Ok(Some(holding)) if expected => self.count_stored(id, node, holding),
            Ok(Some(holding)) => self.reconcile_stored(node, holding),
            Err(failure) if expected => self.fail(id, node, &failure),
            _ => {}
        }
        self.end_if_done(id);
    }

    pub(crate) fn end_salvage(&mut self, id: JobId, end: SalvageEnd) {
        let object = self
            .jobs
            .get(id)
            .and_then(|job| self.placements.get_mut(job.object));
        match (end, object) {
            (SalvageEnd::Written(written), object) => {
                // The nodes' own reports of these fragments will have looked like returns.
                object
                    .into_iter()
                    .for_each(|object| object.returning = None);
                for (node, received, stored) in written {
                    // What a node stored in a session that has ended is in its next inventory.
                    if self
                        .jobs
                        .get(id)
                        .is_some_and(|job| job.pending.contains(&node))
                    {
                        let refused = || Failure::Storage("the gateway's write failed".into());
                        self.finish(id, node, received, stored.map(Some).ok_or_else(refused));
                    }
                }
            }
            (SalvageEnd::Undecodable, Some(object)) if object.salvaging == Salvaging::Trying => {
                object.salvaging = Salvaging::Undecodable;
            }
            _ => {}
        }
        if let Some(job) = self.jobs.get_mut(id) {
            job.pending.clear();
        }
        self.end_if_done(id);
    }

    /// A node has lost its session, and with it whatever it had yet to send.
    pub(super) fn drop_out(&mut self, id: JobId, node: NodeId) {
        if let Some(job) = self.jobs.get_mut(id) {
            job.pending.remove(&node);
            // This also explains a broken stream that some peer has reported first.
            if !job.cancelled || (job.blamed.len() == 2 && job.blamed.contains(&node)) {
                job.blamed = vec![node];
            }
        }
        self.cancel(id);
        self.end_if_done(id);
    }

    pub(crate) fn time_out(&mut self, id: JobId) {
        match self.jobs.get_mut(id) {
            Some(job) if !job.cancelled => {
                if let JobKind::Plan { stall_time, .. } = job.kind {
                    tracing::warn!(object = %job.object, "a repair moved nothing for {stall_time} s");
                }
                job.blamed = job.pending.iter().copied().collect();
                self.actions
                    .extend(job.blamed.iter().copied().map(Action::Probe));
                self.cancel(id);
            }
            Some(job) => job.pending.clear(),
            None => {}
        }
        self.end_if_done(id);
    }

    /// Tells everyone to stop. The job lasts until they have said what they received. A salvage
    /// goes on, and what it stores is judged like any fragment that turns up.
    pub(super) fn cancel(&mut self, id: JobId) {
        let job = self.jobs.get_mut(id);
        if let Some(job) = job.filter(|job| !job.cancelled && job.kind != JobKind::Salvage) {
            job.cancelled = true;
            let deadline = self.now + self.settings.wind_down_time();
            self.timers.set(Timer::Stall(id), deadline);
            for node in job.pending.clone() {
                self.send(node, Command::Cancel(id));
            }
        }
    }

    pub(super) fn back_off(&mut self, id: ObjectId) {
        if let Some(repair) = self.placements.get_mut(id).and_then(|o| o.repair.as_mut()) {
            repair.failures = repair.failures.saturating_add(1);
            repair.not_before = self.now + self.settings.backoff(repair.failures);
            self.queue.review(id);
        }
    }

    /// Counts a newcomer's fragment, if it is the one that was ordered and is still wanted. The
    /// newcomer has verified it, so in a move the old file can go.
    fn count_stored(&mut self, id: JobId, node: NodeId, holding: Holding) {
        // A salvaged fragment is reported twice, by the gateway and by its node.
        let counted = self.placements.counts(node, holding);
        let moved = self
            .jobs
            .get(id)
            .and_then(|job| job.moved.filter(|_| !job.cancelled));
        let moved = moved.filter(|&(from, file)| self.placements.counts(from, file));
        if (counted || self.may_count_for(moved, node, holding))
            && let Some(job) = self.jobs.get_mut(id)
            && let Some(newcomer) = job.newcomers.get_mut(&node)
            && let Some(object) = self.placements.get(job.object)
            && (holding.object, holding.index) == (job.object, newcomer.held.index)
            && holding.tag == object.tag(&newcomer.held)
        {
            newcomer.stored = true;
            let listed = matches!(job.kind, JobKind::Plan { listed: true, .. })
                || self.members.protocol(node) == Protocol::V1;
            let (fragment, held) = (
                Fragment::new(holding, Integrity::Sound, listed),
                newcomer.held.clone(),
            );
            self.fill(node, fragment, held, Check::Passed);
            if let Some((from, file)) = moved {
                self.delete(from, file);
            }
        } else {
            self.reconcile_stored(node, holding);
        }
    }

    fn fail(&mut self, id: JobId, node: NodeId, failure: &Failure) {
        if let Failure::Storage(_) = failure {
            self.rest(node);
        }
        let Some(job) = self.jobs.get_mut(id) else {
            return;
        };
        let object = job.object;
        // Wrong bytes are news even after another failure, and the worse news of the two.
        if *failure == Failure::WrongBytes && job.blamed != job.nodes {
            tracing::warn!(%object, %node, "a newcomer failed: {failure}");
            job.blamed = job.nodes.clone();
            let mut helpers = job.nodes.clone();
            helpers.retain(|node| !job.newcomers.contains_key(node));
            for helper in helpers {
                self.send(helper, Command::Check(object));
            }
        } else if !job.cancelled {
            tracing::info!(%object, %node, "a node failed in a repair: {failure}");
            job.blamed = match *failure {
                Failure::Peer(peer) => vec![node, peer],
                _ => vec![node],
            };
            if let Failure::Peer(peer) = *failure {
                self.actions.push(Action::Probe(peer));
            }
        }
        self.cancel(id);
    }

    /// A move has failed. It is tried again later, without these nodes if that can be done.
    fn shun(&mut self, nodes: &[NodeId]) {
        let until = self.now + self.settings.fault_memory();
        for &node in nodes {
            self.timers.set(Timer::Shunned(node), until);
        }
        self.reconsider_moves();
        self.sweeps.drain.next_pass = self.now + self.settings.return_time();
    }

    fn end_if_done(&mut self, id: JobId) {
        let Some((job, attempt)) = self.jobs.end_if_done(id) else {
            return;
        };
        self.timers.clear(Timer::Stall(id));
        self.timers.clear(Timer::Lag(id));
        job.nodes.iter().for_each(|&node| self.queue.unpark(node));
        self.queue.wake_up();
        self.queue.review(job.object);
        self.reconsider_moves();
        self.sweeps.due = true;
        match attempt {
            Some(attempt) => self.note(job.object, attempt),
            None if job.succeeded() => {}
            None => self.shun(&job.blamed),
        }
        let Some(object) = self.placements.get_mut(job.object) else {
            return;
        };
        object.job = None;
        let Some(repair) = object.repair.as_mut().filter(|_| job.moved.is_none()) else {
            return;
        };
        repair.restored_any |= job.newcomers.values().any(|newcomer| newcomer.stored);
        if job.succeeded() {
            repair.failures = 0;
            return;
        }
        // Blame matters only for nodes that are still around, and this keeps it bounded.
        let members = self.members.all();
        repair.blame.retain(|node, _| members.contains_key(node));
        for &node in &job.blamed {
            *repair.blame.entry(node).or_default() += 1;
        }
        self.back_off(job.object);
    }
}
