//! Starting the repairs that are due: as a plan that nodes run, or as a salvage by the gateway.

use hashbrown::HashMap;
use planaria_coding::{FragmentIndex, Held, Method, ObjectId, Plan};
use planaria_wire::message::{JobId, Role};
use planaria_wire::{Contact, NodeId, Protocol};

use super::orders::{Sites, orders};
use crate::machine::messages::{Action, PlanRequest, Salvage};
use crate::machine::state::Machine;
use crate::machine::state::jobs::{Job, JobKind};
use crate::machine::state::object::{Object, Salvaging, Standing};
use crate::machine::state::timers::Timer;

/// How far down the queue to look for a repair whose nodes are free. Looking further would cost
/// more than it could start.
const LOOKAHEAD: usize = 64;
/// After this many failures in a row, every other job is a salvage. It needs no link between nodes.
const FAILURES_BEFORE_SALVAGE: u32 = 8;
/// The gateway runs this many salvages at once.
const MAX_SALVAGES: usize = 4;

enum Start {
    Plan(Plan, Sites),
    Salvage(Vec<(FragmentIndex, Contact)>),
}

/// Why a repair cannot start now.
enum Obstacle {
    /// One of its nodes is in as many jobs as it may be.
    Busy,
    /// It cannot do without this slow node, which has work already.
    Slow(NodeId),
    /// No node can take a fragment.
    NoNewcomer,
    /// Its plan takes long to make, and has to be asked for.
    Unplanned(PlanRequest),
    /// The live fragments allow no plan.
    NoPlan(String),
}

impl Machine {
    /// Starts what the limits allow, the objects nearest loss first.
    pub(crate) fn launch_ready(&mut self) {
        let first: Vec<_> = self.queue.ready().take(LOOKAHEAD).collect();
        // An object that has to wait reserves a place on each of its holders, which no safer object
        // may take. Otherwise safer objects could keep one or another of them busy for ever.
        let mut reserved: HashMap<NodeId, usize> = HashMap::new();
        let safest = first.last().map_or(0, |&(margin, _)| margin);
        for (margin, id) in first {
            if self.jobs.repairs() >= self.settings.max_repairs {
                return;
            }
            let Some(object) = self.placements.get(id) else {
                continue;
            };
            let is_busy = |node| {
                let reserved = reserved.get(&node).is_some_and(|&by| by < margin);
                let places = self
                    .settings
                    .max_repairs_per_node
                    .saturating_sub(reserved.into());
                self.jobs.repairs_on(node) >= places.max(1)
            };
            let (prepared, standing) = (self.prepare(object, is_busy), object.standing);
            let cannot_ask =
                matches!(prepared, Err(Obstacle::Unplanned(_))) && self.plans.is_full();
            if cannot_ask || matches!(prepared, Err(Obstacle::Busy)) {
                if margin < safest {
                    for slot in self.placements.live_slots(object) {
                        reserved.entry(slot.node).or_insert(margin);
                    }
                }
                continue;
            }
            let job = self.next_job(object);
            self.queue.dequeue(id);
            self.queue.wake_up();
            if let Err(Obstacle::Unplanned(request)) = prepared {
                let is_new = self.plans.ask(id);
                self.actions.extend(is_new.then_some(Action::Plan(request)));
                continue;
            }
            self.plans.discard(id);
            if let Some(object) = self.placements.get_mut(id) {
                object.plans = object.plans.wrapping_add(1);
            }
            match prepared {
                Ok(Start::Plan(plan, sites)) => self.launch_plan(id, job, &plan, &sites),
                Ok(Start::Salvage(targets)) => self.launch_salvage(id, job, targets),
                Err(Obstacle::Slow(node)) => self.queue.park(id, node),
                Err(Obstacle::NoPlan(reason)) => {
                    tracing::warn!(object = %id, "cannot plan a repair: {reason}");
                    self.back_off(id);
                }
                Err(_) if standing == Standing::Staged => self.fail_incomplete_put(id),
                Err(_) => self.queue.wait(id),
            }
            self.tally(id);
        }
    }

    /// A plan has been made. It is used if its repair still needs just that.
    pub(crate) fn take_plan(&mut self, request: PlanRequest, plan: Result<Plan, String>) {
        self.queue.review(request.object);
        self.queue.wake_up();
        self.plans.answer(request, plan);
    }

    fn plan(&self, request: PlanRequest) -> Result<Plan, Obstacle> {
        let plan = match self.settings.plans_apart && !request.code.is_exact() {
            true => (self.plans.get(&request).cloned()).ok_or(Obstacle::Unplanned(request))?,
            false => request.plan(),
        };
        plan.map_err(Obstacle::NoPlan)
    }

    fn prepare(
        &self,
        object: &Object,
        is_busy: impl Fn(NodeId) -> bool,
    ) -> Result<Start, Obstacle> {
        let (id, k) = (object.id(), object.params().k());
        let repair = object.repair.as_deref();
        let repair = repair.ok_or_else(|| Obstacle::NoPlan("no repair is due".into()))?;
        let available = |node| match node {
            _ if self.jobs.repairs_on(node) == 0 => Ok(()),
            _ if self.is_overloaded(node, object.fragment_bytes()) => Err(Obstacle::Slow(node)),
            _ if is_busy(node) => Err(Obstacle::Busy),
            _ => Ok(()),
        };
        let (helpers, method) = self.helpers(object, repair, &is_busy);
        let used = if method == Method::Reconstruct {
            k
        } else {
            helpers.len()
        };
        helpers
            .iter()
            .take(used)
            .try_for_each(|slot| available(slot.node))?;

        let due = |&index: &FragmentIndex| self.clocks.rings(id, index) <= self.now;
        let newcomers = self.newcomers(object, repair, object.vacancies().filter(due).collect());
        if newcomers.is_empty() {
            return Err(Obstacle::NoNewcomer);
        }
        newcomers
            .iter()
            .try_for_each(|(_, node)| available(node.id))?;
        let stuck = repair.failures >= FAILURES_BEFORE_SALVAGE
            && repair.failures % 2 == 0
            && (newcomers.iter()).all(|(_, node)| self.members.protocol(node.id) != Protocol::V1);
        if object.live() < k || stuck {
            let may_start = self.jobs.salvages() < MAX_SALVAGES;
            return may_start
                .then_some(Start::Salvage(newcomers))
                .ok_or(Obstacle::Busy);
        }

        let plan = self.plan(PlanRequest {
            object: id,
            job: self.next_job(object),
            code: object.manifest.code.clone(),
            live: helpers.iter().map(|slot| slot.held()).collect(),
            missing: newcomers.iter().map(|&(index, _)| index).collect(),
            method,
        })?;
        let helping = helpers.iter().filter_map(|slot| {
            let role = Role::Helper(object.holding(slot)?);
            Some((slot.index, (self.members.contact(slot.node)?, role)))
        });
        let manifest = object.manifest.unpack();
        let receive = |(index, node)| (index, (node, Role::Newcomer(manifest.clone())));
        let sites: Sites = helping.chain(newcomers.into_iter().map(receive)).collect();
        // A functional reconstruction may read other fragments than the first k.
        plan.helpers()
            .try_for_each(|index| available(sites[&index].0.id))?;
        Ok(Start::Plan(plan, sites))
    }

    fn launch_plan(&mut self, id: ObjectId, job: JobId, plan: &Plan, sites: &Sites) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        object.job = Some(job);
        let failures = object.repair.as_ref().map_or(0, |repair| repair.failures);
        let (stall_time, listed) = (self.settings.stall_time(failures), object.is_listed());
        let orders = orders(&object.manifest, job, plan, sites);
        let newcomers = plan
            .restored()
            .map(|held| (sites[&held.index].0.id, held.clone()));
        let kind = JobKind::Plan { stall_time, listed };
        let mut started = Job::new(id, kind, orders.keys().copied().collect(), newcomers);
        started.regenerations = plan.regenerations();
        started.reconstructions = plan.reconstructions();
        self.timers
            .set(Timer::Lag(job), self.now + self.settings.lag_time());
        self.start_job(job, started, orders);
    }

    fn launch_salvage(&mut self, id: ObjectId, job: JobId, targets: Vec<(FragmentIndex, Contact)>) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        (object.job, object.salvaging) = (Some(job), Salvaging::Trying);
        let nodes = targets.iter().map(|(_, node)| node.id).collect();
        let newcomers = targets
            .iter()
            .map(|&(index, node)| (node.id, Held::original(index)));
        let mut started = Job::new(id, JobKind::Salvage, nodes, newcomers);
        started.reconstructions = targets.len();
        self.jobs.start(job, started);
        let manifest = object.manifest.unpack();
        tracing::info!(object = ?manifest.name(), "salvaging through the gateway");
        self.actions.push(Action::Salvage(Salvage {
            job,
            manifest,
            targets,
        }));
    }
}
