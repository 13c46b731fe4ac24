//! Nodes that come and go: joins, suspicion, grace and departures.

use planaria_coding::{FragmentIndex, Held};
use planaria_wire::NodeId;
use planaria_wire::message::v2::Notice;

use crate::machine::messages::Greeting;
use crate::machine::record::Snapshot;
use crate::machine::state::Machine;
use crate::machine::state::membership::Presence;
use crate::machine::state::object::{Repair, Slot, SlotState, Standing};
use crate::machine::state::timers::Timer;

impl Machine {
    /// Takes up a catalog. Every holder in it is suspect until it joins and confirms its fragments.
    pub(crate) fn load(&mut self, snapshot: Snapshot) {
        let knowledge = &mut self.thresholds.knowledge;
        (knowledge.evidence, knowledge.wear) = (snapshot.evidence, snapshot.wear);
        for (number, event) in snapshot.history {
            knowledge.history.load(number, event, self.now);
        }
        knowledge.history.find_bursts();
        for event in knowledge.history.events() {
            let time = event.time - knowledge.history.time(0.0);
            match event.departure {
                None => self.members.earlier.insert(event.node, time),
                Some(_) => self.members.earlier.remove(&event.node),
            };
        }
        self.namespace.tombstones = snapshot.tombstones;
        self.namespace.skip_versions(snapshot.versions_reserved);
        for (id, (reason, seconds)) in snapshot.quarantine {
            self.hold(id, reason, seconds);
        }
        // A driver that keeps no amendments may have several versions of a name: the newest stands.
        let mut objects = Vec::from_iter(snapshot.objects);
        objects.sort_by_key(|(_, (manifest, _))| std::cmp::Reverse(manifest.version()));
        for (id, (manifest, placement)) in objects {
            let indices = FragmentIndex::all(manifest.code().design().params().n());
            if !self.add_object(manifest, Standing::Listed) {
                continue;
            }
            if let Some(object) = self.placements.get_mut(id) {
                object.repair = placement.repairing.then(|| Repair::new(self.now));
            }
            for (index, stored) in indices.zip(placement.slots) {
                if let Some((node, coefficients)) = stored {
                    let (mut held, state) = (Held::original(index), SlotState::Suspect);
                    held.coefficients = coefficients;
                    self.members.suspect(node, self.now);
                    self.placements.fill(id, Slot { node, held, state });
                }
            }
            self.placements.mark_saved(id);
        }
        if !self.members.all().is_empty() {
            self.hold_departures();
        }
        self.revise_thresholds();
    }

    pub(crate) fn join(&mut self, greeting: Greeting) {
        let node = greeting.contact.id;
        self.disconnect(node);
        if self.members.connected() == 0 && self.members.all().keys().any(|&other| other != node) {
            self.hold_departures();
        }
        if self
            .members
            .connect(greeting.contact, greeting.protocol, greeting.free, self.now)
        {
            self.thresholds.add_arrival(self.now, node);
        }
        self.set_reachable(node, greeting.probed);
        for notice in greeting.notices {
            self.note_state(node, notice);
        }
        self.revise_speeds();
        for fragment in greeting.inventory {
            self.reconcile(node, fragment);
        }
        if self.members.is_fit(node) {
            self.end_grace(node);
        }
    }

    /// Takes what a node says of itself, as it joins or later.
    pub(crate) fn note_state(&mut self, node: NodeId, notice: Notice) {
        match (notice, self.members.session_mut(node)) {
            (Notice::StoreFault(fault), _) => self.set_store_fault(node, fault),
            (Notice::Strays(count), Some(session)) => session.strays = count,
            (Notice::Link(speed), _) => {
                self.slow_nodes.set_link(node, speed.get() as f64);
                self.revise_speeds();
            }
            _ => {}
        }
    }

    pub(crate) fn heartbeat(&mut self, node: NodeId, free: u64, wire_bytes: u64) {
        let totals = &mut self.jobs.totals;
        totals.wire_bytes = totals.wire_bytes.saturating_add(wire_bytes);
        if let Some(session) = self.members.session_mut(node) {
            let has_more_room = free > session.free;
            session.free = free;
            if has_more_room {
                self.offer_to_waiting(node);
            }
        }
    }

    pub(crate) fn disconnect(&mut self, node: NodeId) {
        if self.members.session(node).is_none() {
            return;
        }
        self.members.suspect(node, self.now);
        self.note_dropout(node);
        self.slow_nodes.forget(node);
        for id in Vec::from_iter(self.uploads.marking.keys().copied()) {
            self.stop_awaiting_mark(id, node, false);
        }
        // The node's next inventory lists its spares again.
        for id in self.placements.spares_on(node) {
            self.queue.review(id);
        }
        self.placements.drop_spares_on(node);
        self.uploads.doubt_node(node);
        self.timers.clear(Timer::Rest(node));
        self.start_grace(node);
        for job in self.jobs.on(node).clone() {
            self.drop_out(job, node);
        }
        for id in self.placements.on(node).clone() {
            self.change_slots(id, |all| all.suspect(id, node));
        }
    }

    /// A suspect node's grace has run out.
    pub(crate) fn depart(&mut self, node: NodeId) {
        // With nobody left to hear from, the likeliest fault is the controller's own. The first
        // node to return has these timers set again.
        if self.members.connected() == 0 {
            return;
        }
        if self.now < self.members.held_until {
            return self.timers.set(Timer::Grace(node), self.members.held_until);
        }
        // An unfit node stays a member, so that its fragments can be read as spares.
        if self.members.session(node).is_some() {
            return self.write_off_unconfirmed(node);
        }
        for id in self.placements.on(node).clone() {
            self.vacate_if(id, |slot| slot.node == node);
        }
        let pool = self.members.all().len();
        self.jobs.forget_node(node);
        // A holder that never showed up left while nobody was timing its stay.
        let member = self.members.depart(node);
        if member.is_some_and(|member| member.address.is_some()) {
            self.thresholds.add_departure(self.now, node, pool);
            self.revise_thresholds();
        }
    }

    /// A session that ends while departures are held says more of the controller than of the node.
    fn note_dropout(&mut self, node: NodeId) {
        let was_flapping = self.members.is_flapping(node);
        if self.now >= self.members.held_until {
            self.members.add_dropout(node, self.now);
        }
        if !was_flapping && self.members.is_flapping(node) {
            tracing::warn!(%node, "node is unreliable: {}", self.problem(node).unwrap_or_default());
        }
    }

    /// Gives every node, and every repair, time to be heard from again.
    pub(crate) fn hold_departures(&mut self) {
        self.members.held_until = self.now + self.settings.return_time();
        for (&node, member) in self.members.all() {
            if let Presence::Suspect { since } = member.presence {
                let deadline = self.members.held_until.max(since + self.settings.grace);
                self.timers.set(Timer::Grace(node), deadline);
            }
        }
        for job in self.jobs.plans() {
            let deadline = self.now + self.settings.stall_time(0);
            self.timers.set(Timer::Stall(job), deadline);
        }
    }
}
