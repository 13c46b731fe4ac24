//! The controller's decisions, as a state machine with no socket, disk or clock.
//!
//! [`Event`]s and the time go in, and [`Action`]s come out. The daemon is a thin shell around it,
//! and a simulation can drive it through years of churn in a second. Times are seconds on any
//! clock that starts at zero or later and never goes back.
//!
//! `state/` has the types that hold what the controller knows, and `rules/` what it does about it.

mod messages;
mod record;
mod rules;
mod settings;
mod snapshot;
mod state;
mod status;

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_gateway::{Condition, LabelError, Listing, Name, Page};
pub use planaria_gateway::{PutError, Source, Upload};
use planaria_wire::message::v2::Notice;
use planaria_wire::message::{Holding, Report};
use planaria_wire::{NodeId, Protocol};

pub use self::messages::{
    Action, Event, Greeting, PlanRequest, QuarantineError, Salvage, SalvageEnd,
};
pub use self::record::{Amendment, Change, Placement};
pub use self::settings::{PlacementRule, RepairDelay, Settings};
pub use self::snapshot::Snapshot;
pub use self::state::Machine;
pub use self::state::evidence::Evidence;
pub use self::state::history::ChurnEvent;
pub(crate) use self::state::thresholds::Forecast;
use self::state::timers::Timer;
use self::state::uploads::Seal;
pub use self::state::wear::Wear;
use crate::{BadOptions, Options};

impl Machine {
    /// A controller that starts at `now` with this catalog.
    pub fn new(settings: Settings, snapshot: Snapshot, now: f64) -> Result<Self, BadOptions> {
        let mut machine = Self::empty(settings, now)?;
        machine.at(now, |machine| machine.load(snapshot));
        Ok(machine)
    }

    /// Takes in one event.
    pub fn handle(&mut self, now: f64, event: Event) {
        self.at(now, |machine| match event {
            Event::Joined {
                contact,
                inventory,
                free,
            } => {
                let mut greeting = Greeting::new(contact, Protocol::V1);
                greeting.add_holdings(inventory);
                machine.join(Greeting { free, ..greeting });
            }
            Event::Greeted(greeting) => machine.join(greeting),
            Event::Disconnected(node) => machine.disconnect(node),
            Event::Report(node, report) => machine.hear(node, Notice::Report(report)),
            Event::Notice(node, notice) => machine.hear(node, notice),
            Event::Probed(node, probed) => machine.set_reachable(node, probed),
            Event::Copied(node, address) => machine.note_copy(node, address),
            Event::Measured(node, speed) => machine.note_speed(node, speed),
            Event::Salvaged(job, end) => machine.end_salvage(job, end),
            Event::Planned(request, plan) => machine.take_plan(request, plan),
            Event::Interrupted => machine.hold_departures(),
            Event::GraceWaived(seconds) => machine.members.waived_until = machine.now + seconds,
            Event::Tick => {
                machine.revise_thresholds();
                machine.revise_speeds();
                if machine.connected() > 0 {
                    let period = machine.settings.fault_memory();
                    machine.thresholds.save_calm_time(machine.now, period);
                }
            }
        });
    }

    /// All that has been decided since the last call.
    pub fn take_actions(&mut self) -> Vec<Action> {
        let placed = self.placements.take_unsaved();
        self.actions.extend(placed.map(Action::Record));
        let learned = self.thresholds.take_unsaved().into_iter();
        self.actions.extend(learned.map(|learned| match learned {
            Amendment::Change(change) => Action::Record(change),
            other => Action::Amend(other),
        }));
        std::mem::take(&mut self.actions)
    }

    /// When the machine next wants an [`Event::Tick`].
    pub fn next_deadline(&self) -> Option<f64> {
        self.timers.next()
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
    pub fn fragments_in_doubt(&self) -> usize {
        let sessions = self.members.all().keys();
        let asked = sessions.filter_map(|&node| Some(self.members.session(node)?.asked.len()));
        asked.sum::<usize>() + self.placements.spares.all().count()
    }

    /// Chooses the code and the nodes for a put. End it with [`finish_put`](Self::finish_put) or
    /// [`abort_put`](Self::abort_put).
    pub fn begin_put(
        &mut self,
        now: f64,
        options: &Options,
        size: Option<u64>,
    ) -> Result<Upload, PutError> {
        self.begin_put_in_format(now, options, size, 1)
    }

    /// As [`begin_put`](Self::begin_put), on nodes that can store fragments of this format.
    pub(crate) fn begin_put_in_format(
        &mut self,
        now: f64,
        options: &Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<Upload, PutError> {
        self.at(now, |machine| machine.place_put(options, size, format))
    }

    /// A version number above all so far: the wall clock's, unless that has gone back. Versions
    /// tell the newer of two objects with one name when the catalog has been lost.
    pub fn next_version(&mut self, wall_clock_micros: u64) -> u64 {
        let version = self.namespace.next_version(wall_clock_micros);
        self.reserve_versions();
        version
    }

    /// As [`next_version`](Self::next_version), for a put that takes its name only if `condition`
    /// holds at that moment. No node may have the manifest yet.
    pub fn seal_put(
        &mut self,
        id: ObjectId,
        name: Name,
        condition: Condition,
        wall_clock_micros: u64,
    ) -> Result<u64, PutError> {
        if !condition.holds(self.current(&name)) {
            return Err(PutError::ConditionFailed);
        }
        let version = self.next_version(wall_clock_micros);
        self.uploads.seal(
            id,
            Seal {
                name,
                version,
                condition,
            },
        );
        Ok(version)
    }

    /// Takes each node's answer to its write: the fragment, or none if the write failed. Fragments
    /// that are missing are made on other nodes, and then an [`Action::Answer`] ends the put.
    pub fn finish_put(
        &mut self,
        now: f64,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        self.at(now, |machine| machine.stage_put(manifest, written));
    }

    /// Gives up a put that has not been finished.
    pub fn abort_put(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| machine.discard_put(id));
    }

    /// The version that `name` stands for.
    pub(crate) fn current(&self, name: &Name) -> Option<ObjectId> {
        self.namespace.listed(name)
    }

    /// The manifest of a version, whether or not a name stands for it.
    pub(crate) fn manifest(&self, id: ObjectId) -> Option<Arc<Manifest>> {
        Some(self.placements.get(id)?.manifest.unpack())
    }

    /// One page of the versions that names stand for.
    pub(crate) fn list(&self, listing: &Listing) -> Page<Arc<Manifest>> {
        (self.namespace.page(listing)).filter_map(|&id| self.manifest(id))
    }

    /// Why it is not known which names are taken, if some object's label cannot be read.
    pub(crate) fn lock(&self) -> Option<LabelError> {
        self.namespace.lock()
    }

    /// Sets aside the multipart uploads that have been left for [`Settings::upload_expiry`]. Their
    /// age is by the wall clock, so that restarts do not keep them young.
    pub(crate) fn expire_uploads(&mut self, now: f64, wall_clock_micros: u64) {
        let cutoff = wall_clock_micros.saturating_sub((self.settings.upload_expiry * 1e6) as u64);
        self.at(now, |machine| machine.expire_abandoned(cutoff));
    }

    /// Starts a get. This version's fragments stay until [`close`](Self::close), even if the name
    /// is overwritten or removed meanwhile.
    pub fn open(&mut self, name: &str) -> Option<Arc<Manifest>> {
        let object = self.placements.get_mut(self.current(&name.into())?)?;
        object.readers += 1;
        Some(object.manifest.unpack())
    }

    /// Ends a get.
    pub fn close(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| machine.release(id));
    }

    /// Deletes an object. False if there is none of that name.
    pub fn remove(&mut self, now: f64, name: &str) -> bool {
        self.remove_named(now, &name.into())
    }

    /// As [`remove`](Self::remove), for a name in any space. Removing an upload aborts it.
    pub(crate) fn remove_named(&mut self, now: f64, name: &Name) -> bool {
        self.at(now, |machine| machine.remove_name(name))
    }

    /// Lets a version that is set aside take its name. Any version that had it is set aside.
    pub fn restore_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.at(now, |machine| machine.restore_version(id))
    }

    /// Erases a version that is set aside, before its time is up.
    pub fn erase_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.at(now, |machine| machine.erase(id))
    }

    /// Has a node's fragments moved to others, and gives it no more; or takes that back.
    pub fn drain(&mut self, now: f64, node: NodeId, draining: bool) {
        self.at(now, |machine| machine.set_draining(node, draining));
    }

    /// The member, or the drained node that has left, with this id or this address.
    pub(crate) fn node_named(&self, name: &str) -> Option<NodeId> {
        let known = self.members.all().keys().chain(self.members.draining());
        let is_at = |node: &NodeId| {
            let contact = self.members.session(*node).and(self.members.contact(*node));
            contact.is_some_and(|contact| contact.address.to_string() == name)
        };
        let mut there = self.members.all().keys().copied().filter(is_at);
        let alone = there.next().filter(|_| there.next().is_none());
        alone.or_else(|| known.copied().find(|node| node.to_string() == name))
    }

    /// How many fragments count, over all objects.
    pub(crate) fn fragments(&self) -> usize {
        self.placements.fragments()
    }

    /// How many fragments count on a node.
    pub(crate) fn fragments_on(&self, node: NodeId) -> usize {
        self.placements.count_on(node)
    }

    /// Every way in goes through here: time moves on, something changes, and all that follows from
    /// either is decided.
    fn at<T>(&mut self, now: f64, change: impl FnOnce(&mut Self) -> T) -> T {
        let elapsed = (now - self.now).max(0.0);
        self.now = self.now.max(now);
        self.thresholds
            .watch(self.connected(), self.placements.fragments(), elapsed);
        if !self.namespace.is_empty() {
            self.jobs.seconds_with_objects += elapsed;
        }
        self.members
            .forget_dropouts(self.now - self.settings.fault_memory());
        let result = change(self);
        loop {
            if let Some(timer) = self.timers.pop_due(self.now) {
                self.fire(timer);
            } else if self.thresholds.take_raised() {
                self.review_degraded();
            } else if let Some(object) = self.queue.next_to_review() {
                self.review(object);
            } else if self.queue.take_wake_up() {
                self.launch_ready();
            } else if std::mem::take(&mut self.sweeps.due) {
                self.start_moves();
            } else if let Some(upload) = self.multiparts.to_tally.pop_first() {
                self.tally_indexes(upload);
            } else {
                return result;
            }
        }
    }

    fn fire(&mut self, timer: Timer) {
        match timer {
            Timer::Grace(node) => self.depart(node),
            Timer::Rest(node) => self.offer_to_waiting(node, 0),
            Timer::Review(object) => self.queue.review(object),
            Timer::Stall(job) => self.time_out(job),
            Timer::Lag(job) => self.measure_helpers(job),
            Timer::Marking(object) => self.answer_published(object),
            Timer::Quarantine(object) => self.expire(object),
            Timer::SaveQuarantine => self.save_quarantine(),
            Timer::Start | Timer::Exposed => self.review_degraded(),
            Timer::Settling(_) | Timer::Shunned(_) => self.reconsider_moves_now(),
            Timer::Moves => self.sweeps.due = true,
        }
    }

    fn hear(&mut self, node: NodeId, notice: Notice) {
        if self.members.session(node).is_none() {
            return;
        }
        match notice {
            Notice::Report(report) => self.hear_report(node, report),
            Notice::Changed { before, after } => self.reconcile_change(node, before, after),
            Notice::Marked(holding, true) => self.note_mark(node, holding),
            Notice::Verified(holding) => self.note_verified(node, holding),
            other => self.note_state(node, other),
        }
    }

    fn hear_report(&mut self, node: NodeId, report: Report) {
        match report {
            Report::Heartbeat { free, wire_bytes } => self.heartbeat(node, free, wire_bytes),
            Report::Progress { job, received } => self.progress(job, node, received),
            Report::Finished {
                job,
                received,
                result,
            } => self.finish(job, node, received, result),
            Report::Stored(holding) => self.reconcile_stored(node, holding),
            Report::Gone(holding) => self.note_loss(node, holding),
            Report::Header(holding, header) => self.adopt(node, holding, header),
            // An inventory has a meaning only at the start of a session, as part of its greeting.
            Report::Inventory(_) => {}
        }
    }
}
