//! Cutting a plan into each node's order.

use std::collections::BTreeMap;

use planaria_coding::{FragmentIndex, Input, Manifest, Plan};
use planaria_wire::message::{JobId, Order, Role};
use planaria_wire::{Contact, NodeId};

/// The node that plays each fragment's part in a plan.
pub(super) type Sites = BTreeMap<FragmentIndex, (Contact, Role)>;

/// Gives each node its own steps, and names the peers at the far end of each edge that leaves it.
pub(super) fn orders(
    manifest: &Manifest,
    job: JobId,
    plan: &Plan,
    sites: &Sites,
) -> BTreeMap<NodeId, Order> {
    let code = manifest.code();
    let (batch, mut orders) = (plan.batch(code), BTreeMap::new());
    for (number, step) in (0..=u16::MAX).zip(plan.steps()) {
        let (here, role) = &sites[&step.site];
        let order = orders.entry(here.id).or_insert_with(|| Order {
            job,
            code: code.clone(),
            stripes: code.stripes(manifest.size()),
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
