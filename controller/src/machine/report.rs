//! The state, as users see it.

use std::collections::HashMap;

use planaria_wire::NodeId;

use super::Machine;
use super::object::Object;
use crate::{ModelStatus, NodeState, NodeStatus, ObjectState, ObjectStatus, RepairStatus, Status};

impl Machine {
    /// The whole cluster. Without `holders`, each object's list of them is left empty: they are
    /// most of the work for a large catalog.
    pub fn status(&self, holders: bool) -> Status {
        let rates = self.classes.rates(&self.evidence);
        Status {
            nodes: self.nodes(),
            objects: self
                .listed()
                .map(|object| self.describe(object, holders))
                .collect(),
            repair: RepairStatus {
                in_flight: self.jobs.len(),
                measured_rate: match self.storing_time {
                    0.0 => 0.0,
                    time => self.totals.payload_bytes as f64 / time,
                },
                predicted_rate: self.predicted_rate(),
                ..self.totals.clone()
            },
            model: ModelStatus {
                lambda: rates.lambda,
                mu: rates.mu,
                departures: self.departures,
            },
            unclaimed: self.found.len(),
            time: self.now,
        }
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        Some(self.describe(self.objects.get(self.names.get(name)?)?, true))
    }

    fn listed(&self) -> impl Iterator<Item = &Object> {
        self.names.values().filter_map(|id| self.objects.get(id))
    }

    fn nodes(&self) -> Vec<NodeStatus> {
        let present = self.members.iter().map(|(id, member)| NodeStatus {
            id: id.to_string(),
            state: if member.is_live() {
                NodeState::Live
            } else {
                NodeState::Suspect
            },
            address: member.address.map(|address| address.to_string()),
            fragments: member.holds.len(),
        });
        let departed = |id: &NodeId| NodeStatus {
            id: id.to_string(),
            state: NodeState::Departed,
            address: None,
            fragments: 0,
        };
        present.chain(self.departed.iter().map(departed)).collect()
    }

    fn describe(&self, object: &Object, holders: bool) -> ObjectStatus {
        let (manifest, params) = (&object.manifest, object.params());
        let class = self.classes.get(&object.class);
        let slots = object.slots.iter().filter(|_| holders);
        let live_slots = slots.map(|slot| slot.as_ref().filter(|slot| slot.copy.is_some()));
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
            holders: live_slots
                .map(|slot| Some(slot?.node.to_string()))
                .collect(),
        }
    }

    fn state(&self, object: &Object) -> ObjectState {
        let (live, params) = (object.live(), object.params());
        if object.lost {
            ObjectState::Lost
        } else if live < params.k() || self.waiting.contains(&object.manifest.id()) {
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
                let predict = || self.classes.predicted_rate(&object.class, &self.evidence);
                let rate = (*rates.entry(&object.class).or_insert_with(predict))?;
                Some(sum + rate * object.manifest.code().coded_bytes(object.manifest.size()) as f64)
            })
    }
}
