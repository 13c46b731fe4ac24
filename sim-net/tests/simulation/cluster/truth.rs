//! What users have been told, kept apart from anything that the controller believes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, FragmentIndex, Manifest, ObjectId};

use super::Number;

#[derive(Default)]
pub(super) struct Truth {
    pub(super) versions: BTreeMap<ObjectId, Version>,
    pub(super) names: BTreeMap<Arc<str>, Name>,
    /// The version that each get under way has open.
    pub(super) readers: Vec<ObjectId>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Name {
    /// The version that the controller must show.
    pub(super) listed: Option<ObjectId>,
    /// The version that users may count on. It differs only while a lost catalog is rebuilt.
    pub(super) owed: Option<ObjectId>,
}

pub(super) struct Version {
    pub(super) manifest: Arc<Manifest>,
    pub(super) content: Bytes,
    pub(super) fate: Fate,
    /// Every fragment that any node has ever stored.
    pub(super) made: BTreeSet<(FragmentIndex, Number)>,
    /// The files from which it was last decoded. Decoding them again would show nothing new.
    pub(super) proved_by: Vec<u64>,
    originals: Vec<Vec<Bytes>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// Its put has not been answered.
    Pending,
    Listed,
    /// Whatever it was, the record of that went with the catalog. It may take its name from an
    /// older version, and may not be deleted.
    Forgotten,
    /// Forgotten, and its name has since been deleted or has gone to a newer version.
    Outdated,
    /// Deleted, overwritten or never acknowledged.
    Dead,
}

impl Version {
    pub(super) fn k(&self) -> usize {
        self.manifest.code().design().params().k()
    }
}

impl Truth {
    pub(super) fn begin(&mut self, manifest: Arc<Manifest>, content: Bytes, of: Vec<Vec<Bytes>>) {
        self.names.entry(manifest.name().into()).or_default();
        let version = Version {
            manifest: manifest.clone(),
            content,
            fate: Fate::Pending,
            made: BTreeSet::new(),
            proved_by: Vec::new(),
            originals: of,
        };
        let earlier = self.versions.insert(manifest.id(), version);
        assert!(earlier.is_none(), "an object id was used twice");
    }

    /// A node has stored a fragment. Damage must never spread.
    pub(super) fn witness(&mut self, node: Number, header: &FragmentHeader, blocks: &[Bytes]) {
        let (id, index) = (header.manifest.id(), header.held.index);
        let version = self.versions.get_mut(&id).unwrap();
        let right = match header.held.coefficients.is_empty() {
            true => blocks == version.originals[index.get()],
            false => header.verify(blocks).is_ok(),
        };
        assert!(right, "n{node} stored wrong bytes as {id:.4}/{index}");
        version.made.insert((index, node));
    }

    /// Of two puts that overlap, the one with the higher version wins, whichever ends first.
    pub(super) fn acknowledge(&mut self, id: ObjectId) {
        let listed = self.names[self.versions[&id].manifest.name()].listed;
        match self.age(listed) > self.age(Some(id)) {
            true => self.fail(id),
            false => self.list(id),
        }
    }

    pub(super) fn fail(&mut self, id: ObjectId) {
        self.versions.get_mut(&id).unwrap().fate = Fate::Dead;
    }

    pub(super) fn list(&mut self, id: ObjectId) {
        let manifest = self.versions[&id].manifest.clone();
        self.outdate(manifest.name(), manifest.version());
        self.versions.get_mut(&id).unwrap().fate = Fate::Listed;
        let owed = self.names[manifest.name()].owed;
        let owed = owed.filter(|&owed| self.age(Some(owed)) > self.age(Some(id)));
        *self.names.get_mut(manifest.name()).unwrap() = Name {
            listed: Some(id),
            owed: owed.or(Some(id)),
        };
    }

    /// False if there is nothing of that name to delete.
    pub(super) fn remove(&mut self, name: &str) -> bool {
        let Some(known) = self.names.get_mut(name).filter(|n| n.listed.is_some()) else {
            return false;
        };
        *known = Name::default();
        self.outdate(name, u64::MAX);
        true
    }

    pub(super) fn crash(&mut self) {
        self.readers.clear();
        for version in self.versions.values_mut() {
            if version.fate == Fate::Pending {
                version.fate = Fate::Dead;
            }
        }
    }

    pub(super) fn lose_catalog(&mut self) {
        self.names.values_mut().for_each(|name| name.listed = None);
        for version in self.versions.values_mut() {
            version.fate = Fate::Forgotten;
        }
    }

    /// Sorts versions from the oldest to the newest, after no version at all.
    pub(super) fn age(&self, id: Option<ObjectId>) -> Option<u64> {
        id.map(|id| self.versions[&id].manifest.version())
    }

    fn outdate(&mut self, name: &str, below: u64) {
        for Version { manifest, fate, .. } in self.versions.values_mut() {
            if manifest.name() == name && manifest.version() < below {
                *fate = match *fate {
                    Fate::Listed => Fate::Dead,
                    Fate::Forgotten => Fate::Outdated,
                    other => other,
                };
            }
        }
    }
}
