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
    /// The highest version number since the record of those was last lost.
    pub(super) last_number: u64,
    /// The highest that was given out under this very catalog.
    pub(super) recorded_number: u64,
    /// The versions whose tombstones have been dropped.
    pub(super) forgotten: BTreeSet<ObjectId>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Name {
    /// The version that the controller must show.
    pub(super) listed: Option<ObjectId>,
    /// The version that users may count on. It differs only while a catalog catches up.
    pub(super) owed: Option<ObjectId>,
}

pub(super) struct Version {
    pub(super) manifest: Arc<Manifest>,
    pub(super) content: Bytes,
    pub(super) originals: Vec<Vec<Bytes>>,
    /// Whether its put was unconditional, or else what the name had to stand for.
    pub(super) expects: Option<Option<ObjectId>>,
    /// When its put took effect, if it ever did.
    pub(super) published_at: Option<f64>,
    /// Whether the running controller took its put.
    pub(super) put_here: bool,
    /// Whether the catalog knows what became of it. If not, it may turn up and take its name.
    pub(super) recorded: bool,
    /// A user deleted or overwrote it, its put failed, or it was set aside for its full time.
    pub(super) erasable: bool,
    /// When it was first set aside.
    pub(super) set_aside_at: Option<f64>,
    /// Every fragment that any node has ever stored.
    pub(super) made: BTreeSet<(FragmentIndex, Number)>,
    /// The generations of the files that it was last decoded from. They would show nothing new.
    pub(super) proved_by: Option<Vec<u64>>,
}

impl Version {
    pub(super) fn k(&self) -> usize {
        self.manifest.code().design().params().k()
    }
}

impl Truth {
    pub(super) fn version(&mut self, id: ObjectId) -> &mut Version {
        self.versions.get_mut(&id).unwrap()
    }

    pub(super) fn name_of(&mut self, id: ObjectId) -> &mut Name {
        self.names
            .get_mut(self.versions[&id].manifest.name())
            .unwrap()
    }

    pub(super) fn begin(&mut self, manifest: Arc<Manifest>, content: Bytes, of: Vec<Vec<Bytes>>) {
        assert!(
            manifest.version() > self.last_number,
            "a version number went back"
        );
        (self.last_number, self.recorded_number) = (manifest.version(), manifest.version());
        self.names.entry(manifest.name().into()).or_default();
        let version = Version {
            manifest: manifest.clone(),
            content,
            originals: of,
            expects: None,
            published_at: None,
            put_here: true,
            recorded: false,
            erasable: false,
            set_aside_at: None,
            made: BTreeSet::new(),
            proved_by: None,
        };
        let earlier = self.versions.insert(manifest.id(), version);
        assert!(earlier.is_none(), "an object id was used twice");
    }

    /// A node has stored a fragment. Damage must never spread.
    pub(super) fn witness(&mut self, node: Number, header: &FragmentHeader, blocks: &[Bytes]) {
        let (id, index) = (header.manifest.id(), header.held.index);
        let version = self.version(id);
        let right = match header.held.coefficients.is_empty() {
            true => blocks == version.originals[index.get()],
            false => header.verify(blocks).is_ok(),
        };
        assert!(right, "n{node} stored wrong bytes as {id:.4}/{index}");
        version.made.insert((index, node));
    }

    /// A put has taken effect, and has overwritten what its name stood for.
    pub(super) fn put(&mut self, id: ObjectId, now: f64) {
        let (current, expects) = (self.name_of(id).listed, self.versions[&id].expects);
        assert!(
            expects.is_none_or(|expected| expected == current),
            "{id:.4} ignored its condition"
        );
        assert!(
            expects.is_some() || !self.is_overtaken(id),
            "{id:.4} undid a later put"
        );
        current.into_iter().for_each(|current| self.erase(current));
        let version = self.version(id);
        (version.published_at, version.recorded) = (Some(now), true);
        *self.name_of(id) = Name {
            listed: Some(id),
            owed: Some(id),
        };
    }

    /// Whether a put that began later, under the same controller, has the name already.
    fn is_overtaken(&mut self, id: ObjectId) -> bool {
        let listed = self.name_of(id).listed;
        listed.is_some_and(|listed| {
            self.versions[&listed].put_here && self.age(listed) > self.age(id)
        })
    }

    /// Whether a put may count as overwritten already. The condition of the put that has the name
    /// would be false if this one came just before it.
    pub(super) fn may_drop(&mut self, id: ObjectId) -> bool {
        let listed = self.name_of(id).listed;
        self.is_overtaken(id) && listed.is_some_and(|v| self.versions[&v].expects.is_none())
    }

    pub(super) fn erase(&mut self, id: ObjectId) {
        let version = self.version(id);
        (version.erasable, version.recorded) = (true, true);
        self.name_of(id).owed.take_if(|owed| *owed == id);
    }

    /// False if there is nothing of that name to delete.
    pub(super) fn remove(&mut self, name: &str) -> bool {
        let Some(id) = self.names.get(name).and_then(|known| known.listed) else {
            return false;
        };
        self.erase(id);
        *self.name_of(id) = Name::default();
        true
    }

    pub(super) fn crash(&mut self) {
        self.readers.clear();
        self.versions
            .values_mut()
            .for_each(|version| version.put_here = false);
    }

    /// What a catalog knows at this moment.
    pub(super) fn knowledge(&self) -> Knowledge {
        let recorded = self.versions.iter().filter(|(_, version)| version.recorded);
        Knowledge {
            listed: self.names.values().filter_map(|name| name.listed).collect(),
            recorded: recorded.map(|(&id, _)| id).collect(),
        }
    }

    /// The catalog is replaced by one that knows just this.
    pub(super) fn rewind(&mut self, Knowledge { listed, recorded }: &Knowledge) {
        self.recorded_number = 0;
        self.names.values_mut().for_each(|name| name.listed = None);
        listed
            .iter()
            .for_each(|&id| self.name_of(id).listed = Some(id));
        for (id, version) in &mut self.versions {
            version.recorded = recorded.contains(id);
        }
    }

    /// Whether this version has a higher number than every other that its name has stood for.
    pub(super) fn is_numbered_last(&self, id: ObjectId) -> bool {
        let name = self.versions[&id].manifest.name();
        let mut rivals = self.versions.iter().filter(|(_, version)| {
            version.published_at.is_some() && version.manifest.name() == name
        });
        rivals.all(|(&rival, _)| self.age(rival) <= self.age(id))
    }

    /// Sorts versions by their numbers.
    pub(super) fn age(&self, id: ObjectId) -> (u64, ObjectId) {
        (self.versions[&id].manifest.version(), id)
    }
}

#[derive(Clone, Default)]
pub(super) struct Knowledge {
    listed: Vec<ObjectId>,
    recorded: Vec<ObjectId>,
}
