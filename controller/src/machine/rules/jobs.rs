//! Following a job from its orders to its last report, and blaming those who may have failed it.

use planaria_protocol::{Failure, Holding, Instruction, JobId, NodeId};

use super::JobTracker;
use crate::machine::messages::{Action, SalvageEnd};
use crate::machine::state::jobs::JobKind;
use crate::machine::state::object::{Check, Salvaging};
use crate::machine::state::timers::Timer;

impl JobTracker<'_> {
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

    /// A newcomer has met one of its sources at a relay.
    pub(crate) fn note_meeting(&mut self, id: JobId, pair: [NodeId; 2], relayed: Option<u64>) {
        let [node, peer] = pair;
        let job = self
            .jobs
            .get_mut(id)
            .filter(|job| job.nodes.contains(&peer));
        if let Some(newcomer) = job.and_then(|job| job.newcomers.get_mut(&node)) {
            newcomer.relayed = newcomer.relayed.saturating_add(relayed.unwrap_or(0));
            self.members.note_meeting(pair, relayed.is_none());
        }
    }

    /// A node has ended its part in a job. A newcomer's `result` is the fragment that it has stored.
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
            Ok(Some(holding)) => self.fragments().reconcile_stored(node, holding),
            Err(failure) if expected => self.fail(id, node, &failure),
            _ => {}
        }
        self.end_if_done(id);
    }

    pub(crate) fn end_salvage(&mut self, id: JobId, end: SalvageEnd) {
        let job = self.jobs.get(id);
        let object = job.and_then(|job| self.placements.get_mut(job.object));
        match (end, object) {
            (SalvageEnd::Written(written), object) => {
                // The nodes' own reports of these fragments will have looked like returns.
                object.into_iter().for_each(|it| it.returning = None);
                for (node, received, stored) in written {
                    // What a node stored in a session that has ended is in its next inventory.
                    let job = self.jobs.get(id);
                    if job.is_some_and(|job| job.pending.contains(&node)) {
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
        self.orders().cancel(id);
        self.end_if_done(id);
    }

    pub(crate) fn time_out(&mut self, id: JobId) {
        match self.jobs.get_mut(id) {
            Some(job) if !job.cancelled => {
                if let JobKind::Plan { stall_time, .. } = job.kind {
                    tracing::warn!(object = %job.object, "a repair moved nothing for {stall_time} s");
                }
                job.blamed = job.pending.iter().copied().collect();
                let probes = job.blamed.iter().copied().map(Action::Probe);
                self.actions.decided.extend(probes);
                self.orders().cancel(id);
            }
            Some(job) => job.pending.clear(),
            None => {}
        }
        self.end_if_done(id);
    }

    /// Counts a newcomer's fragment, if it is the one that was ordered and is still wanted. The
    /// newcomer has verified it, so in a move the old file can go.
    fn count_stored(&mut self, id: JobId, node: NodeId, holding: Holding) {
        // A salvaged fragment is reported twice, by the gateway and by its node.
        let counted = self.placements.counts(node, holding);
        let job = self.jobs.get(id);
        let moved = job.and_then(|job| job.moved.filter(|_| !job.cancelled));
        let moved = moved.filter(|&(from, file)| self.placements.counts(from, file));
        if (counted || self.fragments().may_count_for(moved, node, holding))
            && let Some(job) = self.jobs.get_mut(id)
            && let Some(newcomer) = job.newcomers.get_mut(&node)
            && let Some(object) = self.placements.get(job.object)
            && (holding.object, holding.index) == (job.object, newcomer.held.index)
            && holding.tag == object.tag(&newcomer.held)
        {
            newcomer.stored = true;
            let listed = matches!(job.kind, JobKind::Plan { listed: true, .. });
            let fragment = self.members.new_file(node, holding, listed);
            let held = newcomer.held.clone();
            self.slots().fill(node, fragment, held, Check::Passed);
            if let Some((from, file)) = moved {
                self.fragments().delete(from, file);
            }
        } else {
            self.fragments().reconcile_stored(node, holding);
        }
    }

    fn fail(&mut self, id: JobId, node: NodeId, failure: &Failure) {
        if let Failure::Storage(_) = failure {
            self.fragments().start_cooldown(node);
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
                self.actions.send(helper, Instruction::Check(object));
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
        self.orders().cancel(id);
    }

    /// A move has failed. It is tried again later, without these nodes if that can be done.
    fn shun(&mut self, nodes: &[NodeId]) {
        let until = self.now + self.settings.fault_memory();
        for &node in nodes {
            self.timers.set(Timer::Shunned(node), until);
        }
        self.sweeps.reconsider();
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
        self.sweeps.reconsider();
        self.sweeps.due = true;
        let object = self.placements.get(job.object);
        match attempt {
            Some(attempt) => self.actions.note(self.now, object, attempt),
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
        repair.back_off(self.now, self.settings);
    }
}
