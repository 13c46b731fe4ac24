//! Nodes that come and go: joins, suspicion, grace and departures.

use planaria_protocol::{Fragment, Integrity, NodeId, Notice};

use super::Sessions;
use crate::machine::messages::Greeting;
use crate::machine::state::compact_manifest::Needs;
use crate::machine::state::membership::{Member, Presence};
use crate::machine::state::object::{Check, File, SlotState};
use crate::machine::state::timers::Timer;
use crate::machine::state::zones::Zone;

/// An inventory's objects are brought into the cache so many at a time.
const PREFETCHED: usize = 64;

impl Sessions<'_> {
    pub(crate) fn join(&mut self, greeting: Greeting) {
        let (contact, node) = (greeting.contact, greeting.contact.id);
        self.disconnect(node);
        self.refresh().all_on(node);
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
            Notice::Zone(name) if planaria_protocol::check_zone(name).is_ok() => Some(name.clone()),
            _ => None,
        });
        let zone = zone.unwrap_or_else(|| Zone::default_name(contact.address));
        // A node that the history has as present, and that comes only now, begins a new stay.
        if self.lifetimes.is_late(self.now) && self.now >= self.members.held_until {
            self.members.earlier_arrivals.clear();
        }
        if (self.members).connect(contact, greeting.features, &zone, self.now) {
            self.thresholds.add_arrival(self.now, node);
            if self.settings.rebalance.is_some() {
                let settled = self.now + self.settings.settling_time();
                self.timers.set(Timer::Settling(node), settled);
            }
        }
        self.lifetimes.revise(self.now, self.members.arrivals());
        self.placements.set_zone(node, self.members.zone(node));
        for notice in greeting.notices {
            self.note_state(node, notice);
        }
        self.fitness().set_reachable(node, greeting.probed);
        self.speeds().revise();
        let may_confirm = is_starting && self.members.is_fit(node);
        for some in greeting.inventory.chunks(PREFETCHED) {
            (self.placements).prefetch(some.iter().map(|it| it.holding.object));
            for &fragment in some {
                if !(may_confirm && self.confirm(node, fragment)) {
                    self.fragments().reconcile(node, fragment);
                }
            }
        }
        // A node whose store is out of order may have more than it could show.
        if let Some(session) = (self.members.session(node)).filter(|it| it.store_fault.is_none()) {
            (self.catch_up).note_answer(node, !session.asked.is_empty(), self.now);
            self.catch_up.note_inventory(node, self.now);
        }
        (self.members).set_free(node, greeting.free, self.placements.bytes_on(node));
        if self.members.is_fit(node) {
            self.fitness().end_grace(node);
        }
    }

    /// Counts a fragment that is just as the catalog has it, and says whether it did. After a start
    /// there are millions of those. Their objects are reviewed once, when the holders have had their
    /// time, and not once for each. Packs are few, and each holder matters to their notes.
    fn confirm(&mut self, node: NodeId, fragment: Fragment) -> bool {
        let (holding, id) = (fragment.holding, fragment.holding.object);
        let is_as_recorded = self.placements.get(id).is_some_and(|object| {
            let slot = self.placements.slot(object, holding.index);
            let slot = slot.filter(|slot| slot.node == node && !slot.is_live());
            let is_calm = object.is_listed() && !object.lost && object.repair.is_none();
            is_calm
                && object.manifest.needs != Needs::Notes
                && slot.is_some_and(|slot| object.tag(&slot.held()) == holding.tag)
        });
        let is_sound = fragment.listed && fragment.integrity == Integrity::Sound;
        if !is_as_recorded || !is_sound || !self.placements.spares.of(id).is_empty() {
            return false;
        }
        self.fragments().wait_for_more_returns(id);
        let file = File {
            copy: holding.copy,
            listed: true,
            check: Check::Due,
        };
        (self.placements).set_state(id, holding.index, SlotState::Live(file));
        if let Some(object) = self.placements.get_mut(id) {
            let (live, params) = (object.live(), object.params());
            if live == params.n() {
                object.returning = None;
            }
            // The totals do not tell apart those that have fewer than k.
            if live >= params.k() {
                self.tally().update(id);
            }
        }
        true
    }

    /// Takes what a node says of itself, as it joins or later.
    pub(crate) fn note_state(&mut self, node: NodeId, notice: Notice) {
        match (notice, self.members.session_mut(node)) {
            (Notice::StoreFault(fault), _) => self.fitness().set_store_fault(node, fault),
            (Notice::Strays(count), Some(session)) => session.strays = count,
            (
                Notice::Disk {
                    used,
                    out_of_inodes,
                },
                Some(session),
            ) => (session.disk_bytes, session.out_of_inodes) = (Some(used), out_of_inodes),
            (Notice::Routes { relays, .. }, Some(session)) => {
                (session.reach.finds_routes, session.reach.relays) = (true, relays);
            }
            (Notice::KeepsNotes, Some(session)) => session.keeps_notes = true,
            (Notice::Notes(notes), _) => {
                (notes.into_iter()).for_each(|(pack, note)| self.notes().hear(node, pack, note))
            }
            (Notice::Link(speed), _) => {
                self.slow_nodes.set_link(node, speed.get() as f64);
                self.speeds().revise();
            }
            _ => {}
        }
    }

    pub(crate) fn heartbeat(&mut self, node: NodeId, free: u64, wire_bytes: u64) {
        let totals = &mut self.jobs.totals;
        totals.wire_bytes = totals.wire_bytes.saturating_add(wire_bytes);
        let used = self.placements.bytes_on(node);
        match self.members.set_free(node, free, used) {
            Some(before) if free > before => self.fitness().offer_to_waiting(node, before),
            Some(before) if free < before => self.sweeps.reconsider(),
            _ => {}
        }
    }

    pub(crate) fn disconnect(&mut self, node: NodeId) {
        if self.members.session(node).is_none() {
            return;
        }
        // Its next session starts from its inventory, which these would make untrue.
        self.actions.decided.retain(|action| !action.is_for(node));
        self.members.suspect(node, self.now);
        self.note_dropout(node);
        self.slow_nodes.forget(node);
        for id in Vec::from_iter(self.pending_puts.marking.keys().copied()) {
            self.marks().stop_awaiting_mark(id, node, false);
        }
        // The node's next inventory lists its spares again.
        for id in self.placements.spares.on(node) {
            self.queue.review(id);
        }
        self.placements.spares.remove_on(node);
        self.pending_puts.void_writes_to(node);
        self.timers.clear(Timer::Cooldown(node));
        self.fitness().start_grace(node);
        for job in self.jobs.on(node).clone() {
            self.job_tracker().drop_out(job, node);
        }
        self.stale.add_on(self.placements, node);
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
            return self.fitness().write_off_unconfirmed(node);
        }
        let fragments = self.placements.count_on(node);
        let drained = self.members.is_draining(node) && fragments == 0;
        let address = self.members.address(node).map(tracing::field::display);
        match drained {
            true => tracing::info!(%node, address, "node departed, after it was drained"),
            false => {
                tracing::info!(%node, address, fragments, "node departed: its fragments no longer count")
            }
        }
        self.stale.add_on(self.placements, node);
        let pool = self.members.all().len();
        self.jobs.forget_node(node);
        self.timers.clear(Timer::Settling(node));
        // A holder that never showed up left while nobody was timing its stay.
        let Some(member) = self.members.depart(node, drained) else {
            return;
        };
        let counts = member.address.is_some() && !drained;
        if let Presence::Suspect { since } = member.presence {
            self.lifetimes.end_stay(member.arrived, since, counts);
            self.lifetimes.revise(self.now, self.members.arrivals());
        }
        if counts {
            self.thresholds.add_departure(self.now, node, pool);
            self.thresholds.revise(self.now, self.members.all().len());
        }
    }

    /// A session that ends while departures are held says more of the controller than of the node.
    fn note_dropout(&mut self, node: NodeId) {
        let was_flapping = self.members.is_flapping(node);
        if self.now >= self.members.held_until {
            self.members.add_dropout(node, self.now);
        }
        if !was_flapping && self.members.is_flapping(node) {
            tracing::warn!(%node, "node is unreliable: {}", self.node_health().problem(node).unwrap_or_default());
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
        for job in self.jobs.on_nodes() {
            let deadline = self.now + self.settings.stall_time(0);
            self.timers.set(Timer::Stall(job), deadline);
        }
    }
}
