//! Which version each name stands for, and which versions are removed.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use planaria_coding::{Manifest, ObjectId};

/// How many bytes of an id are random. The other six leave a forger one chance in 2^48 a report.
const RANDOM_BYTES: usize = 10;
/// Version numbers are microseconds, so this reserves them once a second at most.
const RESERVED_AT_ONCE: u64 = 1_000_000;

#[derive(Default)]
pub(crate) struct Namespace {
    listed: BTreeMap<String, ObjectId>,
    /// Versions that nodes have reported and the catalog does not list.
    found: BTreeSet<(String, ObjectId)>,
    /// Versions whose fragments may be deleted.
    pub(crate) tombstones: HashSet<ObjectId>,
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
        self.listed.is_empty()
    }

    pub(crate) fn listed(&self, name: &str) -> Option<ObjectId> {
        self.listed.get(name).copied()
    }

    /// The listed versions, in the order of their names.
    pub(crate) fn all_listed(&self) -> impl Iterator<Item = ObjectId> {
        self.listed.values().copied()
    }

    pub(crate) fn found(&self, name: &str) -> Vec<ObjectId> {
        let bound = |byte| (name.to_owned(), ObjectId::from_bytes([byte; 16]));
        let found = self.found.range(bound(0)..=bound(u8::MAX));
        found.map(|&(_, id)| id).collect()
    }

    pub(crate) fn all_found(&self) -> impl Iterator<Item = ObjectId> {
        self.found.iter().map(|&(_, id)| id)
    }

    pub(crate) fn add_found(&mut self, manifest: &Manifest) {
        self.found.insert((manifest.name().into(), manifest.id()));
        self.witness(manifest);
    }

    pub(crate) fn drop_found(&mut self, manifest: &Manifest) {
        self.found.remove(&(manifest.name().into(), manifest.id()));
    }

    pub(crate) fn list(&mut self, manifest: &Manifest) {
        self.drop_found(manifest);
        self.tombstones.remove(&manifest.id());
        self.listed.insert(manifest.name().into(), manifest.id());
        self.witness(manifest);
    }

    pub(crate) fn unlist(&mut self, name: &str) -> Option<ObjectId> {
        self.listed.remove(name)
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
    fn witness(&mut self, manifest: &Manifest) {
        if self.is_signed(manifest.id()) {
            self.last_version = self.last_version.max(manifest.version());
        }
    }
}
