//! The state, as users see it.

use std::collections::{HashMap, HashSet};

use planaria_coding::FragmentIndex;
use planaria_gateway::{Listing, Page, Space};
use planaria_model::units::YEAR;
use planaria_wire::NodeId;
use planaria_wire::message::v2::Integrity;

use super::state::Machine;
use super::state::object::Object;
use super::state::placements::Spare;
use crate::{
    ModelStatus, NodeState, NodeStatus, ObjectState, ObjectStatus, QuarantinedVersion,
    RepairStatus, Status, TraceEvent, TraceRow,
};

impl Machine {
    /// The whole cluster. Without `holders`, each object's list of them is left empty: they are
    /// most of the work for a large catalog.
    pub fn status(&self, holders: bool) -> Status {
        let ((lambda, mu), totals) = (self.thresholds.knowledge.rates(), &self.jobs.totals);
        let predicted = self.predicted();
        Status {
            nodes: self.nodes(),
            objects: self
                .listed()
                .take_while(|object| object.outline.name.space == Space::Objects)
                .map(|object| self.describe(object, holders))
                .collect(),
            repair: RepairStatus {
                in_flight: self.jobs.len(),
                measured_rate: match self.jobs.seconds_with_objects {
                    0.0 => 0.0,
                    time => totals.payload_bytes as f64 / time,
                },
                predicted_rate: predicted.map(|(rate, _)| rate),
                ..totals.clone()
            },
            model: ModelStatus {
                lambda,
                mu,
                losses_per_year: predicted.map(|(_, losses)| losses * YEAR),
                departures: self.members.departures(),
            },
            unclaimed: self
                .namespace
                .all_found()
                .filter(|&id| self.quarantine.reason(id).is_none())
                .count(),
            quarantine: self.quarantined(),
            locked: self.locked(),
            time: self.now,
        }
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        Some(self.describe(self.placements.get(self.current(&name.into())?)?, true))
    }

    /// One page of objects, without their holders.
    pub fn objects(&self, listing: &Listing) -> Page<ObjectStatus> {
        let page = self.namespace.page(listing);
        page.filter_map(|&id| Some(self.describe(self.placements.get(id)?, false)))
    }

    /// See [`Status::locked`].
    pub(crate) fn locked(&self) -> usize {
        self.namespace.locked()
    }

    /// The arrivals and departures that are remembered. Nodes that arrived before those do so at
    /// their start. A stay whose end the controller did not see is left out.
    pub fn trace(&self) -> Vec<TraceRow> {
        let events = self.thresholds.knowledge.history.events();
        let row = |seconds: f64, node: NodeId, event| TraceRow {
            time: (seconds * 1e3).round(),
            node: node.to_string(),
            event,
        };
        let mut staying: HashSet<_> = self.members.all().keys().copied().collect();
        let mut rows = Vec::new();
        for event in events.iter().rev() {
            if event.departure.is_some() {
                if staying.insert(event.node) {
                    rows.push(row(event.time, event.node, TraceEvent::Remove));
                }
            } else if staying.remove(&event.node) {
                rows.push(row(event.time, event.node, TraceEvent::Add));
            }
        }
        let (start, mut first) = (
            events.front().map_or(0.0, |e| e.time),
            Vec::from_iter(staying),
        );
        first.sort();
        let first = first
            .into_iter()
            .map(|node| row(start, node, TraceEvent::Add));
        first.chain(rows.into_iter().rev()).collect()
    }

    fn listed(&self) -> impl Iterator<Item = &Object> {
        (self.namespace.all_listed()).filter_map(|id| self.placements.get(id))
    }

    /// The versions that are set aside, of those that nodes are known to have fragments of.
    pub(crate) fn quarantined(&self) -> Vec<QuarantinedVersion> {
        let versions = self.quarantine.all().filter_map(|(id, reason, until)| {
            let object = self.placements.get(id)?;
            Some(QuarantinedVersion {
                id: id.to_string(),
                name: object.outline.name.to_string(),
                size: object.outline.size,
                reason,
                fragments: self.placements.readable(object),
                k: object.params().k(),
                seconds_left: until - self.now,
            })
        });
        versions.collect()
    }

    fn nodes(&self) -> Vec<NodeStatus> {
        let mut damaged: HashMap<NodeId, usize> = HashMap::new();
        for spare in self.placements.all_spares().filter(is_damaged) {
            *damaged.entry(spare.node).or_default() += 1;
        }
        let describe = |&id: &NodeId| {
            let session = self.members.session(id);
            NodeStatus {
                id: id.to_string(),
                state: match self.members.all().contains_key(&id) {
                    true if self.members.is_fit(id) => NodeState::Live,
                    true => NodeState::Suspect,
                    false => NodeState::Departed,
                },
                address: self
                    .members
                    .contact(id)
                    .map(|node| node.address.to_string()),
                fragments: self.placements.on(id).len(),
                damaged: damaged.get(&id).copied().unwrap_or(0),
                strays: session.map_or(0, |session| session.strays),
                free: session.map(|session| session.free),
                reachable: session.map(|session| session.unreachable.is_none()),
                problem: self.problem(id),
            }
        };
        let nodes = self.members.all().keys().chain(self.members.departed());
        nodes.map(describe).collect()
    }

    /// A multipart object is as well off as the worst of its parts and its index.
    fn describe(&self, object: &Object, holders: bool) -> ObjectStatus {
        let whole = self.describe_alone(object, holders);
        let parts = object.outline.parts.iter();
        let rank = |status: &ObjectStatus| {
            let margin = status.live as isize - status.k as isize;
            (status.state != ObjectState::Lost, margin)
        };
        parts.fold(whole, |whole, &part| {
            let Some(part) = self.placements.get(part).filter(|part| part.is_listed()) else {
                return ObjectStatus {
                    state: ObjectState::Lost,
                    live: 0,
                    ..whole
                };
            };
            let part = self.describe_alone(part, holders);
            ObjectStatus {
                name: whole.name.clone(),
                id: whole.id.clone(),
                size: whole.size,
                parts: whole.parts,
                coded_bytes: whole.coded_bytes + part.coded_bytes,
                damaged: whole.damaged + part.damaged,
                ..std::cmp::min_by_key(part, whole, rank)
            }
        })
    }

    fn describe_alone(&self, object: &Object, holders: bool) -> ObjectStatus {
        let (manifest, params) = (&object.manifest, object.params());
        let class = self.thresholds.class(&object.class);
        let indices = FragmentIndex::all(if holders { params.n() } else { 0 });
        let holder = |index| Some(object.slot(index).filter(|s| s.is_live())?.node.to_string());
        ObjectStatus {
            name: object.outline.name.to_string(),
            size: object.outline.size,
            parts: object.outline.parts.len(),
            scheme: class.design.scheme(),
            n: params.n(),
            k: params.k(),
            d: params.d(),
            tau: class.design.tau(),
            live: object.live(),
            damaged: self
                .placements
                .spares(manifest.id())
                .iter()
                .filter(is_damaged)
                .count(),
            state: self.state(object),
            reason: class.reason.clone(),
            coded_bytes: manifest.code().coded_bytes(manifest.size()),
            id: manifest.id().to_string(),
            holders: indices.map(holder).collect(),
        }
    }

    fn state(&self, object: &Object) -> ObjectState {
        let (live, params) = (object.live(), object.params());
        if object.lost {
            ObjectState::Lost
        } else if (live < params.k() && object.job.is_none())
            || self.queue.is_waiting(object.manifest.id())
        {
            ObjectState::Waiting
        } else if object.repair.is_some() {
            ObjectState::Repairing
        } else if live < params.n() {
            ObjectState::Degraded
        } else {
            ObjectState::Whole
        }
    }

    /// The repair traffic in bytes, and the objects lost, each second.
    fn predicted(&self) -> Option<(f64, f64)> {
        let mut classes = HashMap::new();
        let mut objects = self.listed().filter(|object| !object.lost);
        objects.try_fold((0.0, 0.0), |(traffic, losses), object| {
            let predict = || self.thresholds.predict(&object.class);
            let class = (*classes.entry(&object.class).or_insert_with(predict))?;
            let bytes = object.manifest.code().coded_bytes(object.manifest.size()) as f64;
            Some((
                traffic + class.rate * bytes,
                losses + class.mttdl.seconds().recip(),
            ))
        })
    }
}

fn is_damaged(spare: &&Spare) -> bool {
    spare.fragment.integrity != Integrity::Sound
}
