//! Finding the nodes that are slow, and taking repairs away from them.

use planaria_protocol::{JobId, NodeId};
use tracing::warn;

use super::Speeds;
use super::sources::sources;
use crate::machine::messages::Action;

impl Speeds<'_> {
    pub(crate) fn note_measured(&mut self, node: NodeId, bytes_per_second: f64) {
        if self.members.session(node).is_none() || !bytes_per_second.is_finite() {
            return;
        }
        self.slow_nodes
            .set_measured(node, bytes_per_second, self.now);
        self.revise();
        for slow in self.slow_nodes.all() {
            for job in self.jobs.on(slow).clone() {
                if self.is_better_without(job, slow) {
                    self.orders().cancel(job);
                }
            }
        }
    }

    pub(crate) fn revise(&mut self) {
        let before = self.slow_nodes.all();
        let since = self.now - self.settings.speed_memory();
        self.slow_nodes.revise(self.members.connected(), since);
        for node in self.slow_nodes.all() {
            let problem = self.node_health().problem(node);
            if let Some(problem) = problem.filter(|_| !before.contains(&node)) {
                warn!(%node, "node is slow: {problem}");
            }
        }
    }

    /// A job is taking long. Every stream of a plan moves at the pace of its slowest node, so only
    /// reading from each helper apart shows which that is.
    pub(crate) fn measure_helpers(&mut self, id: JobId) {
        let job = self.jobs.get(id).filter(|job| !job.cancelled);
        let Some((job, object)) = job.and_then(|j| Some((j, self.placements.get(j.object)?)))
        else {
            return;
        };
        let since = self.now - self.settings.return_time();
        let sources = sources(self.placements, self.members, job.object);
        for source in sources.into_iter().filter(|source| !source.last_resort) {
            let node = source.contact.id;
            if job.nodes.contains(&node) && !self.slow_nodes.is_known(node, since) {
                let manifest = object.manifest.expand();
                self.actions.push(Action::Measure(manifest, source));
            }
        }
    }

    /// Whether the job should start again without this helper. That happens at most once in a row,
    /// so that a repair that has to use the node does end.
    fn is_better_without(&self, job: JobId, node: NodeId) -> bool {
        let job = self.jobs.get(job);
        let object = job.and_then(|job| self.placements.get(job.object));
        object.is_some_and(|object| {
            let slow = |node| self.slow_nodes.is_slow_for(node, object.fragment_bytes());
            let holders = || self.placements.live_slots(object).map(|slot| slot.node);
            holders().any(|holder| holder == node)
                && slow(node)
                && holders().filter(|&holder| !slow(holder)).count() >= object.params().k()
                && object.repair.as_ref().is_some_and(|r| r.failures == 0)
        })
    }
}
