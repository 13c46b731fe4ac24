//! The repair plans that are made apart from the machine, since they take long.

use std::collections::{HashSet, VecDeque};

use planaria_coding::{ObjectId, Plan};

use crate::machine::messages::PlanRequest;

/// The most plans that are being made at once.
const MAX_PENDING: usize = 4;
/// The most that wait for their nodes to be free. It is more than are looked at in the queue.
const MAX_READY: usize = 128;

#[derive(Default)]
pub(crate) struct Plans {
    pending: HashSet<ObjectId>,
    ready: VecDeque<(PlanRequest, Result<Plan, String>)>,
}

impl Plans {
    /// The answer to this very request, if it has come.
    pub(crate) fn get(&self, request: &PlanRequest) -> Option<&Result<Plan, String>> {
        let found = self.ready.iter().find(|(asked, _)| asked == request);
        found.map(|(_, plan)| plan)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.pending.len() >= MAX_PENDING
    }

    /// Notes that a plan for this object is wanted. False if one is being made already.
    pub(crate) fn ask(&mut self, object: ObjectId) -> bool {
        self.pending.insert(object)
    }

    pub(crate) fn answer(&mut self, request: PlanRequest, plan: Result<Plan, String>) {
        self.pending.remove(&request.object);
        self.discard(request.object);
        if self.ready.len() == MAX_READY {
            self.ready.pop_front();
        }
        self.ready.push_back((request, plan));
    }

    pub(crate) fn discard(&mut self, object: ObjectId) {
        self.ready.retain(|(asked, _)| asked.object != object);
    }
}
