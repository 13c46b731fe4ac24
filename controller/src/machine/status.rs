//! The state, as users see it.

use std::collections::HashMap;

use planaria_coding::FragmentIndex;
use planaria_wire::NodeId;

use super::state::Machine;
use super::state::membership::Presence;
use super::state::object::Object;
use crate::{ModelStatus, NodeState, NodeStatus, ObjectState, ObjectStatus, RepairStatus, Status};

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
            unclaimed: self.namespace.count_found(),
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

    fn nodes(&self) -> Vec<NodeStatus> {
        let present = self.members.all().iter().map(|(id, member)| NodeStatus {
            id: id.to_string(),
            state: match member.presence {
                Presence::Live(_) => NodeState::Live,
                Presence::Suspect { .. } => NodeState::Suspect,
            },
            address: member.address.map(|address| address.to_string()),
            fragments: self.placements.on(*id).len(),
        });
        let departed = |id: &NodeId| NodeStatus {
            id: id.to_string(),
            state: NodeState::Departed,
            address: None,
            fragments: 0,
        };
        let departed = self.members.departed().iter().map(departed);
        present.chain(departed).collect()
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
        } else if live < params.k() || self.queue.is_waiting(object.manifest.id()) {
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
