//! The gets of `--reads`, as flows beside those of repairs.
//!
//! The reader stands outside the pool, as a gateway does. Its own link has no limit, and it shares
//! the channel. It asks the k holders that have the fastest links. If one departs, another sends
//! what is left of its part, and the get fails if there is none.

use std::collections::{BTreeMap, HashMap};

use planaria_coding::FragmentIndex;
use planaria_protocol::NodeId;

use super::flows::{Flows, LinkId};
use super::network::Carries;
use crate::harness::{End, EndedGet, MOST_GETS_IN_FLIGHT};

/// The nodes that are present and hold an object, the best to read from first.
pub(super) type Holders = Vec<(FragmentIndex, NodeId)>;

#[derive(Default)]
pub(super) struct Gets {
    started: u64,
    in_flight: BTreeMap<u64, Get>,
    pub(super) ended: Vec<EndedGet>,
}

struct Get {
    object: String,
    start: f64,
    /// Every node that it has asked.
    asked: Vec<NodeId>,
    /// The bytes of each flow that is under way, by its sender.
    flowing: BTreeMap<NodeId, u64>,
    received: u64,
}

/// What a get needs of the network.
pub(super) struct Paths<'a> {
    pub(super) flows: &'a mut Flows<Carries>,
    pub(super) links: &'a HashMap<NodeId, LinkId>,
    pub(super) reader: LinkId,
}

impl Get {
    fn ask(&mut self, number: u64, node: NodeId, bytes: u64, paths: &mut Paths) {
        let ends = [paths.links[&node], paths.reader];
        (paths.flows).start_unrecorded(Carries::Get(number, node), ends, bytes);
        self.asked.push(node);
        self.flowing.insert(node, bytes);
    }
}

impl Gets {
    /// Starts a get of so many bytes from each of these nodes. With no nodes, it fails.
    pub(super) fn start(&mut self, object: &str, parts: Vec<(NodeId, u64)>, mut paths: Paths) {
        let end = match parts.is_empty() {
            true => Some(End::Failed),
            false => (self.in_flight.len() >= MOST_GETS_IN_FLIGHT).then_some(End::Refused),
        };
        if let Some(end) = end {
            return self.ended.push(EndedGet { bytes: 0, end });
        }
        self.started += 1;
        let mut get = Get {
            object: object.into(),
            start: paths.flows.now(),
            asked: Vec::new(),
            flowing: BTreeMap::new(),
            received: 0,
        };
        for (node, bytes) in parts {
            get.ask(self.started, node, bytes, &mut paths);
        }
        self.in_flight.insert(self.started, get);
    }

    /// All that a node had to send for a get has arrived, at the time `now`.
    pub(super) fn end_flow(&mut self, number: u64, node: NodeId, now: f64) {
        let Some(get) = self.in_flight.get_mut(&number) else {
            return;
        };
        get.received += get.flowing.remove(&node).unwrap_or(0);
        if get.flowing.is_empty() {
            let (bytes, end) = (get.received, End::Done(Some(now - get.start)));
            self.ended.push(EndedGet { bytes, end });
            self.in_flight.remove(&number);
        }
    }

    /// The gets that are waiting for a node, each with its object.
    pub(super) fn waiting_for(&self, node: NodeId) -> Vec<(u64, String)> {
        let gets = self.in_flight.iter();
        let waiting = gets.filter(|(_, get)| get.flowing.contains_key(&node));
        Vec::from_iter(waiting.map(|(&number, get)| (number, get.object.clone())))
    }

    /// Has another of the `holders` send what a node that departs still owes to a get.
    pub(super) fn replace(
        &mut self,
        number: u64,
        gone: NodeId,
        holders: Holders,
        mut paths: Paths,
    ) {
        let Some(mut get) = self.in_flight.remove(&number) else {
            return;
        };
        let mut others = holders.into_iter().map(|(_, node)| node);
        let other = others.find(|node| !get.asked.contains(node));
        let is_stopped = |tag: &Carries| match *tag {
            Carries::Get(of, node) => of == number && (node == gone || other.is_none()),
            Carries::Repair(..) => false,
        };
        let arrived: u64 = paths.flows.stop(is_stopped).iter().map(|it| it.1).sum();
        get.received += arrived;
        let Some(other) = other else {
            let (bytes, end) = (get.received, End::Failed);
            return self.ended.push(EndedGet { bytes, end });
        };
        let owed = get.flowing.remove(&gone).unwrap_or(0);
        get.ask(number, other, owed.saturating_sub(arrived), &mut paths);
        self.in_flight.insert(number, get);
    }

    /// Stops the gets of an object, and counts them for nothing.
    pub(super) fn abandon(&mut self, object: &str, paths: Paths) {
        for (number, _) in self.in_flight.extract_if(.., |_, get| get.object == object) {
            (paths.flows).stop(|tag| matches!(tag, Carries::Get(of, _) if *of == number));
        }
    }
}
