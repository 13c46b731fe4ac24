//! Starting the repairs that are due: as a plan that nodes run, or as a salvage by the gateway.

use hashbrown::HashMap;
use planaria_coding::{FragmentIndex, Held, ObjectId, Plan};
use planaria_protocol::{Contact, JobId, NodeId};

use super::Launcher;
use super::orders::{Sites, repair_orders};
use super::planner::{Obstacle, Start};
use crate::machine::messages::{Action, PlanRequest, Salvage};
use crate::machine::state::jobs::{Job, JobKind};
use crate::machine::state::object::{Salvaging, Standing};
use crate::machine::state::queue::Urgency;
use crate::machine::state::timers::Timer;

/// How far down the queue to look for a repair whose nodes are free. Looking further would cost
/// more than it could start.
pub(crate) const LOOKAHEAD: usize = 64;
/// Jobs that puts wait for may pass the limits on repairs by so many, overall and on each node. A place
/// that a large repair holds may not come free for minutes.
const PLACES_FOR_PUTS: usize = 8;
/// A node refuses an order that would have it in more jobs than these.
const MAX_JOBS_ON_NODE: usize = 64;

impl Launcher<'_> {
    /// Starts what the limits allow, what puts wait for first, and then the objects nearest loss.
    pub(crate) fn launch_ready(&mut self) {
        let first: Vec<_> = self.queue.ready().take(LOOKAHEAD).collect();
        // An object that has to wait reserves a place on each of its holders, which no safer object
        // may take. Otherwise safer objects could keep one or another of them busy for ever.
        let mut reserved: HashMap<NodeId, Urgency> = HashMap::new();
        let safest = first.last().map(|&(urgency, _)| urgency);
        for (urgency, id) in first {
            let extra = match urgency {
                Urgency::Put => PLACES_FOR_PUTS,
                Urgency::Margin(_) => 0,
            };
            if self.jobs.repairs() >= self.settings.max_repairs.saturating_add(extra) {
                return;
            }
            let Some(object) = self.placements.get(id) else {
                continue;
            };
            if self.stale.contains(self.placements, id) {
                self.queue.review(id);
                self.queue.wake_up();
                continue;
            }
            let is_busy = |node| {
                let reserved = reserved.get(&node).is_some_and(|&by| by < urgency);
                let usual = self.settings.max_repairs_per_node;
                let extra = extra.min(MAX_JOBS_ON_NODE.saturating_sub(usual));
                let places = (usual + extra).saturating_sub(reserved.into());
                self.jobs.repairs_on(node) >= places.max(1)
            };
            let (prepared, standing) = (self.planner().prepare(object, is_busy), object.standing);
            let cannot_ask =
                matches!(prepared, Err(Obstacle::Unplanned(_))) && self.plans.is_full();
            if cannot_ask || matches!(prepared, Err(Obstacle::Busy)) {
                if Some(urgency) < safest {
                    for slot in self.placements.live_slots(object) {
                        reserved.entry(slot.node).or_insert(urgency);
                    }
                }
                continue;
            }
            let job = object.next_job(self.settings);
            self.queue.dequeue(id);
            self.queue.wake_up();
            if let Err(Obstacle::Unplanned(request)) = prepared {
                if self.plans.ask(id) {
                    self.actions.push(Action::Plan(request));
                }
                continue;
            }
            self.plans.discard(id);
            if let Some(object) = self.placements.get_mut(id) {
                object.attempts = object.attempts.wrapping_add(1);
            }
            match prepared {
                Ok(Start::Plan(plan, sites)) => self.launch_plan(id, job, &plan, &sites),
                Ok(Start::Salvage(targets)) => self.launch_salvage(id, job, targets),
                Err(Obstacle::Slow(node)) => self.queue.park(id, node),
                Err(Obstacle::NoPlan(reason)) => {
                    tracing::warn!(object = %id, "cannot plan a repair: {reason}");
                    let object = self.placements.get_mut(id);
                    if let Some(repair) = object.and_then(|it| it.repair.as_mut()) {
                        repair.back_off(self.now, self.settings);
                        self.queue.review(id);
                    }
                }
                Err(_) if standing == Standing::Staged => self.puts().fail_incomplete(id),
                Err(_) => self.queue.wait(id),
            }
            self.tally().update(id);
        }
    }

    /// A plan has been made. It is used if its repair still needs just that.
    pub(crate) fn take_plan(&mut self, request: PlanRequest, plan: Result<Plan, String>) {
        self.queue.review(request.object);
        self.queue.wake_up();
        self.plans.answer(request, plan);
    }

    fn launch_plan(&mut self, id: ObjectId, job: JobId, plan: &Plan, sites: &Sites) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        object.job = Some(job);
        let failures = object.repair.as_ref().map_or(0, |repair| repair.failures);
        let (stall_time, lag_time) = match self.clocks.models_network() {
            true => (f64::INFINITY, f64::INFINITY),
            false => (self.settings.stall_time(failures), self.settings.lag_time()),
        };
        let listed = object.is_listed();
        let orders = repair_orders(&object.manifest, job, plan, sites);
        let newcomer = |held: &Held| (sites[&held.index].0.id, held.clone());
        let newcomers = plan.restored().map(newcomer);
        let kind = JobKind::Plan { stall_time, listed };
        let mut started = Job::new(id, kind, orders.keys().copied().collect(), newcomers);
        started.regenerations = plan.regenerations();
        started.reconstructions = plan.reconstructions();
        self.timers.set(Timer::Lag(job), self.now + lag_time);
        self.orders().start(job, started, orders);
    }

    fn launch_salvage(&mut self, id: ObjectId, job: JobId, targets: Vec<(FragmentIndex, Contact)>) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        (object.job, object.salvaging) = (Some(job), Salvaging::Trying);
        let nodes = targets.iter().map(|(_, node)| node.id).collect();
        let newcomer = |&(index, node): &(_, Contact)| (node.id, Held::original(index));
        let mut started = Job::new(id, JobKind::Salvage, nodes, targets.iter().map(newcomer));
        started.reconstructions = targets.len();
        self.jobs.start(job, started);
        let manifest = object.manifest.expand();
        tracing::info!(object = ?manifest.name(), "salvaging through the gateway");
        self.actions.push(Action::Salvage(Salvage {
            job,
            manifest,
            targets,
        }));
    }
}
