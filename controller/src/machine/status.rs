//! The state, as users see it.

use std::collections::BTreeSet;

use planaria_protocol::{Listing, NodeId, Page, Space};

use super::state::Machine;
use super::state::location::Location;
use super::state::tallies::{Category, Health};
use super::state::thresholds::Forecast;
use crate::{
    ModelStatus, MoveStatus, NodeStatus, ObjectState, ObjectStatus, PackingStatus, PlacementStatus,
    QuarantinedVersion, RepairStatus, Status, Totals, TraceEvent, TraceRow, Usage,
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

    /// The status with no objects and no predictions, and with the first so many buckets and versions
    /// that are set aside. Its cost does not depend on how many objects there are.
    pub(crate) fn overview(&self, listed: usize) -> (Status, Forecast) {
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
                basis: Some(self.thresholds.knowledge.basis()),
                departures: self.members.departures(),
            },
            totals: self.totals(),
            unclaimed: self.placements.tallies().count(Category::Unclaimed)
                + self.placements.packs.unread(),
            quarantine: self.quarantined().take(listed).collect(),
            locked: self.locked(),
            controllers: Vec::new(),
            usage: Some(self.usage(listed)),
            catching_up: !self.is_caught_up(),
            placement: Some(self.placement()),
            packing: self.packing_status(),
            time: self.now,
        };
        (status, self.thresholds.forecast())
    }

    /// The placement rule, and what has been learned of how long nodes stay.
    pub fn placement(&self) -> PlacementStatus {
        let rule = self.settings.placement.to_string();
        (self.lifetimes).status(rule, self.now, self.members.arrivals())
    }

    /// The `count` objects that are nearest loss, in the order of their names. Whole objects come
    /// last in that, so that many with little redundancy cannot hide one that needs repair.
    pub(crate) fn worst(&self, count: usize) -> Vec<ObjectStatus> {
        let (table, packs) = (self.placements.table(), &self.placements.packs);
        let mut groups: Vec<(Health, Box<dyn Iterator<Item = Location>>)> = Vec::new();
        for (health, numbers) in self.placements.tallies().by_health() {
            let objects = numbers.iter().filter_map(|number| table.at(number));
            groups.push((health, Box::new(objects.map(|it| Location::own(it.id())))));
        }
        for (health, _, ids) in packs.by_health() {
            let members = ids.iter().flat_map(|&id| {
                let positions = packs.get(id).into_iter().flat_map(|it| it.listed.iter());
                positions.map(move |position| Location::in_pack(id, position))
            });
            groups.push((health, Box::new(members)));
        }
        groups
            .sort_by_key(|(it, _)| (it.state == ObjectState::Whole, it.margin, it.can_lose_zones));
        let nearest = groups.into_iter().flat_map(|(_, all)| all).take(count);
        let mut worst = Vec::from_iter(nearest.filter_map(|at| self.describe(at, false)));
        worst.sort_by(|a, b| a.name.cmp(&b.name));
        worst
    }

    fn packing_status(&self) -> PackingStatus {
        let packs = &self.placements.packs;
        PackingStatus {
            packs: packs.by_health().map(|(.., ids)| ids.len()).sum(),
            objects: packs.by_health().map(|(_, objects, _)| objects).sum(),
            garbage_bytes: packs.garbage_bytes(),
            waiting: self.merges.waiting(),
            in_flight: self.merges.running.len(),
            ..self.merges.totals.clone()
        }
    }

    fn usage(&self, buckets: usize) -> Usage {
        let mut usage = self.namespace.usage(buckets);
        usage.disk_bytes = self.members.all().is_empty().then_some(0);
        for &node in self.members.all().keys() {
            let session = self.members.session(node);
            match session.and_then(|session| session.disk_bytes) {
                Some(bytes) => {
                    usage.disk_bytes = Some(bytes.saturating_add(usage.disk_bytes.unwrap_or(0)));
                }
                None => usage.unreported_nodes += 1,
            }
            let open = session.filter(|it| it.is_fit() && !it.out_of_inodes);
            if let Some(session) = open.filter(|_| !self.members.is_draining(node)) {
                usage.free_bytes = usage.free_bytes.saturating_add(session.free);
            }
        }
        usage
    }

    /// The counts over all objects, which are kept up as objects change.
    pub fn totals(&self) -> Totals {
        let (tallies, packs) = (self.placements.tallies(), &self.placements.packs);
        let mut totals = Totals {
            quarantined: tallies.count(Category::SetAside) + packs.set_aside.len(),
            ..Totals::default()
        };
        let own = tallies
            .by_health()
            .map(|(health, all)| (health, all.len() as usize));
        let packed = packs.by_health().map(|(health, count, _)| (health, count));
        for (health, count) in own.chain(packed).filter(|&(_, count)| count > 0) {
            let (margin, zones) = (health.margin.into(), health.can_lose_zones.into());
            totals.add(count, health.state, margin, zones);
        }
        totals
    }

    pub(crate) fn node(&self, id: NodeId) -> NodeStatus {
        self.node_health().status(id)
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        self.describe(self.namespace.listed(&name.into())?, true)
    }

    /// One page of objects, without their holders or the changes that are not yet safe in the catalog.
    pub(crate) fn visible_objects(&mut self, listing: &Listing) -> Page<ObjectStatus> {
        let page = self.visible_page(listing);
        page.filter_map(|at| self.describe(at, false))
    }

    /// One page of the objects that the catalog lists.
    pub fn page(&self, listing: &Listing, holders: bool) -> Page<ObjectStatus> {
        let page = self.namespace.page(listing);
        page.filter_map(|&at| self.describe(at, holders))
    }

    fn describe(&self, at: Location, holders: bool) -> Option<ObjectStatus> {
        let version = self.placements.version(at)?;
        Some(self.object_health().describe(version, holders))
    }

    /// See [`Status::locked`].
    pub(crate) fn locked(&self) -> usize {
        self.namespace.unreadable()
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
        let mut staying: BTreeSet<_> = self.members.all().keys().copied().collect();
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
        let start = events.front().map_or(0.0, |event| event.time);
        let first = staying
            .into_iter()
            .map(|it| row(start, it, TraceEvent::Add));
        first.chain(rows.into_iter().rev()).collect()
    }

    /// The versions that are set aside, of those that nodes are known to have fragments of.
    pub fn quarantined(&self) -> impl Iterator<Item = QuarantinedVersion> {
        self.quarantine.all().filter_map(|(id, reason, until)| {
            let version = self.placements.unlisted_version(id)?;
            let object = version.carrier;
            let own = || (self.placements.readable(object), object.params().k());
            let (fragments, k) = self.placements.shortfall(object).unwrap_or_else(own);
            Some(QuarantinedVersion {
                id: id.to_string(),
                name: version.name().to_string(),
                size: version.size,
                reason,
                fragments,
                k,
                seconds_left: until - self.now,
            })
        })
    }

    pub(crate) fn nodes(&self) -> Vec<NodeStatus> {
        let nodes = self.members.all().keys().chain(self.members.departed());
        nodes.map(|&id| self.node(id)).collect()
    }

    /// How many nodes have a session.
    pub fn connected(&self) -> usize {
        self.members.connected()
    }

    /// How many repairs are moving data.
    pub fn repairs_in_flight(&self) -> usize {
        self.jobs.repairs()
    }

    /// How many fragments that nodes have reported neither count nor have been dealt with yet.
    pub fn unsettled_fragments(&self) -> usize {
        let sessions = self.members.all().keys();
        let asked = sessions.filter_map(|&node| Some(self.members.session(node)?.asked.len()));
        asked.sum::<usize>() + self.placements.spares.all().count()
    }

    /// How many fragments count, over all objects.
    pub(crate) fn fragment_count(&self) -> usize {
        self.placements.fragments()
    }

    /// How many fragments count on a node.
    pub(crate) fn fragments_on(&self, node: NodeId) -> usize {
        self.placements.count_on(node)
    }

    /// The member, or the drained node that has left, with this id or this address.
    pub(crate) fn node_named(&self, name: &str) -> Option<NodeId> {
        let known = self.members.all().keys().chain(self.members.draining());
        let is_at = |node: &NodeId| {
            let address = self.members.session(*node).and(self.members.address(*node));
            address.is_some_and(|address| address.to_string() == name)
        };
        let mut there = self.members.all().keys().copied().filter(is_at);
        let alone = there.next().filter(|_| there.next().is_none());
        alone.or_else(|| known.copied().find(|node| node.to_string() == name))
    }
}
