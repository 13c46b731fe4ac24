//! A modelled node's part in a repair. An output crosses the network whole, all stripes at once.

use std::collections::BTreeMap;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, Held, Input, Port};
use planaria_protocol::{Failure, JobId, Notice, Order, Role};

use super::file::garble;
use super::node::length;
use super::routes::Way;
use super::{Cluster, Number, Own, Step, number};
use crate::simulation::counted::pulled_bytes;

/// The daemon's waits: for the order that names a pull, for a cancellation that never comes, and
/// between reports of progress.
const ORDER_TIMEOUT: f64 = 10.0;
const BACKSTOP: f64 = 600.0;
const PROGRESS_INTERVAL: f64 = 0.5;

/// What one node sends another.
#[derive(Clone)]
pub(crate) enum Packet {
    Pull(Port),
    Blocks(Port, Vec<Bytes>),
    /// A stream has broken.
    Reset,
}

pub(super) struct Part {
    /// Its steps, pulls and serves are struck off as they are done.
    order: Order,
    listed: bool,
    outputs: BTreeMap<Port, Vec<Bytes>>,
    drafted: Option<(Held, Vec<Bytes>)>,
    received: u64,
    /// What the simulated back end would count for this order.
    counted: u64,
    reported_at: f64,
}

impl Cluster {
    pub(super) fn start_part(&mut self, at: Number, order: Order, listed: bool) {
        let job = order.job;
        if self.nodes[&at].host.parts.contains_key(&job) {
            return;
        }
        for &(port, peer) in &order.pulls {
            self.send_packet(at, number(peer.id), job, Packet::Pull(port));
        }
        // Only an order that is repeated, or overtaken by its cancellation, is left to run out.
        if self.disordered {
            self.schedule(self.now + BACKSTOP, Step::Own(Own::Backstop(at, job)));
        }
        let counted = match &order.role {
            Role::Newcomer(manifest) => pulled_bytes(&order, manifest).unwrap(),
            Role::Helper(_) => 0,
        };
        let part = Part {
            counted,
            order,
            listed,
            outputs: BTreeMap::new(),
            drafted: None,
            received: 0,
            reported_at: self.now,
        };
        self.node(at).host.parts.insert(job, part);
        self.work_on(at, job);
    }

    pub(super) fn cancel(&mut self, at: Number, job: JobId) {
        if self.part(at, job).is_some() {
            self.end_part(at, job, Err(Failure::Cancelled));
        }
    }

    pub(super) fn deliver_packet(&mut self, from: Number, to: Number, job: JobId, packet: Packet) {
        // Blocks come back on the connection that their pull made.
        let (dialler, dialled) = match packet {
            Packet::Blocks(..) => (to, from),
            _ => (from, to),
        };
        let way = self.way(dialler, dialled);
        if way.is_none() || self.nodes.get(&to).is_none_or(|it| it.session.is_none()) {
            // A dial may be refused. Anything else just never arrives.
            if matches!(packet, Packet::Pull(_)) && self.chance(0.5) {
                self.reset(to, from, job);
            }
            return;
        }
        match packet {
            Packet::Pull(port) => {
                self.node(to).host.pulls.push((job, port, from));
                match self.part(to, job) {
                    Some(_) => self.work_on(to, job),
                    None => {
                        let expiry = Step::Own(Own::PullExpires(to, from, job, port));
                        self.schedule(self.now + ORDER_TIMEOUT, expiry);
                    }
                }
            }
            Packet::Blocks(port, blocks) => {
                if way != Some(Way::Dialled)
                    && let Some(peer) = self.nodes.get(&from).map(|it| it.contact.id)
                    && self.part(to, job).is_some()
                {
                    let relayed = (way == Some(Way::Relayed)).then(|| length(&blocks));
                    self.notify(to, Notice::Traversed { job, peer, relayed });
                }
                self.receive(to, job, port, blocks);
            }
            Packet::Reset => self.reset(from, to, job),
        }
    }

    pub(super) fn expire_pull(&mut self, at: Number, peer: Number, job: JobId, port: Port) {
        let node = self.nodes.get_mut(&at);
        if let Some(node) = node.filter(|node| !node.host.parts.contains_key(&job)) {
            node.host.pulls.retain(|&pull| pull != (job, port, peer));
            self.send_packet(at, peer, job, Packet::Reset);
        }
    }

    fn part(&mut self, at: Number, job: JobId) -> Option<&mut Part> {
        self.nodes.get_mut(&at)?.host.parts.get_mut(&job)
    }

    fn send_packet(&mut self, from: Number, to: Number, job: JobId, packet: Packet) {
        let mut arrival = self.now + self.up_to(self.weather.latency * 5.0);
        let slow = self.nodes.get(&from).and_then(|node| node.host.slow);
        if let (Packet::Blocks(_, blocks), Some((speed, _))) = (&packet, slow) {
            arrival += length(blocks) as f64 / speed;
        }
        let broken = self.chance(self.weather.disorder);
        let packet = if broken { Packet::Reset } else { packet };
        self.schedule(arrival, Step::Own(Own::Packet(from, to, job, packet)));
    }

    /// Fails a node's part, if it still needs this peer.
    fn reset(&mut self, peer: Number, at: Number, job: JobId) {
        let needed = self.part(at, job).and_then(|Part { order, .. }| {
            let pulled = order.pulls.iter().map(|(_, contact)| contact.id);
            let mut peers = pulled.chain(order.serves.iter().map(|&(_, id)| id));
            peers.find(|&id| number(id) == peer)
        });
        if let Some(id) = needed {
            self.end_part(at, job, Err(Failure::Peer(id)));
        }
    }

    fn receive(&mut self, at: Number, job: JobId, port: Port, blocks: Vec<Bytes>) {
        let (now, bytes) = (self.now, length(&blocks));
        let Some(part) = self.part(at, job) else {
            return;
        };
        part.order.pulls.retain(|&(pulled, _)| pulled != port);
        part.outputs.insert(port, blocks);
        part.received += bytes;
        if now >= part.reported_at + PROGRESS_INTERVAL {
            part.reported_at = now;
            let received = part.received;
            self.notify(at, Notice::Progress { job, received });
        }
        self.world.moved_bytes += bytes;
        self.work_on(at, job);
    }

    /// Does all that can be done with what has arrived.
    fn work_on(&mut self, at: Number, job: JobId) {
        let own = match self.nodes[&at].host.parts[&job].order.role {
            Role::Helper(holding) => self.read_file(at, holding),
            Role::Newcomer(_) => Some(Vec::new()),
        };
        let Some(own) = own else {
            return self.end_part(at, job, Err(Failure::Unreadable));
        };
        self.part(at, job).unwrap().compute(&own);
        self.serve(at, job);
        let Order { steps, serves, .. } = &self.nodes[&at].host.parts[&job].order;
        if steps.is_empty() && serves.is_empty() {
            self.end_part(at, job, Ok(()));
        }
    }

    /// Answers the pulls that the order names and whose output is ready.
    fn serve(&mut self, at: Number, job: JobId) {
        let node = self.node(at);
        let (part, mut served) = (node.host.parts.get_mut(&job).unwrap(), Vec::new());
        node.host.pulls.retain(|&(pulled, port, peer)| {
            let mut serves = part.order.serves.iter();
            let named = serves.position(|&(offered, to)| (offered, number(to)) == (port, peer));
            let ready = named.zip(part.outputs.get(&port)).filter(|_| pulled == job);
            if let Some((place, blocks)) = ready {
                part.order.serves.remove(place);
                served.push((peer, port, blocks.clone()));
            }
            ready.is_none()
        });
        let lies = node.host.lies;
        for (peer, port, mut blocks) in served {
            if lies && !blocks.is_empty() {
                let salt = self.serial();
                let stripe = salt as usize % blocks.len();
                blocks[stripe] = garble(&blocks[stripe], salt);
            }
            self.send_packet(at, peer, job, Packet::Blocks(port, blocks));
        }
    }

    fn end_part(&mut self, at: Number, job: JobId, outcome: Result<(), Failure>) {
        let node = self.node(at);
        let part = node.host.parts.remove(&job).unwrap();
        let waiting = node.host.pulls.extract_if(.., |pull| pull.0 == job);
        let mut peers: Vec<_> = waiting.map(|(.., peer)| peer).collect();
        peers.extend(part.order.pulls.iter().map(|(_, peer)| number(peer.id)));
        for peer in peers {
            self.send_packet(at, peer, job, Packet::Reset);
        }
        let result = outcome.and_then(|()| match (part.order.role, part.drafted) {
            (Role::Newcomer(manifest), Some((held, blocks))) => self
                .commit_blocks(at, FragmentHeader { manifest, held }, blocks, part.listed)
                .map(Some),
            _ => Ok(None),
        });
        let received = part.received;
        // A pull that is repeated is answered twice.
        if result.is_ok() && !self.disordered {
            assert_eq!(received, part.counted, "n{at}'s bytes are miscounted");
        }
        let finished = Notice::Finished {
            job,
            received,
            result,
        };
        self.notify(at, finished);
    }
}

impl Part {
    /// Runs the steps whose inputs are there, which come in an order that allows it.
    fn compute(&mut self, own: &[Bytes]) {
        while let Some((step_number, step)) = self.order.steps.first() {
            let input = |input: &Input| match input {
                Input::Fragment => Some(own),
                Input::Output(port) => self.outputs.get(port).map(Vec::as_slice),
            };
            let Some(inputs) = step.inputs.iter().map(input).collect::<Option<Vec<_>>>() else {
                return;
            };
            let transform = step.op.prepare(&self.order.code).unwrap();
            let mut ports = vec![Vec::new(); transform.outputs()];
            for stripe in 0..self.order.stripes as usize {
                let blocks: Vec<_> = inputs.iter().map(|input| input[stripe].clone()).collect();
                for (port, block) in ports.iter_mut().zip(transform.apply(&blocks).unwrap()) {
                    port.push(block);
                }
            }
            if let Some(store) = &step.store {
                self.drafted = Some((store.held.clone(), ports[usize::from(store.port)].clone()));
            }
            let step = *step_number;
            let named = (0..).map(|port| Port { step, port });
            self.outputs.extend(named.zip(ports));
            self.order.steps.remove(0);
        }
    }
}
