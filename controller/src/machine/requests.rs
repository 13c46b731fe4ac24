//! What the gateway and an operator ask of the machine: puts, gets, listings and deletes.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::{Entry, Member};
use planaria_protocol::{
    Condition, Holding, Label, LabelError, Listing, Name, NodeId, Options, Page, PutError, Source,
    Upload,
};

use super::messages::{BegunPack, Greeting, Opened, QuarantineError, Removal};
use super::rules::sources;
use super::state::Machine;
use super::state::compact_manifest::Needs;
use super::state::location::Location;

impl Machine {
    /// Chooses the code for a put, and nodes that can store fragments of this format. End the put
    /// with [`finish_put`](Self::finish_put) or [`abort_put`](Self::abort_put).
    pub fn begin_put(
        &mut self,
        now: f64,
        options: &Options,
        size: Option<u64>,
        format: u16,
    ) -> Result<Upload, PutError> {
        self.at(now, |machine| {
            machine
                .puts()
                .place(options, size, Needs::of_format(format))
        })
    }

    /// As [`begin_put`](Self::begin_put) and [`seal_put`](Self::seal_put), for unconditional puts of
    /// these names that go out as one pack. There is none while packing is off, or if too few nodes
    /// keep notes. End it with [`finish_pack`](Self::finish_pack) or [`abort_put`](Self::abort_put).
    pub fn begin_pack(
        &mut self,
        now: f64,
        (options, size): (&Options, u64),
        names: Vec<Name>,
        wall_clock_micros: u64,
    ) -> Result<Option<BegunPack>, PutError> {
        self.at(now, |machine| {
            (machine.puts()).begin_batch(options, size, names, wall_clock_micros)
        })
    }

    /// As [`finish_put`](Self::finish_put), for a pack whose index is given as it is stored. If that
    /// is not the index of what was begun, this says why and does nothing.
    pub fn finish_pack(
        &mut self,
        now: f64,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
        index: Vec<u8>,
    ) -> Result<(), &'static str> {
        self.at(now, |machine| {
            machine.puts().stage_batch(manifest, written, index)
        })
    }

    /// Gives a put a version number above all so far: the wall clock's, unless that has gone back.
    /// The put takes its name only if `condition` holds at that moment. No node may have its manifest yet.
    pub fn seal_put(
        &mut self,
        id: ObjectId,
        name: Name,
        condition: Condition,
        wall_clock_micros: u64,
    ) -> Result<u64, PutError> {
        self.puts().seal(id, name, condition, wall_clock_micros)
    }

    /// Takes each node's answer to its write: the fragment, or none if the write failed. Fragments
    /// that are missing are made on other nodes, and then an [`Answer`](super::messages::Action::Answer) ends the put.
    pub fn finish_put(
        &mut self,
        now: f64,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
    ) {
        self.at(now, |machine| machine.puts().stage(manifest, written));
    }

    /// Whether a put has begun, and has been neither finished nor given up.
    pub(crate) fn is_writing(&self, id: ObjectId) -> bool {
        self.pending_puts.is_writing(id)
    }

    /// Whether this is the manifest of such a put, with the version number that it was given. A
    /// gateway may come back to finish a put long after its lease has expired.
    pub fn awaits_finish(&self, manifest: &Manifest) -> bool {
        let id = manifest.id();
        self.is_writing(id)
            && self.pending_puts.version(id) == Some(manifest.version())
            && self.pending_puts.batch(id).is_some() == Label::is_pack(manifest)
    }

    /// Gives up a put that has not been finished.
    pub fn abort_put(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| machine.puts().discard(id));
    }

    /// Whether the controller has heard what its nodes hold. Until it has, the catalog may lack
    /// objects that users were told are stored.
    pub(crate) fn is_caught_up(&self) -> bool {
        self.catch_up.is_done()
    }

    /// Whether it is known what each name stands for.
    pub fn knows_names(&self) -> bool {
        self.is_caught_up() && !self.uncommitted.is_blind()
    }

    /// The version that the catalog lists under `name`.
    pub fn listed(&self, name: &Name) -> Option<ObjectId> {
        Some(self.names().listed(name)?.id)
    }

    /// The version that a read of this name sees.
    pub fn visible(&self, name: &Name) -> Option<ObjectId> {
        Some(self.names().visible(name)?.id)
    }

    /// The object whose fragments a read of this name goes to: its version, or a pack.
    pub fn visible_carrier(&self, name: &Name) -> Option<ObjectId> {
        Some(self.names().visible(name)?.carrier.id())
    }

    /// All that a gateway is told of the version that a read of this name sees.
    pub(crate) fn visible_entry(&self, name: &Name) -> Option<Entry> {
        self.entry(self.names().visible(name)?.location())
    }

    /// The version that a change to this name has to go by.
    pub(crate) fn latest(&self, name: &Name) -> Option<ObjectId> {
        Some(self.names().latest(name)?.id)
    }

    /// Whether the node that greets so holds another cluster's fragments.
    pub fn is_foreign(&self, greeting: &Greeting) -> bool {
        self.names().is_foreign(greeting)
    }

    /// The manifest of a version, whether or not a name stands for it.
    pub(crate) fn manifest(&self, id: ObjectId) -> Option<Arc<Manifest>> {
        Some(self.placements.get(id)?.manifest.expand())
    }

    /// One page of the versions that names stand for.
    pub(crate) fn list(&mut self, listing: &Listing) -> Page<Entry> {
        self.visible_page(listing).filter_map(|at| self.entry(at))
    }

    fn entry(&self, at: Location) -> Option<Entry> {
        let own = || self.manifest(at.carrier).map(Entry::Object);
        self.member(at).map(Entry::Member).or_else(own)
    }

    fn member(&self, at: Location) -> Option<Box<Member>> {
        let position = at.position?;
        let index = self.placements.packs.get(at.carrier)?.index()?;
        Some(index.member(position).into())
    }

    pub(super) fn visible_page(&mut self, listing: &Listing) -> Page<Location> {
        self.namespace.page_with(listing, self.uncommitted.all())
    }

    /// Why it is not known which names are taken, if some object's label cannot be read.
    pub(crate) fn label_error(&self) -> Option<LabelError> {
        self.namespace.label_error()
    }

    /// Starts a get. The fragments that have this version stay until [`close`](Self::close), even if
    /// the name is overwritten or removed meanwhile, or the version is merged into a pack.
    pub fn open(&mut self, name: &str) -> Option<Opened> {
        let at = self.names().visible(&name.into())?.location();
        let member = self.member(at);
        let carrier = self.placements.get_mut(at.carrier)?;
        carrier.readers += 1;
        let manifest = carrier.manifest.expand();
        Some(Opened { manifest, member })
    }

    /// What a version can be read from: its live fragments in order of index, and then last resorts.
    pub fn sources(&self, id: ObjectId) -> Vec<Source> {
        sources(&self.placements, &self.members, id)
    }

    /// Whether more sources may turn up soon, since files of the version are being identified.
    pub(crate) fn expects_sources(&self, id: ObjectId) -> bool {
        self.placements.spares.headless(id) > 0
    }

    /// Ends a get.
    pub fn close(&mut self, now: f64, id: ObjectId) {
        self.at(now, |machine| machine.versions().end_read(id));
    }

    /// Deletes what a name stands for. Removing an upload aborts it.
    pub fn remove(&mut self, now: f64, name: &Name) -> Removal {
        self.at(now, |machine| machine.versions().remove_name(name))
    }

    /// Lets a version that is set aside take its name. Any version that had it is set aside.
    pub fn restore_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.at(now, |machine| machine.versions().restore_quarantined(id))
    }

    /// Erases a version that is set aside, before its time is up.
    pub fn erase_quarantined(&mut self, now: f64, id: ObjectId) -> Result<(), QuarantineError> {
        self.at(now, |machine| machine.versions().erase_quarantined(id))
    }

    /// Has a node's fragments moved to others, and gives it no more; or takes that back.
    pub fn drain(&mut self, now: f64, node: NodeId, draining: bool) {
        self.at(now, |machine| {
            machine.fitness().set_draining(node, draining)
        });
    }
}
