//! Which objects need attention. With these sets, no event has to look at the whole catalog.

use std::collections::{BTreeSet, HashMap};

use planaria_coding::ObjectId;
use planaria_protocol::NodeId;

/// A repair's place in the queue. The least goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// It makes the fragments that a put lacks, and a user waits for it.
    Put,
    /// Its object can bear so many more departures.
    Margin(usize),
}

#[derive(Default)]
pub(crate) struct RepairQueue {
    to_review: BTreeSet<ObjectId>,
    /// If the loss of one zone would end some degraded objects, and no repair can prevent that: the
    /// room that the largest of their fragments needs.
    pub(crate) exposed_bytes: Option<u64>,
    /// Objects whose repair is due, and for which there is no newcomer.
    waiting: BTreeSet<ObjectId>,
    /// Objects whose repair is due.
    ready: BTreeSet<(Urgency, ObjectId)>,
    urgencies: HashMap<ObjectId, Urgency>,
    /// Objects whose repair waits for a slow node. They are out of the way of all others.
    parked: HashMap<NodeId, BTreeSet<ObjectId>>,
    wake_up: bool,
}

impl RepairQueue {
    pub(crate) fn review(&mut self, id: ObjectId) {
        self.to_review.insert(id);
    }

    pub(crate) fn review_all(&mut self, ids: impl Iterator<Item = ObjectId>) {
        self.to_review.extend(ids);
    }

    pub(crate) fn review_waiting(&mut self, pick: impl Fn(&&ObjectId) -> bool) {
        self.to_review.extend(self.waiting.iter().filter(pick));
    }

    pub(crate) fn next_to_review(&self) -> Option<ObjectId> {
        self.to_review.first().copied()
    }

    pub(crate) fn start_review(&mut self, id: ObjectId) {
        self.to_review.remove(&id);
    }

    pub(crate) fn push(&mut self, id: ObjectId, urgency: Urgency) {
        self.dequeue(id);
        self.ready.insert((urgency, id));
        self.urgencies.insert(id, urgency);
        self.wake_up();
    }

    /// The ready objects, the most urgent first.
    pub(crate) fn ready(&self) -> impl Iterator<Item = (Urgency, ObjectId)> {
        self.ready.iter().copied()
    }

    pub(crate) fn wait(&mut self, id: ObjectId) {
        self.waiting.insert(id);
    }

    pub(crate) fn park(&mut self, id: ObjectId, behind: NodeId) {
        self.parked.entry(behind).or_default().insert(id);
    }

    /// One of the node's jobs has ended.
    pub(crate) fn unpark(&mut self, node: NodeId) {
        self.to_review
            .extend(self.parked.remove(&node).into_iter().flatten());
    }

    pub(crate) fn is_waiting(&self, id: ObjectId) -> bool {
        self.waiting.contains(&id)
    }

    /// Leaves the object neither ready nor waiting.
    pub(crate) fn dequeue(&mut self, id: ObjectId) {
        if let Some(urgency) = self.urgencies.remove(&id) {
            self.ready.remove(&(urgency, id));
        }
        self.waiting.remove(&id);
    }

    /// Notes that some ready repair may be able to start now.
    pub(crate) fn wake_up(&mut self) {
        self.wake_up = true;
    }

    pub(crate) fn take_wake_up(&mut self) -> bool {
        std::mem::take(&mut self.wake_up)
    }
}
