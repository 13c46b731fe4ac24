//! Telling the versions that this controller stored from those that nodes merely report.
//!
//! A version that the catalog does not know may be one that it lost, or one that a node made up.
//! Its id tells which, because the id of each put ends in a keyed hash of its start.

use planaria_coding::ObjectId;

use super::Machine;
use super::object::Object;

/// The bytes of an id that are drawn. The other six leave a forger one chance in 2^48 a report.
const DRAWN: usize = 10;

impl Machine {
    /// The id that starts as `bytes` does and carries this controller's mark.
    pub(super) fn marked(&self, mut bytes: [u8; 16]) -> ObjectId {
        let (drawn, mark) = bytes.split_at_mut(DRAWN);
        let hash = blake3::keyed_hash(&self.settings.mark, drawn);
        mark.copy_from_slice(&hash.as_bytes()[..mark.len()]);
        ObjectId::from_bytes(bytes)
    }

    pub(super) fn is_marked(&self, id: ObjectId) -> bool {
        self.marked(*id.as_bytes()) == id
    }

    pub(super) fn has_marked_version(&self, name: &str) -> bool {
        self.names.get(name).is_some_and(|&id| self.is_marked(id))
    }

    /// A version from elsewhere that may not take its name stays unclaimed, and is not deleted: it
    /// may be real, and stored under a key that has since been replaced.
    pub(super) fn may_publish_found(&self, object: &Object) -> bool {
        let manifest = &object.manifest;
        object.live() >= object.params().k()
            && (self.is_marked(manifest.id()) || !self.has_marked_version(manifest.name()))
    }
}
