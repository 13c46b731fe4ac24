//! Turning a repair that is due into a plan, and the plan into each node's order.

use std::collections::BTreeMap;

use planaria_coding::{FragmentIndex, Held, Input, Method, ObjectId, Plan};
use planaria_wire::message::{Command, JobId, Order, Role};
use planaria_wire::{Contact, NodeId};

use super::placement::rank;
use crate::machine::state::Machine;
use crate::machine::state::jobs::{Job, Newcomer};
use crate::machine::state::object::{Object, Repair, Standing};
use crate::machine::state::timers::Timer;

/// How far down the queue to look for a repair whose nodes are free. Looking further would cost
/// more than it could start.
const LOOKAHEAD: usize = 64;

/// Why a repair cannot start now.
enum Obstacle {
    /// One of its nodes is in as many repairs as it may be.
    Busy,
    /// No node can take a fragment.
    NoNewcomer,
    /// The live fragments allow no plan.
    NoPlan(String),
}

/// The node that plays each fragment's part in a plan.
type Sites = BTreeMap<FragmentIndex, (Contact, Role)>;

impl Machine {
    /// Starts what the limits allow, the objects nearest loss first.
    pub(crate) fn launch_ready(&mut self) {
        let first: Vec<_> = self.queue.ready().take(LOOKAHEAD).collect();
        // A safer object does not overtake one whose nodes are busy, or it could keep them so.
        let mut blocked = usize::MAX;
        for (margin, id) in first {
            if self.jobs.len() >= self.settings.max_repairs || margin > blocked {
                return;
            }
            let Some(object) = self.placements.get(id) else {
                continue;
            };
            let job = JobId(u64::from_le_bytes(self.derive(id.as_bytes(), object.plans)));
            let (prepared, standing) = (self.prepare(object, job), object.standing);
            if let Err(Obstacle::Busy) = prepared {
                blocked = margin;
                continue;
            }
            if let Some(object) = self.placements.get_mut(id) {
                object.plans += 1;
            }
            self.queue.dequeue(id);
            self.queue.wake_up();
            match prepared {
                Ok((plan, sites)) => self.launch(id, job, &plan, &sites),
                Err(Obstacle::NoPlan(reason)) => {
                    tracing::warn!(object = %id, "cannot plan a repair: {reason}");
                    self.back_off(id);
                }
                Err(_) if standing == Standing::Staged => self.fail_put(id),
                Err(_) => self.queue.wait(id),
            }
        }
    }

    fn prepare(&self, object: &Object, job: JobId) -> Result<(Plan, Sites), Obstacle> {
        let (id, repair) = (object.manifest.id(), object.repair.as_ref());
        let repair = repair.ok_or_else(|| Obstacle::NoPlan("no repair is due".into()))?;
        let busy = |node| self.jobs.on(node).len() >= self.settings.max_repairs_per_node;
        if object.live_slots().any(|slot| busy(slot.node)) {
            return Err(Obstacle::Busy);
        }
        let due = |&index: &FragmentIndex| self.clocks.rings(id, index) <= self.now;
        let mut missing: Vec<_> = object.vacancies().filter(due).collect();
        let newcomers = self.newcomers(object, repair, missing.len());
        if newcomers.is_empty() {
            return Err(Obstacle::NoNewcomer);
        }
        if newcomers.iter().any(|newcomer| busy(newcomer.id)) {
            return Err(Obstacle::Busy);
        }
        missing.truncate(newcomers.len());

        let (helpers, method) = helpers(object, repair, job);
        let plan = planaria_coding::plan(object.manifest.code(), &helpers, &missing, method, job.0)
            .map_err(|error| Obstacle::NoPlan(error.to_string()))?;
        let helping = helpers.iter().filter_map(|&Held { index, .. }| {
            let slot = object.slot(index)?;
            let role = Role::Helper(object.holding(slot)?);
            Some((index, (self.members.contact(slot.node)?, role)))
        });
        let receive = |contact| (contact, Role::Newcomer(object.manifest.clone()));
        let receiving = missing.into_iter().zip(newcomers.into_iter().map(receive));
        Ok((plan, helping.chain(receiving).collect()))
    }

    fn launch(&mut self, id: ObjectId, job: JobId, plan: &Plan, sites: &Sites) {
        let Some(object) = self.placements.get_mut(id) else {
            return;
        };
        object.job = Some(job);
        let failures = object.repair.as_ref().map_or(0, |repair| repair.failures);
        let stall_time = self.settings.stall_time(failures);
        let orders = orders(object, job, plan, sites);
        let newcomer = |held: &Held| (sites[&held.index].0.id, Newcomer::of(held.clone()));
        let started = Job {
            object: id,
            nodes: orders.keys().copied().collect(),
            pending: orders.keys().copied().collect(),
            newcomers: plan.restored().map(newcomer).collect(),
            regenerations: plan.regenerations(),
            reconstructions: plan.reconstructions(),
            stall_time,
            cancelled: false,
            blamed: Vec::new(),
        };
        self.jobs.start(job, started);
        self.timers.set(Timer::Stall(job), self.now + stall_time);
        for (node, order) in orders {
            self.send(node, Command::Run(Box::new(order)));
        }
    }
}

/// The fragments to repair from, and how.
///
/// A newcomer can tell that it was sent wrong bytes, but not by whom, so every helper of that
/// attempt takes blame. Reconstructing from the k least blamed then closes in on the culprit: it is
/// in every attempt that fails, and each attempt leaves out others that were tied with it. Ties
/// fall differently each time, so that several culprits cannot take turns for ever.
fn helpers(object: &Object, repair: &Repair, job: JobId) -> (Vec<Held>, Method) {
    let mut live: Vec<_> = object.live_slots().collect();
    live.sort_by_key(|slot| repair.blame_of(slot.node));
    let trusted = live.partition_point(|slot| repair.blame_of(slot.node) == 0);
    let method = if trusted == live.len() || trusted >= object.params().d() {
        live.truncate(trusted);
        Method::Scheme
    } else {
        let lot = |node| rank(&job.0.to_le_bytes(), node);
        live.sort_by_key(|slot| (repair.blame_of(slot.node), lot(slot.node)));
        Method::Reconstruct
    };
    (live.iter().map(|slot| slot.held.clone()).collect(), method)
}

/// Gives each node its own steps, and names the peers at the far end of each edge that leaves it.
fn orders(object: &Object, job: JobId, plan: &Plan, sites: &Sites) -> BTreeMap<NodeId, Order> {
    let code = object.manifest.code();
    let (batch, mut orders) = (plan.batch(code), BTreeMap::new());
    for (number, step) in (0..=u16::MAX).zip(plan.steps()) {
        let (here, role) = &sites[&step.site];
        let order = orders.entry(here.id).or_insert_with(|| Order {
            job,
            code: code.clone(),
            stripes: code.stripes(object.manifest.size()),
            batch,
            role: role.clone(),
            steps: Vec::new(),
            pulls: Vec::new(),
            serves: Vec::new(),
        });
        order.steps.push((number, step.clone()));
        let mut served = Vec::new();
        for input in &step.inputs {
            let &Input::Output(port) = input else {
                continue;
            };
            let (there, _) = sites[&plan.steps()[usize::from(port.step)].site];
            if there.id != here.id && !order.pulls.contains(&(port, there)) {
                order.pulls.push((port, there));
                served.push((port, there));
            }
        }
        // Steps come in dependency order, so whoever makes an input has its order already.
        for (port, there) in served {
            orders
                .entry(there.id)
                .and_modify(|order| order.serves.push((port, here.id)));
        }
    }
    orders
}
