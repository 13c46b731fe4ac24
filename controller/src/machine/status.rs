//! The state, as users see it.

use std::collections::HashSet;

use planaria_coding::FragmentIndex;
use planaria_gateway::{Listing, Page, Space};
use planaria_model::units::YEAR;
use planaria_wire::NodeId;

use super::state::Machine;
use super::state::object::{Object, Slot};
use super::state::tallies::Category;
use super::state::thresholds::Forecast;
use crate::{
    ModelStatus, MoveStatus, NodeState, NodeStatus, ObjectState, ObjectStatus, QuarantinedVersion,
    RepairStatus, Status, Totals, TraceEvent, TraceRow,
};

impl Machine {
    /// The whole cluster. Without `holders`, each object's list of them is left empty: they are
    /// most of the work for a large catalog.
    pub fn status(&self, holders: bool) -> Status {
        let (mut status, forecast) = self.overview(usize::MAX);
        let all = Listing::new(Space::Objects, "", usize::MAX);
        status.objects = self.page(&all, holders).entries;
        forecast.add_to(&mut status);
        status
    }

    /// The status with no objects and no predictions, and with the first so many versions that are
    /// set aside. Its cost does not depend on how many objects there are.
    pub(crate) fn overview(&self, set_aside: usize) -> (Status, Forecast) {
        let ((lambda, mu), totals) = (self.thresholds.knowledge.rates(), &self.jobs.totals);
        let status = Status {
            nodes: self.nodes(),
            objects: Vec::new(),
            repair: RepairStatus {
                in_flight: self.jobs.repairs(),
                measured_rate: match self.jobs.seconds_with_objects {
                    0.0 => 0.0,
                    time => totals.payload_bytes as f64 / time,
                },
                ..totals.clone()
            },
            moves: MoveStatus {
                in_flight: self.jobs.moves().len(),
                ..self.jobs.move_totals.clone()
            },
            model: ModelStatus {
                lambda,
                mu,
                losses_per_year: None,
                departures: self.members.departures(),
            },
            totals: self.totals(),
            unclaimed: self.placements.tallies().count(Category::Unclaimed),
            quarantine: self.quarantined().take(set_aside).collect(),
            locked: self.locked(),
            controllers: Vec::new(),
            time: self.now,
        };
        (status, self.thresholds.forecast())
    }

    /// The `count` objects that are nearest loss, in the order of their names. Whole objects come
    /// last in that, so that many with little redundancy cannot hide one that needs repair.
    pub(crate) fn worst(&self, count: usize) -> Vec<ObjectStatus> {
        let mut groups = Vec::from_iter(self.placements.tallies().by_health());
        groups
            .sort_by_key(|(it, _)| (it.state == ObjectState::Whole, it.margin, it.can_lose_zones));
        let numbers = groups.into_iter().flat_map(|(_, all)| all).take(count);
        let objects = numbers.filter_map(|number| self.placements.table().at(number));
        let mut worst = Vec::from_iter(objects.map(|object| self.describe(object, false)));
        worst.sort_by(|a, b| a.name.cmp(&b.name));
        worst
    }

    fn totals(&self) -> Totals {
        let tallies = self.placements.tallies();
        let mut totals = Totals {
            quarantined: tallies.count(Category::SetAside),
            ..Totals::default()
        };
        for (health, all) in tallies.by_health() {
            let (margin, zones) = (health.margin.into(), health.can_lose_zones.into());
            totals.add(all.len() as usize, health.state, margin, zones);
        }
        totals
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        Some(self.describe(self.placements.get(self.current(&name.into())?)?, true))
    }

    /// One page of objects, without their holders.
    pub fn objects(&self, listing: &Listing) -> Page<ObjectStatus> {
        self.page(listing, false)
    }

    pub(crate) fn page(&self, listing: &Listing, holders: bool) -> Page<ObjectStatus> {
        let page = self.namespace.page(listing);
        page.filter_map(|&id| Some(self.describe(self.placements.get(id)?, holders)))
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

    /// The versions that are set aside, of those that nodes are known to have fragments of.
    fn quarantined(&self) -> impl Iterator<Item = QuarantinedVersion> {
        self.quarantine.all().filter_map(|(id, reason, until)| {
            let object = self.placements.get(id)?;
            Some(QuarantinedVersion {
                id: id.to_string(),
                name: object.outline.name().to_string(),
                size: object.outline.size,
                reason,
                fragments: self.placements.readable(object),
                k: object.params().k(),
                seconds_left: until - self.now,
            })
        })
    }

    fn nodes(&self) -> Vec<NodeStatus> {
        let nodes = self.members.all().keys().chain(self.members.departed());
        nodes.map(|&id| self.node(id)).collect()
    }

    pub(crate) fn node(&self, id: NodeId) -> NodeStatus {
        let (member, session) = (self.members.all().get(&id), self.members.session(id));
        NodeStatus {
            id: id.to_string(),
            state: match member {
                Some(_) if self.members.is_fit(id) => NodeState::Live,
                Some(_) => NodeState::Suspect,
                None => NodeState::Departed,
            },
            address: member.and_then(|member| Some(member.address?.to_string())),
            fragments: self.placements.count_on(id),
            damaged: self.placements.spares.damaged_on(id),
            strays: session.map_or(0, |session| session.strays),
            free: session.map(|session| session.free),
            reachable: session.map(|session| session.unreachable.is_none()),
            problem: self.problem(id),
            zone: member.and_then(|member| Some(member.zone_name.as_deref()?.into())),
            used: self.placements.bytes_on(id),
            draining: self.members.is_draining(id),
            drained: self.is_drained(id),
        }
    }

    /// The design and the holders of a multipart object are those of the part that is worst off.
    fn describe(&self, object: &Object, holders: bool) -> ObjectStatus {
        let (health, worst) = self.health(object);
        let (live, worst) = (worst.map_or(0, Object::live), worst.unwrap_or(object));
        let (params, class) = (worst.params(), self.thresholds.class(&worst.class));
        let parts = object.outline.parts().iter();
        let all = parts.filter_map(|&part| self.placements.get(part));
        let all = all.chain([object]);
        let spares = all
            .clone()
            .flat_map(|it| self.placements.spares.of(it.id()));
        let holder = |index| {
            let slot = self.placements.slot(worst, index).filter(Slot::is_live)?;
            Some(slot.node.to_string())
        };
        let indices = FragmentIndex::all(if holders { params.n() } else { 0 });
        ObjectStatus {
            name: object.outline.name().to_string(),
            size: object.outline.size,
            parts: object.outline.parts().len(),
            scheme: class.design.scheme(),
            n: params.n(),
            k: params.k(),
            d: params.d(),
            tau: class.design.tau(),
            live,
            damaged: spares.filter(|spare| spare.is_damaged()).count(),
            state: health.state,
            can_lose_zones: health.can_lose_zones.into(),
            reason: class.reason.clone(),
            coded_bytes: all.map(Object::coded_bytes).sum(),
            id: object.id().to_string(),
            holders: indices.map(holder).collect(),
        }
    }
}

impl Forecast {
    /// Fills in the predictions, which asks the model about each class of objects.
    pub(crate) fn add_to(&self, status: &mut Status) {
        let predicted = self.totals();
        status.repair.predicted_rate = predicted.map(|(rate, _)| rate);
        status.model.losses_per_year = predicted.map(|(_, losses)| losses * YEAR);
    }
}
