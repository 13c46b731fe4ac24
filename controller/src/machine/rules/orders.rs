//! Each node's order for a repair or a move: making it, sending it and cancelling it.

use std::collections::BTreeMap;
use std::num::NonZeroU8;

use planaria_coding::{FragmentIndex, Held, Input, Op, Plan, Port, Step, Store};
use planaria_protocol::{Contact, Holding, Instruction, JobId, NodeId, Order, Role};

use super::Orders;
use crate::machine::state::compact_manifest::CompactManifest;
use crate::machine::state::jobs::{Job, JobKind};
use crate::machine::state::timers::Timer;

/// The node that plays each fragment's part in a plan.
pub(super) type Sites = BTreeMap<FragmentIndex, (Contact, Role)>;

impl Orders<'_> {
    /// Starts a job that nodes carry out.
    pub(super) fn start(&mut self, id: JobId, job: Job, orders: BTreeMap<NodeId, Order>) {
        let JobKind::Plan { stall_time, listed } = job.kind else {
            return;
        };
        self.jobs.start(id, job);
        self.timers.set(Timer::Stall(id), self.now + stall_time);
        for (node, order) in orders {
            let run = match listed || !self.members.features(node).marks_listed {
                true => Instruction::Run(order.into()),
                false => Instruction::RunUnlisted(order.into()),
            };
            self.actions.send(node, run);
        }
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
                self.actions.send(node, Instruction::Cancel(id));
            }
        }
    }
}

/// Gives each node its own steps, and names the peers at the far end of each edge that leaves it.
pub(super) fn repair_orders(
    manifest: &CompactManifest,
    job: JobId,
    plan: &Plan,
    sites: &Sites,
) -> BTreeMap<NodeId, Order> {
    let code = &*manifest.code;
    let (batch, mut orders) = (plan.batch(code), BTreeMap::new());
    for (number, step) in (0..=u16::MAX).zip(plan.steps()) {
        let (here, role) = &sites[&step.site];
        let order = orders.entry(here.id).or_insert_with(|| Order {
            job,
            code: code.clone(),
            stripes: code.stripes(manifest.size),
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
            let maker = orders.entry(there.id);
            maker.and_modify(|order| order.serves.push((port, here.id)));
        }
    }
    orders
}

/// The orders by which one node sends another a copy of its fragment.
pub(super) fn move_orders(
    manifest: &CompactManifest,
    job: JobId,
    (from, holding, held): (Contact, Holding, Held),
    to: Contact,
) -> BTreeMap<NodeId, Order> {
    let (site, port) = (held.index, Port { step: 0, port: 0 });
    let step = |input, store| Step {
        site,
        inputs: vec![input],
        op: Op::pass(),
        store,
    };
    let order = |role, number, input, store| Order {
        job,
        code: (*manifest.code).clone(),
        stripes: manifest.code.stripes(manifest.size),
        batch: NonZeroU8::MIN,
        role,
        steps: vec![(number, step(input, store))],
        pulls: Vec::new(),
        serves: Vec::new(),
    };
    let mut send = order(Role::Helper(holding), 0, Input::Fragment, None);
    send.serves.push((port, to.id));
    let (role, store) = (Role::Newcomer(manifest.expand()), Store { port: 0, held });
    let mut receive = order(role, 1, Input::Output(port), Some(store));
    receive.pulls.push((port, from));
    BTreeMap::from([(from.id, send), (to.id, receive)])
}
