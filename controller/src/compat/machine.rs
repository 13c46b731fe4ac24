//! The released state machine.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::{
    BadOptions, Condition, Holding, Listing, Name, NodeId, Options, Page, PutError, Source, Upload,
};

use super::{Action, Event, Snapshot};
use crate::machine::{QuarantineError, Settings, internal};
use crate::{ObjectStatus, Status, TraceRow};

/// The controller's state.
#[deprecated(note = "use `Controller`, since the state machine is no longer offered")]
#[doc(hidden)]
pub struct Machine(internal::Machine);

impl Machine {
    /// A controller that starts at `now` with this catalog.
    pub fn new(settings: Settings, snapshot: Snapshot, now: f64) -> Result<Self, BadOptions> {
        internal::Machine::new(settings, snapshot.0, now).map(Self)
    }

    /// Takes in one event.
    pub fn handle(&mut self, now: f64, event: Event) {
        self.0.handle(now, event.into_current());
    }

    /// All that has been decided since the last call.
    pub fn take_actions(&mut self) -> Vec<Action> {
        let actions = self.0.take_actions().into_iter();
        actions.filter_map(Action::from_current).collect()
    }

    /// When the machine next wants an [`Event::Tick`].
    pub fn next_deadline(&self) -> Option<f64> {
        self.0.next_deadline()
    }

    /// How many nodes have a session.
    pub fn connected(&self) -> usize {
        self.0.connected()
    }

    /// How many repairs are moving data.
    pub fn repairs_in_flight(&self) -> usize {
        self.0.repairs_in_flight()
    }

    /// How many fragments that nodes have reported neither count nor have been dealt with yet.
    pub fn fragments_in_doubt(&self) -> usize {
        self.0.unsettled_fragments()
    }

    /// Chooses the code and the nodes for a put, in fragment format 1.
    pub fn begin_put(
        &mut self,
        now: f64,
        options: &Options,
        size: Option<u64>,
    ) -> Result<Upload, PutError> {
        self.0.begin_put(now, options, size, 1)
    }

    /// A version number above all so far.
    pub fn next_version(&mut self, wall_clock_micros: u64) -> u64 {
        // To seal a put that never began does nothing but take a number.
        let (id, always) = (ObjectId::from_bytes([0; 16]), Condition::default());
        let version = self.0.seal_put(id, "".into(), always, wall_clock_micros);
        version.expect("only a condition can fail")
    }

    /// As [`next_version`](Self::next_version), for a put with a condition.
    pub fn seal_put(
        &mut self,
        id: ObjectId,
        name: Name,
        condition: Condition,
        wall_clock_micros: u64,
    ) -> Result<u64, PutError> {
        self.0.seal_put(id, name, condition, wall_clock_micros)
    }

    /// Takes each node's answer to its write.
    pub fn finish_put(
        &mut self,
        now: f64,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        self.0.finish_put(now, manifest, written);
    }

    /// Gives up a put that has not been finished.
    pub fn abort_put(&mut self, now: f64, id: ObjectId) {
        self.0.abort_put(now, id);
    }

    /// Starts a get.
    pub fn open(&mut self, name: &str) -> Option<Arc<Manifest>> {
        Some(self.0.open(name)?.manifest)
    }

    /// The live fragments of a version, in order of index.
    pub fn sources(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.0.sources(id).into_iter();
        sources.filter(|source| !source.last_resort).collect()
    }

    /// The fragments of a version that do not count and can be read all the same.
    pub fn last_resorts(&self, id: ObjectId) -> Vec<Source> {
        let sources = self.0.sources(id).into_iter();
        sources.filter(|source| source.last_resort).collect()
    }

    /// Ends a get.
    pub fn close(&mut self, now: f64, id: ObjectId) {
        self.0.close(now, id);
    }

    /// Deletes an object. False if there is none of that name.
    pub fn remove(&mut self, now: f64, name: &str) -> bool {
        self.0.remove(now, &name.into()) != internal::Removal::Absent
    }

    /// Lets a version that is set aside take its name.
    pub fn restore_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.0.restore_quarantined(now, id)
    }

    /// Erases a version that is set aside, before its time is up.
    pub fn erase_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.0.erase_quarantined(now, id)
    }

    /// Has a node's fragments moved to others, and gives it no more; or takes that back.
    pub fn drain(&mut self, now: f64, node: NodeId, draining: bool) {
        self.0.drain(now, node, draining);
    }

    /// The whole cluster. Without `holders`, each object's list of them is left empty.
    pub fn status(&self, holders: bool) -> Status {
        self.0.status(holders)
    }

    /// One object, with its holders.
    pub fn object(&self, name: &str) -> Option<ObjectStatus> {
        self.0.object(name)
    }

    /// One page of objects, without their holders.
    pub fn objects(&self, listing: &Listing) -> Page<ObjectStatus> {
        self.0.page(listing, false)
    }

    /// The arrivals and departures that are remembered.
    pub fn trace(&self) -> Vec<TraceRow> {
        self.0.trace()
    }
}
