//! Nodes that have a session and cannot take fragments, and nodes that can again.
//!
//! A node whose store is out of order, or that no way reaches, is *unfit*. Its fragments are
//! treated as those of a suspect node: they count until its grace is over. Meanwhile and afterwards
//! they are spares, which a get or a salvage can still read through the node's own connection.

use planaria_protocol::{Address, NodeId};
use tracing::{info, warn};

use super::Fitness;
use super::node_health::copy_warning;
use crate::Route;
use crate::machine::record::Record;
use crate::machine::state::membership::{Session, WriteOff};
use crate::machine::state::object::Object;
use crate::machine::state::timers::Timer;

/// How much of what a node says about its store is kept and shown, in characters.
const FAULT_LENGTH: usize = 500;

impl Fitness<'_> {
    pub(super) fn set_store_fault(&mut self, node: NodeId, fault: Option<String>) {
        let fault = fault.map(|fault| {
            let shown = fault.chars().filter(|c| !c.is_control()).take(FAULT_LENGTH);
            format!("its store is out of order: {}", String::from_iter(shown))
        });
        self.change_fitness(node, |session| session.store_fault = fault);
    }

    /// A node that cannot be dialled can still dial back, unless it is of a version before 0.3.
    pub(crate) fn set_reachable(&mut self, node: NodeId, probed: Result<(), String>) {
        let Some(address) = self.members.address(node) else {
            return;
        };
        if let Some(session) = (self.members.session_mut(node)).filter(|it| it.reach.finds_routes) {
            let route = &mut session.reach.route;
            match (probed, *route) {
                (Err(cause), Route::Direct) => {
                    info!(%node, "node cannot be dialled at {address} ({cause}), so it dials back or uses a relay");
                    *route = Route::DialBack;
                }
                (Ok(()), Route::Direct) | (Err(_), _) => {}
                (Ok(()), _) => {
                    info!(%node, "node can be dialled at {address}");
                    *route = Route::Direct;
                    self.sweeps.reconsider_now();
                }
            }
            return;
        }
        let unreachable = probed.err().map(|cause| {
            format!(
                "it is unreachable at {address} ({cause}): upgrade it, or check its --listen and \
                 --advertise, and any firewall"
            )
        });
        self.change_fitness(node, |session| session.unreachable = unreachable);
    }

    /// A second process with this node's key has asked to join, and has been turned away.
    pub(crate) fn note_copy(&mut self, node: NodeId, address: Address) {
        let known = self.node_health().recent_copy(node);
        if let Some(session) = self.members.session_mut(node) {
            session.copy = Some((address, self.now));
            if known.is_none() {
                warn!(%node, "{}", copy_warning(address));
            }
        }
    }

    /// A node is back and fit. What it has not confirmed is not there, whatever the catalog says.
    pub(super) fn end_grace(&mut self, node: NodeId) {
        self.timers.clear(Timer::Grace(node));
        self.write_off_unconfirmed(node);
        self.offer_to_waiting(node, 0);
        self.sweeps.reconsider_now();
    }

    /// Stops counting the fragments that a node with a session has not confirmed.
    pub(super) fn write_off_unconfirmed(&mut self, node: NodeId) {
        let write_off = match self.now >= self.members.held_until {
            true => WriteOff::Damage,
            false => WriteOff::OldCatalog,
        };
        if let Some(session) = self.members.session_mut(node) {
            session.write_off = Some(write_off);
        }
        if self.placements.has_unconfirmed(node) {
            self.stale.add_on(self.placements, node);
        }
    }

    fn change_fitness(&mut self, node: NodeId, change: impl FnOnce(&mut Session)) {
        let Some(session) = self.members.session_mut(node) else {
            return;
        };
        let was_fit = session.is_fit();
        change(session);
        match (was_fit, session.is_fit()) {
            (true, false) => self.sideline(node),
            (false, true) => self.reinstate(node),
            _ => {}
        }
    }

    fn sideline(&mut self, node: NodeId) {
        warn!(%node, "node is suspect: {}", self.node_health().problem(node).unwrap_or_default());
        self.start_grace(node);
        for job in self.jobs.on(node).clone() {
            self.orders().cancel(job);
        }
        if let Some(session) = self.members.session_mut(node) {
            session.write_off = None;
        }
        self.stale.add_on(self.placements, node);
    }

    fn reinstate(&mut self, node: NodeId) {
        info!(%node, "node is healthy again");
        for id in self.placements.spares.on(node) {
            self.fragments().judge_spares(id);
            self.queue.review(id);
        }
        self.end_grace(node);
    }

    /// Starts the time for which the fragments of a node that is away or unfit still count.
    pub(super) fn start_grace(&mut self, node: NodeId) {
        let waived = self.now < self.members.waived_until;
        let grace = if waived { 0.0 } else { self.settings.grace };
        self.timers
            .set_at_latest(Timer::Grace(node), self.now + grace);
    }

    pub(crate) fn set_draining(&mut self, node: NodeId, draining: bool) {
        if self.members.is_draining(node) == draining {
            return;
        }
        self.members.set_draining(node, draining);
        self.actions
            .record(Record::Draining(self.members.draining().into()));
        self.sweeps.stranded.remove(&node);
        self.sweeps.newly_stranded.remove(&node);
        if !draining {
            self.offer_to_waiting(node, 0);
        }
        self.sweeps.reconsider_now();
    }

    /// Looks again at the objects that wait for a node like this one, which had so much room before.
    /// In a cluster that is nearly full, every deletion leads here, and nearly none of them helps.
    pub(crate) fn offer_to_waiting(&mut self, node: NodeId, room_before: u64) {
        let Some(session) = self.members.session(node) else {
            return;
        };
        let fits = |object: &Object| {
            object.manifest.file_bytes <= session.free && !self.placements.holds(node, object)
        };
        (self.queue).review_waiting(|&&id| self.placements.get(id).is_some_and(fits));
        if self.queue.exposed_bytes > Some(room_before) && self.members.zones().len() > 1 {
            // Nodes often come several at a time, and one look serves for all of them.
            let time = self.now + self.settings.silence() / 5.0;
            (self.timers).set_at_latest(Timer::Exposed, time.max(self.members.held_until));
        }
        self.sweeps.reconsider();
    }
}
