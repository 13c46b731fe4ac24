//! Following a job from its orders to its last report, and blaming those who may have failed it.

use planaria_coding::ObjectId;
use planaria_wire::NodeId;
use planaria_wire::message::{Command, Failure, Holding, JobId};

use crate::machine::state::Machine;
use crate::machine::state::timers::Timer;

impl Machine {
    pub(crate) fn progress(&mut self, id: JobId, node: NodeId, received: u64) {
        if let Some(job) = self.jobs.get_mut(id).filter(|j| j.pending.contains(&node)) {
            if let Some(newcomer) = job.newcomers.get_mut(&node) {
                newcomer.received = newcomer.received.max(received);
            }
            if !job.cancelled {
                self.timers.set(Timer::Stall(id), self.now + job.stall_time);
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
            Ok(Some(holding)) => self.reconcile(node, holding),
            Err(failure) if expected => self.fail(id, node, &failure),
            _ => {}
        }
        self.end_if_done(id);
    }

    /// A node has lost its session, and with it whatever it had yet to send.
    pub(super) fn drop_out(&mut self, id: JobId, node: NodeId) {
        if let Some(job) = self.jobs.get_mut(id) {
            job.pending.remove(&node);
            // The broken stream that some peer reported first is explained now.
            if job.blamed.len() == 2 && job.blamed.contains(&node) {
                job.blamed.clear();
            }
        }
        self.cancel(id);
        self.end_if_done(id);
    }

    pub(crate) fn time_out(&mut self, id: JobId) {
        match self.jobs.get_mut(id) {
            Some(job) if !job.cancelled => {
                let (object, seconds) = (job.object, job.stall_time);
                tracing::warn!(%object, "a repair moved nothing for {seconds} s");
                job.blamed = job.pending.iter().copied().collect();
                self.cancel(id);
            }
            Some(job) => job.pending.clear(),
            None => {}
        }
        self.end_if_done(id);
    }

    /// Tells everyone to stop. The job lasts until they have said what they received.
    pub(super) fn cancel(&mut self, id: JobId) {
        if let Some(job) = self.jobs.get_mut(id).filter(|job| !job.cancelled) {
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

    /// Counts a newcomer's fragment, if it is the one that was ordered and is still wanted.
    fn count_stored(&mut self, id: JobId, node: NodeId, holding: Holding) {
        if self.may_count(node, holding)
            && let Some(job) = self.jobs.get_mut(id)
            && let Some(newcomer) = job.newcomers.get_mut(&node)
            && let Some(object) = self.placements.get(job.object)
            && (holding.object, holding.index) == (job.object, newcomer.held.index)
            && holding.tag == object.tag(&newcomer.held)
        {
            newcomer.stored = true;
            let held = newcomer.held.clone();
            self.fill(holding.object, node, held, holding.copy);
        } else {
            self.reconcile(node, holding);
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
        }
        self.cancel(id);
    }

    fn end_if_done(&mut self, id: JobId) {
        let Some((job, attempt)) = self.jobs.end_if_done(id) else {
            return;
        };
        self.timers.clear(Timer::Stall(id));
        self.queue.wake_up();
        self.queue.review(job.object);
        self.note(job.object, attempt);
        let Some(object) = self.placements.get_mut(job.object) else {
            return;
        };
        object.job = None;
        let Some(repair) = &mut object.repair else {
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
