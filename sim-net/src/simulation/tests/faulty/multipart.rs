//! Multipart uploads, through the puts that S3 makes for them, and what may become of their parts.

use bytes::Bytes;
use planaria_coding::{Attributes, ObjectId};
use planaria_controller::Options;
use planaria_protocol::{Space, UploadId};
use rand::RngExt;

use super::Cluster;
use super::truth::{Upload, name_of_text};

/// The tags of the label's attributes, as docs/reference/formats.md gives them.
const SPACE: u8 = 2;
const PARTS: u8 = 3;
pub(crate) const MAX_PARTS: u16 = 3;

/// What a put stores beside its content.
#[derive(Default)]
pub(super) struct Label {
    pub(super) upload: Option<UploadId>,
    /// For an index, its parts with their numbers.
    pub(super) parts: Vec<(ObjectId, u16)>,
}

impl Cluster {
    /// Starts an upload that is to become the object of this name.
    pub(crate) fn create_upload(&mut self, name: &str, options: &Options) -> UploadId {
        let id = format!("{:032x}", self.rng.random::<u128>());
        let (id, name, is_ended) = (id.parse().unwrap(), name.to_owned(), false);
        (self.world.truth.uploads).insert(id, Upload { name, is_ended });
        self.put_member(id, &self.record_name(id), options, Bytes::new());
        id
    }

    /// Every upload that was ever started, oldest first. A user may go on with any of them.
    pub(crate) fn uploads(&self) -> Vec<UploadId> {
        let records = self.world.truth.versions.values();
        let records = records.filter(|it| it.manifest.name().contains('\0'));
        let mut uploads = Vec::from_iter(records.map(|it| (it.manifest.version(), it.upload)));
        uploads.sort();
        uploads.into_iter().filter_map(|(_, id)| id).collect()
    }

    pub(crate) fn send_part(&mut self, id: UploadId, number: u16, options: &Options, data: Bytes) {
        if self.is_open(id) {
            self.put_member(id, &part_name(id, number), options, data);
        }
    }

    /// The parts that the controller lists for an upload.
    pub(crate) fn parts(&self, id: UploadId) -> Vec<(ObjectId, u16)> {
        let listed = |number| self.machine().listed(&name_of_text(&part_name(id, number)));
        let parts = (1..=MAX_PARTS).filter_map(|number| Some((listed(number)?, number)));
        parts.collect()
    }

    /// Completes an upload with some of its parts, as a put of its index.
    pub(crate) fn complete_upload(&mut self, id: UploadId, options: &Options, conditional: bool) {
        let mut parts = self.parts(id);
        parts.retain(|_| self.chance(0.9));
        if self.is_open(id) && !parts.is_empty() {
            let (name, upload) = (self.world.truth.uploads[&id].name.clone(), Some(id));
            let label = Label { upload, parts };
            self.put_labelled(&name, label, options, Bytes::new(), conditional);
        }
    }

    pub(crate) fn abort_upload(&mut self, id: UploadId) {
        if self.is_open(id) {
            self.remove(&self.record_name(id));
        }
    }

    /// Has the controller look for uploads that have been left, as the shell does at every tick.
    pub(crate) fn expire_uploads(&mut self) {
        let clock = self.wall_clock();
        self.drive(|machine, now| machine.expire_uploads(now, clock));
    }

    pub(super) fn attributes(&self, name: &str, label: &Label) -> Attributes {
        let mut attributes = Attributes::default();
        if let Some(upload) = label.upload {
            let space = name_of_text(name).space;
            attributes.insert(SPACE, postcard::to_stdvec(&space).unwrap());
            let size = |part| self.world.truth.versions[&part].content.len() as u64;
            let parts = label.parts.iter().map(|&(id, at)| (id, at, size(id)));
            if space == Space::Objects {
                let index = (upload, Vec::from_iter(parts));
                attributes.insert(PARTS, postcard::to_stdvec(&index).unwrap());
            }
        }
        attributes
    }

    /// Whether the controller knows of too few fragments of a version, or of one of its parts.
    pub(super) fn is_known_unreadable(&self, id: ObjectId) -> bool {
        self.world.truth.pieces(id).into_iter().any(|piece| {
            let sources = self.machine().sources(self.carrier(piece)).into_iter();
            let indices = sources.fold(0u128, |all, it| all | 1 << it.holding.index.get());
            (indices.count_ones() as usize) < self.world.truth.versions[&piece].k()
        })
    }

    /// Whether an object that is listed, or that the controller has had to wait for, has this part.
    pub(super) fn is_needed(&self, part: ObjectId) -> bool {
        let truth = &self.world.truth;
        let owed = truth.names.values().filter_map(|name| name.owed);
        let owed = owed.filter(|&owed| self.is_heard_of(owed));
        let mut indexes = truth.listed().chain(owed);
        indexes.any(|index| truth.versions[&index].parts.contains(&part))
    }

    /// Once every upload has had its time, no record is left, and no part that nothing has.
    pub(super) fn check_uploads_are_settled(&self) {
        let status = self.machine().status(false);
        let set_aside = status.quarantine.iter().map(|it| it.id.parse().unwrap());
        let listed = status.objects.iter().map(|it| it.id.parse().unwrap());
        let truth = &self.world.truth;
        let unclaimed = truth.versions.keys().copied();
        let unclaimed = unclaimed.filter(|&id| !self.machine().sources(id).is_empty());
        let indexes = Vec::from_iter(listed.chain(set_aside).chain(unclaimed));
        for (name, known) in &truth.names {
            if let Some(id) = known.listed.filter(|&id| truth.versions[&id].is_hidden()) {
                let has_it = |index| truth.versions[index].parts.contains(&id);
                assert!(indexes.iter().any(has_it), "{name:?} is never freed");
            }
        }
    }

    fn is_heard_of(&self, id: ObjectId) -> bool {
        let sources = self.machine().sources(id);
        !sources.is_empty() && self.fragments_in_reach(id) > 0 && self.machine().knows_names()
    }

    /// S3 goes on with an upload only if it finds its record.
    fn is_open(&self, id: UploadId) -> bool {
        self.machine().knows_names() && self.look_up(&self.record_name(id)).is_some()
    }

    fn put_member(&mut self, upload: UploadId, name: &str, options: &Options, content: Bytes) {
        let (upload, parts) = (Some(upload), Vec::new());
        self.put_labelled(name, Label { upload, parts }, options, content, false);
    }

    fn record_name(&self, id: UploadId) -> String {
        format!("{}\0{id}", self.world.truth.uploads[&id].name)
    }
}

fn part_name(id: UploadId, number: u16) -> String {
    format!("{id}/{number:05}")
}
