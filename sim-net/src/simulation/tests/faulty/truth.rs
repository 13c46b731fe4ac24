//! What users have been told, kept apart from anything that the controller believes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{FragmentHeader, FragmentIndex, Manifest, ObjectId};
use planaria_protocol::internal::PackIndex;
use planaria_protocol::{Space, UploadId};

use super::Number;

#[derive(Default)]
pub(super) struct Truth {
    pub(super) versions: BTreeMap<ObjectId, Version>,
    pub(super) names: BTreeMap<Arc<str>, Name>,
    /// The version that each get under way has open.
    pub(super) readers: Vec<ObjectId>,
    /// For each of those gets of a multipart object, the parts that it can count on; and for each
    /// merge, its inputs.
    pub(super) parts_in_use: Vec<(ObjectId, ObjectId)>,
    pub(super) uploads: BTreeMap<UploadId, Upload>,
    /// The highest version number since the record of those was last lost.
    pub(super) last_number: u64,
    /// The highest that was given out under this very catalog.
    pub(super) recorded_number: u64,
    /// The versions whose tombstones have been dropped.
    pub(super) forgotten: BTreeSet<ObjectId>,
    /// For each put and delete that waits for its answer, when it took effect and what it ended.
    pub(super) unanswered: BTreeMap<ObjectId, (f64, Vec<ObjectId>)>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Name {
    /// The version that the controller must show.
    pub(super) listed: Option<ObjectId>,
    /// The version that users may count on. It differs only while a catalog catches up.
    pub(super) owed: Option<ObjectId>,
}

pub(super) struct Upload {
    /// The object that it is to become.
    pub(super) name: String,
    /// Whether a user has completed or aborted it.
    pub(super) is_ended: bool,
}

pub(super) struct Pack {
    pub(super) index: Arc<PackIndex>,
    pub(super) stored: Vec<u8>,
    pub(super) is_merge: bool,
    /// Whether a catalog has given up another copy of a version that it has.
    pub(super) is_relied_on: bool,
    /// When a catalog last got its index, and in which start of the controller a read of that failed.
    pub(super) indexed_at: Option<f64>,
    pub(super) unread_in: Option<u64>,
}

pub(super) struct Version {
    pub(super) manifest: Arc<Manifest>,
    pub(super) content: Bytes,
    pub(super) originals: Vec<Vec<Bytes>>,
    /// The upload of which it is the record, a part or the index; and for an index, its parts.
    pub(super) upload: Option<UploadId>,
    pub(super) parts: Vec<ObjectId>,
    /// What it has if it is a pack, and otherwise the packs that it has been written to.
    pub(super) pack: Option<Pack>,
    pub(super) packs: Vec<ObjectId>,
    /// Whether a catalog has given up its own fragments for a pack.
    pub(super) has_moved: bool,
    /// Whether any node has ever had it marked on its disk.
    pub(super) was_marked: bool,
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

/// The names of records, parts and packs show what they are, so the truth can keep them beside the others.
pub(super) fn name_of_text(text: &str) -> planaria_protocol::Name {
    let space = match () {
        () if text.contains('\0') => Space::Uploads,
        () if text.contains('/') => Space::Parts,
        () if text.parse::<ObjectId>().is_ok() => Space::Packs,
        () => Space::Objects,
    };
    planaria_protocol::Name::new(space, text)
}

impl Version {
    /// Whether it is the record or a part of an upload.
    pub(super) fn is_hidden(&self) -> bool {
        self.upload.is_some() && self.parts.is_empty()
    }

    pub(super) fn k(&self) -> usize {
        self.manifest.code().design().params().k()
    }
}

impl Truth {
    pub(super) fn version(&mut self, id: ObjectId) -> &mut Version {
        self.versions.get_mut(&id).unwrap()
    }

    pub(super) fn name_of(&mut self, id: ObjectId) -> &mut Name {
        let name = self.versions[&id].manifest.name();
        self.names.get_mut(name).unwrap()
    }

    /// The versions that names stand for.
    pub(super) fn listed(&self) -> impl Iterator<Item = ObjectId> {
        self.names.values().filter_map(|name| name.listed)
    }

    pub(super) fn is_listed(&self, id: ObjectId) -> bool {
        self.names[self.versions[&id].manifest.name()].listed == Some(id)
    }

    pub(super) fn pack(&self, id: ObjectId) -> &Pack {
        self.versions[&id].pack.as_ref().unwrap()
    }

    pub(super) fn is_merge(&self, id: ObjectId) -> bool {
        let pack = self.versions.get(&id).and_then(|it| it.pack.as_ref());
        pack.is_some_and(|pack| pack.is_merge)
    }

    /// The versions in a pack. Any other object has none.
    pub(super) fn members(&self, id: ObjectId) -> Vec<ObjectId> {
        let indexes = self.versions[&id].pack.iter().map(|pack| &pack.index);
        let members = indexes.flat_map(|index| (0..index.len()).map(|it| index.id(it)));
        members.collect()
    }

    /// Whether a pack is listed, and the catalog had its index by this time.
    pub(super) fn is_indexed_by(&self, id: ObjectId, time: f64) -> bool {
        self.is_listed(id) && self.pack(id).indexed_at.is_some_and(|since| since < time)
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
            upload: None,
            parts: Vec::new(),
            pack: None,
            packs: Vec::new(),
            has_moved: false,
            was_marked: false,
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
        current.into_iter().for_each(|current| self.delete(current));
        if !self.versions[&id].parts.is_empty() {
            self.end_upload(id);
        }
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
        listed.is_some_and(|listed| self.versions[&listed].put_here && self.is_newer(listed, id))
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

    /// A user has deleted or overwritten a version, and with it any parts that it has.
    fn delete(&mut self, id: ObjectId) {
        self.pieces(id).into_iter().for_each(|it| self.erase(it));
    }

    /// A put has been acknowledged, and counts as overwritten at once.
    pub(super) fn overtake(&mut self, id: ObjectId) {
        if !self.versions[&id].parts.is_empty() {
            self.end_upload(id);
        }
        self.delete(id);
    }

    /// A user has deleted a name. If it is a record's, that aborts its upload.
    pub(super) fn remove(&mut self, name: &str) {
        if let Some(known) = self.names.get_mut(name)
            && let Some(id) = std::mem::take(known).listed
        {
            self.delete(id);
            if self.versions[&id].is_hidden() {
                self.end_upload(id);
            }
        }
    }

    /// Users cannot tell when the controller lets go of a record or a part, so the truth follows it.
    pub(super) fn unlist_hidden(&mut self, id: ObjectId) {
        if self.versions.get(&id).is_some_and(Version::is_hidden) {
            self.name_of(id).listed.take_if(|listed| *listed == id);
        }
    }

    /// A version, and any parts that it has.
    pub(super) fn pieces(&self, id: ObjectId) -> Vec<ObjectId> {
        [&[id], &self.versions[&id].parts[..]].concat()
    }

    fn end_upload(&mut self, member: ObjectId) {
        let upload = self.versions[&member].upload.unwrap();
        self.uploads.get_mut(&upload).unwrap().is_ended = true;
    }

    pub(super) fn crash(&mut self) {
        self.readers.clear();
        self.parts_in_use.clear();
        self.unanswered.clear();
        (self.versions.values_mut()).for_each(|version| version.put_here = false);
    }

    /// What a catalog knows at this moment.
    pub(super) fn knowledge(&self) -> Knowledge {
        let recorded = self.versions.iter().filter(|(_, version)| version.recorded);
        let is_indexed =
            |id: &ObjectId| (self.versions[id].pack.iter()).any(|it| it.indexed_at.is_some());
        Knowledge {
            listed: self.listed().collect(),
            indexed: self.listed().filter(is_indexed).collect(),
            recorded: recorded.map(|(&id, _)| id).collect(),
        }
    }

    /// The catalog is replaced by one that knows just this.
    pub(super) fn rewind(&mut self, to: &Knowledge) {
        let Knowledge {
            listed,
            recorded,
            indexed,
        } = to;
        self.recorded_number = 0;
        self.names.values_mut().for_each(|name| name.listed = None);
        listed
            .iter()
            .for_each(|&id| self.name_of(id).listed = Some(id));
        for (id, version) in &mut self.versions {
            version.recorded = recorded.contains(id);
            if let Some(pack) = version.pack.as_mut().filter(|_| !indexed.contains(id)) {
                pack.indexed_at = None;
            }
        }
    }

    /// Whether this version has a higher number than every other that its name has stood for.
    pub(super) fn is_numbered_last(&self, id: ObjectId) -> bool {
        let name = self.versions[&id].manifest.name();
        let mut rivals = self.versions.iter().filter(|(_, version)| {
            version.published_at.is_some() && version.manifest.name() == name
        });
        rivals.all(|(&rival, _)| !self.is_newer(rival, id))
    }

    /// Whether one version has a later number than another.
    pub(super) fn is_newer(&self, one: ObjectId, other: ObjectId) -> bool {
        let number = |id| (self.versions[&id].manifest.version(), id);
        number(one) > number(other)
    }
}

#[derive(Clone, Default)]
pub(super) struct Knowledge {
    listed: Vec<ObjectId>,
    recorded: Vec<ObjectId>,
    indexed: Vec<ObjectId>,
}
