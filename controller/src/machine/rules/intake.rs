//! Adding a version to those that the controller knows.

use std::sync::Arc;

use planaria_coding::Manifest;
use planaria_protocol::UploadId;

use super::Intake;
use crate::machine::state::compact_manifest::CompactManifest;
use crate::machine::state::object::{Object, Standing};
use crate::machine::state::outline::Outline;

impl Intake<'_> {
    /// Takes up a version that the catalog does not list.
    pub(super) fn add_unlisted(&mut self, manifest: &Arc<Manifest>, standing: Standing) {
        let compact = self.placements.codes.compact(manifest);
        self.add_object(manifest, compact, standing);
        self.queue.review(manifest.id());
    }

    /// Takes up a version, and says whether it did. One that is said to be listed under a name
    /// that is taken is left out.
    pub(super) fn add_object(
        &mut self,
        manifest: &Manifest,
        compact: CompactManifest,
        standing: Standing,
    ) -> bool {
        let outline = Outline::read(manifest, self.settings.keys.as_ref());
        if standing == Standing::Listed && self.namespace.listed(&outline.name()).is_some() {
            return false;
        }
        if let Some(member) = outline.upload() {
            self.multiparts.add(member, manifest.id());
            self.check_expiry_later(member.0);
        }
        let n = manifest.code().design().params().n();
        (self.catch_up).note_version(n, || self.namespace.is_signed(manifest.id()));
        let class = self.thresholds.enter(manifest);
        let object = Object::new(compact, outline, class, standing);
        match standing {
            Standing::Listed => self.namespace.list((&object).into()),
            Standing::Found => self.namespace.add_found((&object).into()),
            Standing::Staged | Standing::Retired => {}
        }
        self.placements.insert(object);
        true
    }

    /// Has an upload looked at for expiry, once nodes have had time to report the rest of it.
    pub(super) fn check_expiry_later(&mut self, upload: UploadId) {
        let time = self.now + self.settings.return_time();
        self.multiparts.look_again(upload, time);
    }
}
