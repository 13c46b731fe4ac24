//! Which version each name stands for, and which versions are removed.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_gateway::{LabelError, Listing, Name, Page, Space};

use super::object::Object;
use super::tombstones::Tombstones;

/// How many bytes of an id are random. The other six leave a forger one chance in 2^48 a report.
const RANDOM_BYTES: usize = 10;
/// Version numbers are microseconds, so this reserves them once a second at most.
const RESERVED_AT_ONCE: u64 = 1_000_000;

#[derive(Default)]
pub(crate) struct Namespace {
    listed: BTreeMap<Space, BTreeMap<Arc<str>, ObjectId>>,
    /// The listed versions whose labels cannot be read, each with whether it is signed.
    locked: BTreeMap<(bool, ObjectId), LabelError>,
    /// Versions that nodes have reported and the catalog does not list.
    found: BTreeSet<(Name, ObjectId)>,
    pub(crate) tombstones: Tombstones,
    last_version: u64,
    /// No version number above this one may be given out before the catalog knows of it.
    versions_reserved: u64,
    signing_key: [u8; 32],
}

impl Namespace {
    pub(crate) fn new(signing_key: [u8; 32]) -> Self {
        Self {
            signing_key,
            ..Self::default()
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.listed.values().all(BTreeMap::is_empty)
    }

    pub(crate) fn listed(&self, name: &Name) -> Option<ObjectId> {
        self.listed.get(&name.space)?.get(&*name.text).copied()
    }

    pub(crate) fn page(&self, listing: &Listing) -> Page<&ObjectId> {
        static NONE: BTreeMap<Arc<str>, ObjectId> = BTreeMap::new();
        listing.page(self.listed.get(&listing.space).unwrap_or(&NONE))
    }

    pub(crate) fn found(&self, name: &Name) -> Vec<ObjectId> {
        let bound = |byte| (name.clone(), ObjectId::from_bytes([byte; 16]));
        let found = self.found.range(bound(0)..=bound(u8::MAX));
        found.map(|&(_, id)| id).collect()
    }

    pub(crate) fn add_found(&mut self, object: &Object) {
        self.found.insert((object.outline.name(), object.id()));
        self.witness(object);
    }

    pub(crate) fn drop_found(&mut self, object: &Object) {
        self.found.remove(&(object.outline.name(), object.id()));
    }

    pub(crate) fn list(&mut self, object: &Object) {
        let (outline, id) = (&object.outline, object.id());
        self.drop_found(object);
        let names = self.listed.entry(outline.space).or_default();
        if let Some(earlier) = names.insert(outline.text.clone(), id) {
            self.unlock(earlier);
        }
        self.witness(object);
        if let Some(error) = object.outline.locked {
            if self.locked.is_empty() {
                tracing::error!(%id, "an object is repaired but cannot be read: {error}");
            }
            self.locked.insert((self.is_signed(id), id), error);
        }
    }

    pub(crate) fn unlist(&mut self, name: &Name) -> Option<ObjectId> {
        let id = self.listed.get_mut(&name.space)?.remove(&*name.text)?;
        self.unlock(id);
        Some(id)
    }

    fn unlock(&mut self, id: ObjectId) {
        if !self.locked.is_empty() {
            self.locked.remove(&(self.is_signed(id), id));
        }
    }

    pub(crate) fn add_tombstone(&mut self, id: ObjectId) {
        self.tombstones.add(id, self.last_version);
    }

    /// Whether a version may have been removed so long ago that its tombstone is gone. The number of
    /// an unsigned version says nothing.
    pub(crate) fn may_be_forgotten(&self, object: &Object) -> bool {
        let is_below = |horizon| object.manifest.version <= horizon || !self.is_signed(object.id());
        self.tombstones.horizon.is_some_and(is_below)
    }

    /// How many listed versions have a label that cannot be read.
    pub(crate) fn locked(&self) -> usize {
        self.locked.len()
    }

    /// Why it is not known which names are taken, if that is so. A node may make up an unsigned
    /// version, so those count only when there is nothing else, as after the loss of the data folder.
    pub(crate) fn lock(&self) -> Option<LabelError> {
        let (&(signed, _), &error) = self.locked.last_key_value()?;
        let listed: usize = self.listed.values().map(BTreeMap::len).sum();
        (signed || self.locked.len() == listed).then_some(error)
    }

    pub(crate) fn next_version(&mut self, wall_clock_micros: u64) -> u64 {
        self.last_version = wall_clock_micros.max(self.last_version.saturating_add(1));
        self.last_version
    }

    /// Reserves more version numbers if the last was past the reserve, and gives the new limit.
    pub(crate) fn reserve_versions(&mut self) -> Option<u64> {
        (self.last_version > self.versions_reserved).then(|| {
            self.versions_reserved = self.last_version.saturating_add(RESERVED_AT_ONCE);
            self.versions_reserved
        })
    }

    /// An earlier process may have given out any number up to this one.
    pub(crate) fn skip_versions(&mut self, reserved: u64) {
        self.last_version = self.last_version.max(reserved);
    }

    /// The id that starts as `bytes` does, and ends in a keyed hash of that start. The hash tells a
    /// version that this controller stored, and has since forgotten, from one that a node made up.
    pub(crate) fn sign(&self, mut bytes: [u8; 16]) -> ObjectId {
        let (random, signature) = bytes.split_at_mut(RANDOM_BYTES);
        let hash = blake3::keyed_hash(&self.signing_key, random);
        signature.copy_from_slice(&hash.as_bytes()[..signature.len()]);
        ObjectId::from_bytes(bytes)
    }

    pub(crate) fn is_signed(&self, id: ObjectId) -> bool {
        self.sign(*id.as_bytes()) == id
    }

    /// Keeps later version numbers above this one.
    fn witness(&mut self, object: &Object) {
        if object.manifest.version > self.last_version && self.is_signed(object.id()) {
            self.last_version = object.manifest.version;
        }
    }
}
