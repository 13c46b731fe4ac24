//! The state, as users see it.

use std::collections::HashMap;

use planaria_coding::FragmentIndex;
use planaria_wire::NodeId;
use planaria_wire::message::v2::Integrity;

use super::state::Machine;
use super::state::object::Object;
use super::state::placements::Spare;
use crate::{
    ModelStatus, NodeState, NodeStatus, ObjectState, ObjectStatus, QuarantinedVersion,
    RepairStatus, Status,
};

impl Machine {
    /// The whole cluster. Without `holders`, each object's list of them is left empty: they are
    /// most of the work for a large catalog.
    pub fn status(&self, holders: bool) -> Status {
        let (rates, totals) = (self.thresholds.rates(), &self.jobs.totals);
        Status {
            nodes: self.nodes(),
            objects: self
                .listed()
                .map(|object| self.describe(object, holders))
                .collect(),
            repair: RepairStatus {
                in_flight: self.jobs.len(),
                measured_rate: match self.jobs.seconds_with_objects {
                    0.0 => 0.0,
                    time => totals.payload_bytes as f64 / time,
                },
                predicted_rate: self.predicted_rate(),
                ..totals.clone()
            },
            model: ModelStatus {
                lambda: rates.lambda,
                mu: rates.mu,
                departures: self.members.departures(),
            },
            unclaimed: self
                .namespace
                .all_found()
                .filter(|&id| self.quarantine.reason(id).is_none())
                .count(),
            quarantine: self.quarantined(),
            time: self.now,
        }
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        Some(self.describe(self.placements.get(self.namespace.listed(name)?)?, true))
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
                name: object.manifest.name().into(),
                size: object.manifest.size(),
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

    fn describe(&self, object: &Object, holders: bool) -> ObjectStatus {
        let (manifest, params) = (&object.manifest, object.params());
        let class = self.thresholds.class(&object.class);
        let indices = FragmentIndex::all(if holders { params.n() } else { 0 });
        let holder = |index| Some(object.slot(index).filter(|s| s.is_live())?.node.to_string());
        ObjectStatus {
            name: manifest.name().into(),
            size: manifest.size(),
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

    fn predicted_rate(&self) -> Option<f64> {
        let mut rates = HashMap::new();
        self.listed()
            .filter(|object| !object.lost)
            .try_fold(0.0, |sum, object| {
                let predict = || self.thresholds.predicted_rate(&object.class);
                let rate = (*rates.entry(&object.class).or_insert_with(predict))?;
                Some(sum + rate * object.manifest.code().coded_bytes(object.manifest.size()) as f64)
            })
    }
}

fn is_damaged(spare: &&Spare) -> bool {
    spare.fragment.integrity != Integrity::Sound
}
