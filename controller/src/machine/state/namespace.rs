//! Which version each name stands for, and which versions are removed.

mod sizes;

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::{LabelError, Listing, Name, Page, Space};

use self::sizes::Sizes;
use super::location::{Location, Version};
use super::tombstones::Tombstones;
use crate::Usage;

/// How many bytes of an id are random. The other six leave a forger one chance in 2^48 a report.
const RANDOM_BYTES: usize = 10;
/// Version numbers are microseconds, so this reserves them once a second at most.
const RESERVED_AT_ONCE: u64 = 1_000_000;

/// Where the version is that each name stands for, and the size of its content.
type Names = BTreeMap<Arc<str>, (Location, u64)>;

#[derive(Default)]
pub(crate) struct Namespace {
    listed: BTreeMap<Space, Names>,
    sizes: Sizes,
    /// The listed versions whose labels cannot be read, each with whether it is signed.
    unreadable: BTreeMap<(bool, ObjectId), LabelError>,
    /// The copies of versions that are neither listed nor removed.
    found: BTreeSet<(Name, Location)>,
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

    pub(crate) fn listed(&self, name: &Name) -> Option<Location> {
        Some(self.listed.get(&name.space)?.get(&*name.text)?.0)
    }

    pub(crate) fn page(&self, listing: &Listing) -> Page<&Location> {
        static NONE: Names = BTreeMap::new();
        let page = listing.page(self.listed.get(&listing.space).unwrap_or(&NONE));
        page.filter_map(|(id, _)| Some(id))
    }

    /// The page as it would be if these names stood for these versions. Of two for one name, the
    /// later counts.
    pub(crate) fn page_with<'a>(
        &mut self,
        listing: &Listing,
        others: impl Iterator<Item = (&'a Name, Option<Location>)>,
    ) -> Page<Location> {
        let names = self.listed.entry(listing.space).or_default();
        let swap = |names: &mut Names, text: &str, entry| match entry {
            Some(entry) => names.insert(text.into(), entry),
            None => names.remove(text),
        };
        let mut swapped = Vec::new();
        for (name, id) in others {
            if name.space == listing.space && name.text.starts_with(&listing.prefix) {
                swapped.push((&name.text, swap(names, &name.text, id.map(|id| (id, 0)))));
            }
        }
        let page = listing.page(names).filter_map(|&(id, _)| Some(id));
        for (text, entry) in swapped.into_iter().rev() {
            swap(names, text, entry);
        }
        page
    }

    /// What users have stored, with the largest so many buckets. It knows nothing of disks.
    pub(crate) fn usage(&self, buckets: usize) -> Usage {
        self.sizes.usage(buckets)
    }

    pub(crate) fn found(&self, name: &Name) -> Vec<Location> {
        let first = (name.clone(), Location::own(ObjectId::from_bytes([0; 16])));
        let found = self.found.range(first..).take_while(|it| it.0 == *name);
        found.map(|&(_, at)| at).collect()
    }

    pub(crate) fn add_found(&mut self, version: Version) {
        self.found.insert((version.name(), version.location()));
        self.witness(version);
    }

    pub(crate) fn drop_found(&mut self, version: Version) {
        if !self.found.is_empty() {
            self.found.remove(&(version.name(), version.location()));
        }
    }

    pub(crate) fn list(&mut self, version: Version) {
        self.drop_found(version);
        let names = self.listed.entry(version.space).or_default();
        let earlier = names.insert(version.shared_text(), (version.location(), version.size));
        if let Some((earlier, _)) = earlier {
            self.forget_unreadable(earlier.carrier);
        }
        self.count_listed(version, earlier.map(|(_, size)| size));
    }

    /// Lists a version that is new to the namespace unless its name is taken, and says whether it did.
    pub(crate) fn list_if_free(&mut self, version: Version) -> bool {
        let names = self.listed.entry(version.space).or_default();
        let Entry::Vacant(free) = names.entry(version.shared_text()) else {
            return false;
        };
        free.insert((version.location(), version.size));
        self.count_listed(version, None);
        true
    }

    fn count_listed(&mut self, version: Version, size_before: Option<u64>) {
        (self.sizes).change(version.space, version.text, size_before, Some(version.size));
        self.witness(version);
        if let Some(error) = version.carrier.outline.label_error {
            let id = version.id;
            if self.unreadable.is_empty() {
                tracing::error!(%id, "an object is repaired but cannot be read: {error}");
            }
            self.unreadable.insert((self.is_signed(id), id), error);
        }
    }

    pub(crate) fn unlist(&mut self, name: &Name) -> Option<Location> {
        let (at, size) = self.listed.get_mut(&name.space)?.remove(&*name.text)?;
        self.sizes.change(name.space, &name.text, Some(size), None);
        self.forget_unreadable(at.carrier);
        Some(at)
    }

    fn forget_unreadable(&mut self, id: ObjectId) {
        if !self.unreadable.is_empty() {
            self.unreadable.remove(&(self.is_signed(id), id));
        }
    }

    pub(crate) fn add_tombstone(&mut self, id: ObjectId) {
        self.tombstones.add(id, self.last_version);
    }

    /// Whether a version may have been removed so long ago that its tombstone is gone. The number of
    /// an unsigned version says nothing.
    pub(crate) fn may_be_forgotten(&self, version: Version) -> bool {
        let is_below = |horizon| version.number <= horizon || !self.vouches_for(version);
        self.tombstones.horizon.is_some_and(is_below)
    }

    /// How many listed versions have a label that cannot be read.
    pub(crate) fn unreadable(&self) -> usize {
        self.unreadable.len()
    }

    /// Why it is not known which names are taken, if that is so. A node may make up an unsigned
    /// version, so those count only when there is nothing else, as after the loss of the data folder.
    pub(crate) fn label_error(&self) -> Option<LabelError> {
        let (&(signed, _), &error) = self.unreadable.last_key_value()?;
        let listed: usize = self.listed.values().map(BTreeMap::len).sum();
        (signed || self.unreadable.len() == listed).then_some(error)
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
    pub(crate) fn sign(&self, bytes: [u8; 16]) -> ObjectId {
        self.signed_ids(bytes)[0]
    }

    /// As [`sign`](Self::sign), for a version that is put in a pack. Nodes can read such ids there,
    /// and must not be able to pass one off as that of an object with fragments of its own.
    pub(crate) fn sign_member(&self, bytes: [u8; 16]) -> ObjectId {
        self.signed_ids(bytes)[1]
    }

    pub(crate) fn is_signed(&self, id: ObjectId) -> bool {
        self.sign(*id.as_bytes()) == id
    }

    pub(crate) fn is_signed_member(&self, id: ObjectId) -> bool {
        self.sign_member(*id.as_bytes()) == id
    }

    pub(crate) fn is_any_signed(&self, id: ObjectId) -> bool {
        self.signed_ids(*id.as_bytes()).contains(&id)
    }

    /// Whether both the version and the object that has its bytes were stored under this key.
    pub(crate) fn vouches_for(&self, version: Version) -> bool {
        self.is_signed(version.carrier.id())
            && (!version.is_packed() || self.is_any_signed(version.id))
    }

    fn signed_ids(&self, bytes: [u8; 16]) -> [ObjectId; 2] {
        let hash = blake3::keyed_hash(&self.signing_key, &bytes[..RANDOM_BYTES]);
        let length = bytes.len() - RANDOM_BYTES;
        [0, length].map(|start| {
            let mut id = bytes;
            id[RANDOM_BYTES..].copy_from_slice(&hash.as_bytes()[start..][..length]);
            ObjectId::from_bytes(id)
        })
    }

    /// Keeps later version numbers above this one.
    fn witness(&mut self, version: Version) {
        if version.number > self.last_version && self.vouches_for(version) {
            self.last_version = version.number;
        }
    }
}
