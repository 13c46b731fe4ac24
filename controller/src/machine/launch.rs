//! Turning a repair that is due into a plan, and the plan into each node's order.

use std::collections::BTreeMap;

use planaria_coding::{FragmentIndex, Held, Input, Method, ObjectId, Plan};
use planaria_wire::message::{Command, JobId, Order, Role};
use planaria_wire::{Contact, NodeId};

use super::jobs::Job;
use super::members::rank;
use super::object::{Object, Repair, Standing};
use super::timers::Timer;
use super::{Machine, PutError};

/// How far down the queue to look for a repair whose nodes are free. Looking further would cost
/// more than it could start.
const LOOKAHEAD: usize = 64;

/// A newcomer with this much blame no longer shares an attempt with others, since its failure
/// would undo theirs.
const TOO_MUCH_BLAME: u32 = 2;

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
    pub(super) fn launch_ready(&mut self) {
        let first: Vec<_> = self.ready.iter().take(LOOKAHEAD).copied().collect();
        // A safer object does not overtake one whose nodes are busy, or it could keep them so.
        let mut blocked = usize::MAX;
        for (margin, id) in first {
            if self.jobs.len() >= self.settings.max_repairs || margin > blocked {
                return;
            }
            let Some(object) = self.objects.get(&id) else {
                continue;
            };
            let Some(repair) = &object.repair else {
                continue;
            };
            let job = JobId(u64::from_le_bytes(self.derive(id.as_bytes(), object.plans)));
            let prepared = self.prepare(object, repair, job);
            if let Err(Obstacle::Busy) = prepared {
                blocked = margin;
                continue;
            }
            let Some(object) = self.objects.get_mut(&id) else {
                continue;
            };
            object.plans += 1;
            self.ready
                .remove(&(object.queued.take().unwrap_or_default(), id));
            self.may_launch = true;
            match prepared {
                Ok((plan, sites)) => self.launch(id, job, &plan, &sites),
                Err(Obstacle::NoPlan(reason)) => {
                    tracing::warn!(object = %id, "cannot plan a repair: {reason}");
                    self.back_off(id);
                }
                Err(_) if object.standing == Standing::Staged => {
                    let (stored, n) = (object.live(), object.params().n());
                    self.fail_put(id, PutError::Incomplete { stored, n });
                }
                Err(_) => drop(self.waiting.insert(id)),
            }
        }
    }

    fn prepare(
        &self,
        object: &Object,
        repair: &Repair,
        job: JobId,
    ) -> Result<(Plan, Sites), Obstacle> {
        let limit = self.settings.max_repairs_per_node;
        let busy = |node| {
            self.members
                .get(&node)
                .is_some_and(|member| member.jobs.len() >= limit)
        };
        if object.live_slots().any(|(_, slot)| busy(slot.node)) {
            return Err(Obstacle::Busy);
        }
        let mut missing: Vec<_> = object
            .vacancies()
            .filter(|&i| repair.due(i) <= self.now)
            .collect();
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
            let contact = self.contact(object.slot(index)?.node)?;
            Some((index, (contact, Role::Helper(object.holding(index)?))))
        });
        let role = Role::Newcomer(object.manifest.clone());
        let receiving = missing
            .into_iter()
            .zip(newcomers.into_iter().map(|c| (c, role.clone())));
        Ok((plan, helping.chain(receiving).collect()))
    }

    /// Up to `wanted` nodes that hold nothing of the object and can take a fragment.
    fn newcomers(&self, object: &Object, repair: &Repair, wanted: usize) -> Vec<Contact> {
        let (id, bytes) = (object.manifest.id(), object.fragment_bytes());
        let mut newcomers = self.choose_nodes(id, bytes, wanted, |node, member| {
            let holds = member.holds.contains(&id) || member.asked.contains(&id);
            (!holds && !self.is_resting(node)).then(|| repair.blame_of(node))
        });
        let sound = newcomers.partition_point(|node| repair.blame_of(node.id) < TOO_MUCH_BLAME);
        newcomers.truncate(sound.max(1));
        newcomers
    }

    fn launch(&mut self, id: ObjectId, job: JobId, plan: &Plan, sites: &Sites) {
        let Some(object) = self.objects.get_mut(&id) else {
            return;
        };
        object.job = Some(job);
        let failures = object.repair.as_ref().map_or(0, |repair| repair.failures);
        let orders = orders(object, job, plan, sites);
        let stores = plan
            .steps()
            .iter()
            .filter_map(|step| Some((sites[&step.site].0.id, step.store.as_ref()?.held.clone())));
        let stall_time = self.settings.stall_time(failures);
        self.jobs.insert(
            job,
            Job::new(id, plan, orders.keys().copied(), stores, stall_time),
        );
        self.timers.set(Timer::Stall(job), self.now + stall_time);
        for (node, order) in orders {
            self.members.entry(node).or_default().jobs.insert(job);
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
    live.sort_by_key(|(_, slot)| repair.blame_of(slot.node));
    let trusted = live.partition_point(|(_, slot)| repair.blame_of(slot.node) == 0);
    let method = if trusted == live.len() || trusted >= object.params().d() {
        live.truncate(trusted);
        Method::Scheme
    } else {
        let lot = |node| rank(&job.0.to_le_bytes(), node);
        live.sort_by_key(|(_, slot)| (repair.blame_of(slot.node), lot(slot.node)));
        Method::Reconstruct
    };
    (
        live.into_iter()
            .map(|(index, slot)| slot.held(index))
            .collect(),
        method,
    )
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
