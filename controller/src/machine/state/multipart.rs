//! Which objects belong to each multipart upload.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use planaria_coding::ObjectId;
use planaria_protocol::{UploadId, UploadRole};

#[derive(Default)]
pub(crate) struct Multiparts {
    /// Every known record, part and index, whatever its standing.
    members: BTreeSet<(UploadId, UploadRole, ObjectId)>,
    /// The uploads that may have something to expire, and when each is next looked at.
    unsettled: BTreeMap<UploadId, f64>,
    /// For each index that was removed while a get had it open, the parts that it counts as a reader of.
    pub(crate) held_parts: HashMap<ObjectId, Vec<ObjectId>>,
    /// The uploads whose indexes must be tallied again, since a part has changed.
    pub(crate) to_tally: BTreeSet<UploadId>,
}

impl Multiparts {
    pub(crate) fn add(&mut self, (upload, role): (UploadId, UploadRole), id: ObjectId) {
        self.members.insert((upload, role, id));
    }

    pub(crate) fn remove(&mut self, (upload, role): (UploadId, UploadRole), id: ObjectId) {
        self.members.remove(&(upload, role, id));
    }

    pub(crate) fn members(
        &self,
        upload: UploadId,
        role: UploadRole,
    ) -> impl Iterator<Item = ObjectId> {
        let bound = |byte| (upload, role, ObjectId::from_bytes([byte; 16]));
        let members = self.members.range(bound(0)..=bound(u8::MAX));
        members.map(|&(.., id)| id)
    }

    pub(crate) fn look_again(&mut self, upload: UploadId, time: f64) {
        self.unsettled.insert(upload, time);
    }

    pub(crate) fn take_due(&mut self, now: f64) -> Vec<UploadId> {
        let due = self.unsettled.extract_if(.., |_, time| *time <= now);
        due.map(|(upload, _)| upload).collect()
    }
}
