//! Nodes that have a session and cannot do their job, or do it slowly.
//!
//! A node whose store is out of order, or that cannot be dialled, is *unfit*. Its fragments are
//! treated as those of a suspect node: they count until its grace is over. Meanwhile and afterwards
//! they are spares, which a get or a salvage can still read through the node's own connection.

use planaria_model::units::format_link_rate;
use planaria_wire::message::JobId;
use planaria_wire::message::v2::{Fragment, Integrity};
use planaria_wire::{Address, NodeId};
use tracing::{info, warn};

use crate::machine::messages::Action;
use crate::machine::state::Machine;
use crate::machine::state::membership::Session;
use crate::machine::state::spares::Spare;
use crate::machine::state::timers::Timer;

/// How much of what a node says about its store is kept and shown, in characters.
const FAULT_LENGTH: usize = 500;

impl Machine {
    /// Why the node does not count as healthy, if it does not.
    pub(crate) fn problem(&self, node: NodeId) -> Option<String> {
        let session = self.members.session(node);
        let unfit = session.and_then(|s| s.store_fault.clone().or_else(|| s.unreachable.clone()));
        let dropouts = || {
            let flapping = self.members.is_flapping(node);
            flapping.then(|| "it keeps losing its session: check its log and its network".into())
        };
        let slow = || {
            let speed = format_link_rate(self.slow_nodes.speed_of(node)?);
            Some(format!("at {speed}, it is far slower than most nodes"))
        };
        let copy = || self.recent_copy(session?).map(copy_warning);
        let stranded = || {
            let advice = "it cannot be drained, since no other node can take some of its fragments: \
                          add a node, or make room";
            self.is_stranded(node).then(|| advice.into())
        };
        let worst = unfit.or_else(copy).or_else(stranded);
        worst.or_else(dropouts).or_else(slow)
    }

    pub(crate) fn set_store_fault(&mut self, node: NodeId, fault: Option<String>) {
        let fault = fault.map(|fault| {
            let shown = fault.chars().filter(|c| !c.is_control()).take(FAULT_LENGTH);
            format!("its store is out of order: {}", String::from_iter(shown))
        });
        self.change_fitness(node, |session| session.store_fault = fault);
    }

    pub(crate) fn set_reachable(&mut self, node: NodeId, probed: Result<(), String>) {
        let Some(contact) = self.members.contact(node) else {
            return;
        };
        let unreachable = probed.err().map(|cause| {
            format!(
                "it is unreachable at {} ({cause}): check its --listen and --advertise, and any \
                 firewall",
                contact.address
            )
        });
        self.change_fitness(node, |session| session.unreachable = unreachable);
    }

    /// A second process with this node's key has asked to join, and has been turned away.
    pub(crate) fn note_copy(&mut self, node: NodeId, address: Address) {
        let known = self.members.session(node).and_then(|s| self.recent_copy(s));
        if let Some(session) = self.members.session_mut(node) {
            session.copy = Some((address, self.now));
            if known.is_none() {
                warn!(%node, "{}", copy_warning(address));
            }
        }
    }

    pub(crate) fn note_speed(&mut self, node: NodeId, bytes_per_second: f64) {
        if self.members.session(node).is_none() || !bytes_per_second.is_finite() {
            return;
        }
        self.slow_nodes
            .set_measured(node, bytes_per_second, self.now);
        self.revise_speeds();
        for slow in self.slow_nodes.all() {
            for job in self.jobs.on(slow).clone() {
                if self.is_better_without(job, slow) {
                    self.cancel(job);
                }
            }
        }
    }

    pub(crate) fn revise_speeds(&mut self) {
        let before = self.slow_nodes.all();
        let since = self.now - self.settings.speed_memory();
        self.slow_nodes.revise(self.members.connected(), since);
        for node in self.slow_nodes.all() {
            if let Some(problem) = self.problem(node).filter(|_| !before.contains(&node)) {
                warn!(%node, "node is slow: {problem}");
            }
        }
    }

    /// A job is taking long. Every stream of a plan moves at the pace of its slowest node, so only
    /// reading from each helper apart shows which that is.
    pub(crate) fn measure_helpers(&mut self, id: JobId) {
        let job = self.jobs.get(id).filter(|job| !job.cancelled);
        let Some((job, object)) = job.and_then(|j| Some((j, self.placements.get(j.object)?)))
        else {
            return;
        };
        let since = self.now - self.settings.return_time();
        for source in self.sources(job.object) {
            let node = source.contact.id;
            if job.nodes.contains(&node) && !self.slow_nodes.is_known(node, since) {
                let manifest = object.manifest.unpack();
                self.actions.push(Action::Measure(manifest, source));
            }
        }
    }

    /// Whether the job should start again without this helper. That happens at most once in a row,
    /// so that a repair that has to use the node does end.
    fn is_better_without(&self, job: JobId, node: NodeId) -> bool {
        let object = self
            .jobs
            .get(job)
            .and_then(|j| self.placements.get(j.object));
        object.is_some_and(|object| {
            let slow = |node| self.is_slow_for(node, object.fragment_bytes());
            let fast = self
                .placements
                .live_slots(object)
                .filter(|slot| !slow(slot.node));
            self.placements
                .live_slots(object)
                .any(|slot| slot.node == node)
                && slow(node)
                && fast.count() >= object.params().k()
                && object.repair.as_ref().is_some_and(|r| r.failures == 0)
        })
    }

    /// A node is back and fit. What it has not confirmed is not there, whatever the catalog says.
    pub(super) fn end_grace(&mut self, node: NodeId) {
        self.timers.clear(Timer::Grace(node));
        self.write_off_unconfirmed(node);
        self.offer_to_waiting(node, 0);
        self.reconsider_moves_now();
    }

    /// Stops counting the fragments that a node with a session has not confirmed. They were lost to
    /// damage or a wiped disk, unless the controller has just started and its catalog may be old.
    pub(super) fn write_off_unconfirmed(&mut self, node: NodeId) {
        if !self.placements.has_unconfirmed(node) {
            return;
        }
        let before = self.placements.fragments();
        for id in self.placements.on(node) {
            self.vacate_if(id, |slot| slot.node == node && !slot.is_live());
        }
        if self.now >= self.members.held_until {
            (self.placements.fragments()..before).for_each(|_| self.thresholds.add_damage());
        }
    }

    fn is_stranded(&self, node: NodeId) -> bool {
        self.sweeps.stranded.contains(&node) && self.placements.count_on(node) > 0
    }

    fn recent_copy(&self, session: &Session) -> Option<Address> {
        let (address, time) = session.copy?;
        (self.now < time + self.settings.fault_memory()).then_some(address)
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
        warn!(%node, "node is suspect: {}", self.problem(node).unwrap_or_default());
        self.start_grace(node);
        for job in self.jobs.on(node).clone() {
            self.cancel(job);
        }
        for id in self.placements.on(node) {
            let spare = self.placements.get(id).and_then(|object| {
                let slot = self
                    .placements
                    .live_slots(object)
                    .find(|slot| slot.node == node)?;
                let (holding, listed) = (object.holding(&slot)?, slot.file()?.listed);
                let fragment = Fragment::new(holding, Integrity::Sound, listed);
                Some(Spare::new(node, fragment, Some(slot.held())))
            });
            if let Some(spare) = spare {
                self.placements.spares.add(spare);
                self.change_slots(id, |all| all.suspect(id, node));
            }
        }
    }

    fn reinstate(&mut self, node: NodeId) {
        info!(%node, "node is healthy again");
        for id in self.placements.spares.on(node) {
            self.judge_spares(id);
            self.queue.review(id);
        }
        self.end_grace(node);
    }
}

fn copy_warning(address: Address) -> String {
    format!(
        "a second process at {address} has the same key, and is kept out: if it runs on a copy of \
         this node's folder, stop it, or give it an empty --data"
    )
}
