//! Nodes that come and go: joins, suspicion, grace and departures.

use planaria_wire::NodeId;
use planaria_wire::message::v2::Notice;

use crate::machine::messages::Greeting;
use crate::machine::state::Machine;
use crate::machine::state::membership::{Member, Presence};
use crate::machine::state::timers::Timer;
use crate::machine::state::zones::Zone;

/// An inventory's objects are brought into the cache so many at a time.
const PREFETCHED: usize = 64;

impl Machine {
    pub(crate) fn join(&mut self, greeting: Greeting) {
        let (contact, node) = (greeting.contact, greeting.contact.id);
        self.disconnect(node);
        if self.members.connected() == 0 && self.members.all().keys().any(|&other| other != node) {
            self.hold_departures();
        }
        let is_unheard = |member: &Member| member.address.is_none();
        let is_starting = self.now < self.members.held_until
            && self.members.all().get(&node).is_some_and(is_unheard);
        if is_starting {
            // The holders of a large catalog are heard one after another, and the last are not late.
            self.members.held_until = self.now + self.settings.return_time();
            self.timers.set(Timer::Start, self.members.held_until);
        }
        let zone = greeting.notices.iter().find_map(|notice| match notice {
            Notice::Zone(name) if planaria_wire::check_zone(name).is_ok() => Some(name.clone()),
            _ => None,
        });
        let zone = zone.unwrap_or_else(|| Zone::default_name(contact.address));
        if (self.members).connect(contact, greeting.protocol, &zone, self.now) {
            self.thresholds.add_arrival(self.now, node);
            if self.settings.rebalance.is_some() {
                let settled = self.now + self.settings.settling_time();
                self.timers.set(Timer::Settling(node), settled);
            }
        }
        self.placements.set_zone(node, self.members.zone(node));
        self.set_reachable(node, greeting.probed);
        for notice in greeting.notices {
            self.note_state(node, notice);
        }
        self.revise_speeds();
        let may_confirm = is_starting && self.members.is_fit(node);
        for some in greeting.inventory.chunks(PREFETCHED) {
            (self.placements).prefetch(some.iter().map(|it| it.holding.object));
            for &fragment in some {
                if !(may_confirm && self.confirm(node, fragment)) {
                    self.reconcile(node, fragment);
                }
            }
        }
        (self.members).set_free(node, greeting.free, self.placements.bytes_on(node));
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
        let used = self.placements.bytes_on(node);
        match self.members.set_free(node, free, used) {
            Some(before) if free > before => self.offer_to_waiting(node, before),
            Some(before) if free < before => self.reconsider_moves(),
            _ => {}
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
        for id in self.placements.spares.on(node) {
            self.queue.review(id);
        }
        self.placements.spares.remove_on(node);
        self.uploads.doubt_node(node);
        self.timers.clear(Timer::Rest(node));
        self.start_grace(node);
        for job in self.jobs.on(node).clone() {
            self.drop_out(job, node);
        }
        for id in self.placements.on(node) {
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
        let drained = self.members.is_draining(node) && self.placements.count_on(node) == 0;
        for id in self.placements.on(node) {
            self.vacate_if(id, |slot| slot.node == node);
        }
        let pool = self.members.all().len();
        self.jobs.forget_node(node);
        self.timers.clear(Timer::Settling(node));
        // A holder that never showed up left while nobody was timing its stay.
        let member = self.members.depart(node, drained);
        if member.is_some_and(|member| member.address.is_some()) && !drained {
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
