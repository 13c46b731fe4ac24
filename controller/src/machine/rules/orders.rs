//! Each node's order for a repair or a move.

use std::collections::BTreeMap;
use std::num::NonZeroU8;

use planaria_coding::{FragmentIndex, Held, Input, Op, Plan, Port, Step, Store};
use planaria_wire::message::{Holding, JobId, Order, Role};
use planaria_wire::{Contact, NodeId};

use crate::machine::state::packed::PackedManifest;

/// The node that plays each fragment's part in a plan.
pub(super) type Sites = BTreeMap<FragmentIndex, (Contact, Role)>;

/// Gives each node its own steps, and names the peers at the far end of each edge that leaves it.
pub(super) fn orders(
    manifest: &PackedManifest,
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
            orders
                .entry(there.id)
                .and_modify(|order| order.serves.push((port, here.id)));
        }
    }
    orders
}

/// The orders by which one node sends another a copy of its fragment.
pub(super) fn move_orders(
    manifest: &PackedManifest,
    job: JobId,
    (from, holding, held): (Contact, Holding, Held),
    to: Contact,
) -> BTreeMap<NodeId, Order> {
    let (site, port) = (held.index, Port { step: 0, port: 0 });
    let order = |role, number, input, store| Order {
        job,
        code: (*manifest.code).clone(),
        stripes: manifest.code.stripes(manifest.size),
        batch: NonZeroU8::MIN,
        role,
        steps: vec![(
            number,
            Step {
                site,
                inputs: vec![input],
                op: Op::pass(),
                store,
            },
        )],
        pulls: Vec::new(),
        serves: Vec::new(),
    };
    let mut send = order(Role::Helper(holding), 0, Input::Fragment, None);
    send.serves.push((port, to.id));
    let (role, store) = (Role::Newcomer(manifest.unpack()), Store { port: 0, held });
    let mut receive = order(role, 1, Input::Output(port), Some(store));
    receive.pulls.push((port, from));
    BTreeMap::from([(from.id, send), (to.id, receive)])
}
