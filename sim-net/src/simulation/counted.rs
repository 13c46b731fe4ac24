//! The world of the simulated back end: fragments have no bytes, and a repair's are only counted.

use std::collections::BTreeSet;
use std::convert::Infallible;

use planaria_coding::{FragmentHeader, Input, Manifest, ObjectId};
use planaria_protocol::{Failure, Holding, Instruction, NodeId, Notice, Order, Role};

use super::cluster::{Cluster, Number, World};

/// Nothing takes time and nothing fails, as for daemons under the warp clock.
pub(crate) struct Counted;

impl World for Counted {
    type Host = ();
    type Body = ();
    type Link = ();
    type Step = Infallible;

    fn work(cluster: &mut Cluster<Self>, at: Number, instruction: Instruction) {
        match instruction {
            Instruction::Run(order) => cluster.run_order(at, &order, true),
            Instruction::RunUnlisted(order) => cluster.run_order(at, &order, false),
            Instruction::Check(object) => {
                if let Some(file) = cluster.nodes[&at].store.get(&object) {
                    cluster.notify(at, Notice::Verified(file.fragment.holding));
                }
            }
            _ => {}
        }
    }

    fn take_own(_: &mut Cluster<Self>, step: Infallible) {
        match step {}
    }
}

impl Cluster<Counted> {
    /// How many different fragments of a version the running nodes really hold.
    pub(crate) fn fragments_held(&self, id: ObjectId) -> usize {
        let running = self.nodes.values().filter(|node| node.running);
        let files = running.filter_map(|node| node.store.get(&id));
        BTreeSet::from_iter(files.map(|file| file.header.held.index)).len()
    }

    pub(crate) fn id_of(&self, at: Number) -> NodeId {
        self.nodes[&at].contact.id
    }

    /// Has a node follow an order that was held back.
    pub(crate) fn release(&mut self, node: NodeId, order: &Order) {
        if let Some(&at) = self.joined.get(&node) {
            self.run_order(at, order, true);
        }
    }

    fn run_order(&mut self, at: Number, order: &Order, listed: bool) {
        let (received, result) = match self.follow(at, order, listed) {
            Ok((received, stored)) => (received, Ok(stored)),
            Err(failure) => (0, Err(failure)),
        };
        let finished = Notice::Finished {
            job: order.job,
            received,
            result,
        };
        self.notify(at, finished);
    }

    /// What the node receives, and the fragment that it stores.
    fn follow(
        &mut self,
        at: Number,
        order: &Order,
        listed: bool,
    ) -> Result<(u64, Option<Holding>), Failure> {
        let manifest = match &order.role {
            Role::Helper(holding) => {
                let file = self.nodes[&at].file(*holding);
                return file.map(|_| (0, None)).ok_or(Failure::Unreadable);
            }
            Role::Newcomer(manifest) => manifest,
        };
        let received = pulled_bytes(order, manifest)?;
        let store = order.steps.iter().find_map(|(_, step)| step.store.as_ref());
        let header = store.map(|store| FragmentHeader {
            manifest: manifest.clone(),
            held: store.held.clone(),
        });
        let stored = header.map(|header| self.commit(at, header, (), listed));
        Ok((received, stored.transpose()?))
    }
}

/// The size of all that an order has its node pull from others.
pub(super) fn pulled_bytes(order: &Order, manifest: &Manifest) -> Result<u64, Failure> {
    Ok(pull_sizes(order, manifest)?.iter().sum())
}

/// The size of each of an order's pulls.
pub(crate) fn pull_sizes(order: &Order, manifest: &Manifest) -> Result<Vec<u64>, Failure> {
    let mut inputs = Vec::new();
    for (_, step) in &order.steps {
        let sizes = step.op.input_bytes(&order.code, manifest.size());
        let sizes = sizes.map_err(|error| Failure::Refused(error.to_string()))?;
        inputs.extend(step.inputs.iter().zip(sizes));
    }
    let size = |&(port, _): &_| {
        let input = inputs
            .iter()
            .find(|(input, _)| **input == Input::Output(port));
        let unused = || Failure::Refused("no step takes what is pulled".into());
        input.map(|&(_, bytes)| bytes).ok_or_else(unused)
    };
    order.pulls.iter().map(size).collect()
}
