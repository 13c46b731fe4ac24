//! The put of a pack: either small puts that a gateway sends together, or what a merge has made.

use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use planaria_protocol::internal::PackIndex;
use planaria_protocol::{Holding, Name, NodeId, Options, PutError, Upload};

use super::Puts;
use super::indexes::attribute;
use crate::machine::messages::BegunPack;
use crate::machine::state::compact_manifest::Needs;
use crate::machine::state::location::Location;
use crate::machine::state::merges::Kind;
use crate::machine::state::pending_puts::{Batch, Origin};

impl Puts<'_> {
    /// Places a pack for unconditional puts of these names, and gives each its id and version number.
    /// There is none while packing is off, or if too few nodes keep notes.
    pub(crate) fn begin_batch(
        &mut self,
        options: &Options,
        size: u64,
        names: Vec<Name>,
        wall_clock_micros: u64,
    ) -> Result<Option<BegunPack>, PutError> {
        if self.settings.pack_after.is_none() {
            return Ok(None);
        }
        let upload = match self.place(options, Some(size), Needs::Notes) {
            Err(PutError::OldNodes { .. }) => return Ok(None),
            placed => placed?,
        };
        let mut puts = Vec::new();
        for name in names {
            let id = self
                .namespace
                .sign_member(self.pending_puts.draw(self.settings));
            puts.push((name, id, self.versions().next_version(wall_clock_micros)));
        }
        let members = puts.iter().map(|&(_, id, number)| (id, number)).collect();
        let version = self.seal_pack(upload.id, Origin::Puts, puts, wall_clock_micros);
        Ok(Some(BegunPack {
            upload,
            version,
            members,
        }))
    }

    /// Places the pack that a merge is to make, and gives it with its version number. What it replaces
    /// may be whole, so it needs all n nodes.
    pub(super) fn begin_merge(&mut self, kind: &Kind, size: u64) -> Option<(Upload, u64)> {
        let (n, policy) = (kind.design.params().n(), kind.policy.clone());
        let placed = self.place_design(kind.design, policy, Some(size), (Needs::Notes, n));
        let upload = placed.ok()?;
        let version = self.seal_pack(upload.id, Origin::Merge, Vec::new(), 0);
        Some((upload, version))
    }

    /// As `stage`, for a batch whose index must have just the puts that were begun.
    pub(crate) fn stage_batch(
        &mut self,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
        index: Vec<u8>,
    ) -> Result<(), &'static str> {
        let batch = (self.pending_puts.batch(manifest.id())).filter(|it| it.origin == Origin::Puts);
        let batch = batch.ok_or("no such pack was begun")?;
        let attribute = attribute(&manifest, self.settings.keys.as_ref());
        let index = attribute.and_then(|attribute| PackIndex::open(index, &attribute).ok());
        let index = index.ok_or("the index is not that of the pack")?;
        let members = (0..index.len()).map(|position| index.summary(position));
        let found = members.map(|it| (Name::from(it.name), it.id, it.version));
        if !found.eq(batch.puts.iter().cloned()) {
            return Err("the pack has other members than those that were begun");
        }
        self.stage_pack(manifest, written, Arc::new(index));
        Ok(())
    }

    pub(super) fn stage_pack(
        &mut self,
        manifest: Arc<Manifest>,
        written: &[(NodeId, Option<Holding>)],
        index: Arc<PackIndex>,
    ) {
        if let Some(batch) = self.pending_puts.batch_mut(manifest.id()) {
            batch.index = Some(index);
            self.stage(manifest, written);
        }
    }

    /// Lists a pack that has stored enough fragments, and then its members.
    pub(super) fn commit_pack(&mut self, id: ObjectId, index: Arc<PackIndex>, origin: Origin) {
        let marking = self.marks_to_await(id);
        let before = self.placements.packs.last_serial();
        self.unseal(id);
        self.versions().publish(Location::own(id));
        self.versions().take_in_members(id, index, origin);
        if origin == Origin::Puts {
            self.versions().answer_once_on_nodes(id, marking, before);
        }
    }

    /// A pack's version number is above that of each member, and of each pack that it replaces.
    fn seal_pack(
        &mut self,
        id: ObjectId,
        origin: Origin,
        puts: Vec<(Name, ObjectId, u64)>,
        wall_clock_micros: u64,
    ) -> u64 {
        let (version, index) = (self.versions().next_version(wall_clock_micros), None);
        let batch = Batch {
            origin,
            puts,
            index,
        };
        self.pending_puts.seal_pack(id, version, batch);
        version
    }
}
