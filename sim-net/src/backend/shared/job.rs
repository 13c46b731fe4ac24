//! One attempt at a repair, as the transfers that its orders call for.
//!
//! Real nodes pass an object through a plan in batches of about 1 MiB. So a transfer whose sender
//! must first receive, as a leader must, starts once the first batch has reached that sender, and
//! its last batch waits until all have. For that, it is cut into up to three flows.

use anyhow::{Context, Result};
use planaria_coding::{Input, Manifest};
use planaria_protocol::{NodeId, Order, Role};

use crate::simulation::pull_sizes;

/// The parts of a transfer are its first batch, the batches between, and its last batch.
const FIRST: usize = 0;
const LAST: usize = 2;

#[derive(Default)]
pub(super) struct Job {
    pub(super) orders: Vec<(NodeId, Order)>,
    transfers: Vec<Transfer>,
    unfinished: usize,
    has_stages: bool,
}

/// What one node pulls from another.
struct Transfer {
    /// The places of the sender's order and the receiver's.
    ends: [usize; 2],
    /// The number of the sender's step that makes it.
    step: u16,
    /// How many bytes have arrived at the end of each part.
    marks: [u64; 3],
    received: u64,
    is_flowing: bool,
    /// The transfers that its bytes are made from.
    inputs: Vec<usize>,
}

/// A part of a transfer that can start now.
pub(super) struct Part {
    pub(super) transfer: usize,
    pub(super) ends: [usize; 2],
    pub(super) bytes: u64,
}

impl Job {
    /// Works out the transfers, once all of the orders are there.
    pub(super) fn prepare(&mut self) -> Result<()> {
        // Each order's transfers stand together, in the order of its pulls.
        let mut firsts = Vec::with_capacity(self.orders.len());
        let newcomers = self.orders.iter().filter(|(_, it)| !it.pulls.is_empty());
        self.has_stages = newcomers.clone().any(|(_, order)| !order.serves.is_empty());
        for (receiver, (_, order)) in self.orders.iter().enumerate() {
            firsts.push(self.transfers.len());
            let Role::Newcomer(manifest) = &order.role else {
                continue;
            };
            let shares = match self.has_stages {
                true => shares_before_marks(order, manifest),
                false => [0.0, 0.0],
            };
            for ((port, peer), bytes) in order.pulls.iter().zip(pull_sizes(order, manifest)?) {
                let sender = self.orders.iter().position(|(node, _)| *node == peer.id);
                let [first, between] = shares.map(|share| (share * bytes as f64) as u64);
                self.transfers.push(Transfer {
                    ends: [sender.context("a helper has no order")?, receiver],
                    step: port.step,
                    marks: [first, between, bytes],
                    received: 0,
                    is_flowing: false,
                    inputs: Vec::new(),
                });
            }
        }
        for transfer in self.transfers.iter_mut().filter(|_| self.has_stages) {
            let sender = transfer.ends[0];
            let pulls = pulls_behind(&self.orders[sender].1, transfer.step).into_iter();
            transfer.inputs = pulls.map(|pull| firsts[sender] + pull).collect();
        }
        self.unfinished = self.transfers.iter().filter(|it| !it.is_done()).count();
        Ok(())
    }

    /// The parts that can start now, which from then on count as flowing.
    pub(super) fn start_parts(&mut self) -> Vec<Part> {
        let mut parts = Vec::new();
        for number in 0..self.transfers.len() {
            let transfer = &self.transfers[number];
            let Some(part) = transfer.next_part().filter(|_| !transfer.is_flowing) else {
                continue;
            };
            let has_arrived = |&input: &usize| {
                let input = &self.transfers[input];
                input.received >= input.marks[if part == LAST { LAST } else { FIRST }]
            };
            if transfer.inputs.iter().all(has_arrived) {
                parts.push(Part {
                    transfer: number,
                    ends: transfer.ends,
                    bytes: transfer.marks[part] - transfer.received,
                });
                self.transfers[number].is_flowing = true;
            }
        }
        parts
    }

    /// The part of a transfer that was flowing has arrived whole.
    pub(super) fn end_part(&mut self, number: usize) {
        let transfer = &mut self.transfers[number];
        transfer.received = transfer.marks[transfer.next_part().unwrap_or(LAST)];
        transfer.is_flowing = false;
        self.unfinished -= usize::from(transfer.is_done());
    }

    /// The part of a transfer that was flowing has been stopped after so many bytes.
    pub(super) fn cut_part(&mut self, number: usize, bytes: u64) {
        self.transfers[number].received += bytes;
    }

    pub(super) fn has_stages(&self) -> bool {
        self.has_stages
    }

    pub(super) fn is_done(&self) -> bool {
        self.unfinished == 0
    }

    pub(super) fn includes(&self, node: NodeId) -> bool {
        self.orders.iter().any(|(it, _)| *it == node)
    }

    /// What a node has received in parts that have ended or been stopped.
    pub(super) fn received_by(&self, node: NodeId) -> u64 {
        let is_for_node = |transfer: &&Transfer| self.orders[transfer.ends[1]].0 == node;
        let transfers = self.transfers.iter().filter(is_for_node);
        transfers.map(|transfer| transfer.received).sum()
    }
}

impl Transfer {
    fn next_part(&self) -> Option<usize> {
        self.marks.iter().position(|&mark| mark > self.received)
    }

    fn is_done(&self) -> bool {
        self.next_part().is_none()
    }
}

/// The shares of a transfer that lie before its second batch and before its last. Where there is
/// only one batch, it counts as the last.
fn shares_before_marks(order: &Order, manifest: &Manifest) -> [f64; 2] {
    let batch = u64::from(order.batch.get());
    let batches_before_last = order.stripes.saturating_sub(1) / batch;
    let share = (batch * order.code.stripe_bytes() as u64) as f64 / manifest.size().max(1) as f64;
    [batches_before_last.min(1), batches_before_last].map(|batches| batches as f64 * share)
}

/// The places among an order's pulls of those that one of its steps needs, by way of its other steps
/// or not.
fn pulls_behind(order: &Order, step: u16) -> Vec<usize> {
    let mut pulls = Vec::new();
    let steps = order.steps.iter().filter(|(number, _)| *number == step);
    for input in steps.flat_map(|(_, step)| &step.inputs) {
        if let Input::Output(port) = input {
            match order.pulls.iter().position(|(pulled, _)| pulled == port) {
                Some(pull) => pulls.push(pull),
                None => pulls.extend(pulls_behind(order, port.step)),
            }
        }
    }
    pulls
}
