//! The versions that are set aside: not listed, and not yet erased.

use std::collections::BTreeMap;

use planaria_coding::ObjectId;

use crate::QuarantineReason;

#[derive(Default)]
pub(crate) struct Quarantine {
    /// Why each version is here, and when its time is up.
    versions: BTreeMap<ObjectId, (QuarantineReason, f64)>,
}

impl Quarantine {
    pub(crate) fn reason(&self, id: ObjectId) -> Option<QuarantineReason> {
        self.versions.get(&id).map(|&(reason, _)| reason)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (ObjectId, QuarantineReason, f64)> {
        let versions = self.versions.iter();
        versions.map(|(&id, &(reason, until))| (id, reason, until))
    }

    pub(crate) fn insert(&mut self, id: ObjectId, reason: QuarantineReason, until: f64) {
        self.versions.insert(id, (reason, until));
    }

    /// Says whether the version was here.
    pub(crate) fn remove(&mut self, id: ObjectId) -> bool {
        self.versions.remove(&id).is_some()
    }
}
