//! The life of a multipart upload's hidden objects.
//!
//! An upload is a record and some parts. Completing it stores an index, which takes the object's
//! name, and in the same write of the catalog the record and the unused parts go. The other parts
//! are erased when a user deletes or overwrites that index. Whatever else is left without an owner
//! is set aside once it is old, since the catalog may only have forgotten its index.

use planaria_coding::ObjectId;
use planaria_protocol::UploadRole;

use super::Versions;
use crate::QuarantineReason::Abandoned;
use crate::machine::state::object::{Object, Standing};

/// An upload that has not expired is looked at this often in the time that it is given.
const LOOKS: f64 = 100.0;

impl Versions<'_> {
    /// Sets aside what no index claims, of each upload that has had no new part since `cutoff`,
    /// which is a version number.
    pub(crate) fn expire_abandoned(&mut self, cutoff: u64) {
        if self.namespace.label_error().is_some()
            || self.now < self.members.held_until
            || !self.catch_up.is_done()
        {
            return;
        }
        for upload in self.multiparts.take_due(self.now) {
            let claimed = self.parts().claimed_parts(upload, |_| true);
            let mut loose = self.parts().listed_members(upload, UploadRole::Part);
            loose.retain(|part| !claimed.contains(part));
            loose.extend(self.parts().listed_members(upload, UploadRole::Record));
            let mut objects = loose.iter().filter_map(|&id| self.placements.get(id));
            if objects.any(|object| object.manifest.version > cutoff) {
                let wait = self.settings.upload_expiry / LOOKS;
                self.multiparts.look_again(upload, self.now + wait);
                continue;
            }
            for id in loose {
                self.unlist(id);
                self.withdraw(id, Standing::Found);
                self.quarantining().set_aside(id, Abandoned);
            }
        }
    }

    /// A user has completed the upload that this index was made of, or has aborted the one of this
    /// record. Parts stay if an acknowledged index has them.
    pub(super) fn end_upload(&mut self, id: ObjectId) {
        let upload = self.placements.get(id).and_then(|o| o.outline.upload());
        let Some((upload, UploadRole::Record | UploadRole::Index)) = upload else {
            return;
        };
        let counts = |index: &Object| index.was_listed || index.id() == id;
        let kept = self.parts().claimed_parts(upload, counts);
        let mut ended = self.parts().listed_members(upload, UploadRole::Part);
        ended.retain(|part| !kept.contains(part));
        ended.extend(self.parts().listed_members(upload, UploadRole::Record));
        ended.into_iter().for_each(|id| self.erase_member(id));
    }

    /// Erases the parts of an index that a user has deleted or overwritten. A get that has the
    /// index open keeps their fragments until it ends.
    pub(super) fn erase_parts(&mut self, id: ObjectId) {
        let is_open = self.placements.get(id).is_some_and(|it| it.readers > 0);
        let mut held = Vec::new();
        for part in self.parts().own_parts(id) {
            if let Some(object) = self.placements.get_mut(part).filter(|_| is_open) {
                object.readers += 1;
                held.push(part);
            }
            self.erase_member(part);
        }
        if !held.is_empty() {
            self.multiparts.held_parts.insert(id, held);
        }
    }

    /// Draws the consequences for its upload of a version's taking its name. They matter where the
    /// catalog was rebuilt or restored, and so learns of an upload's objects in any order.
    pub(super) fn reconcile_upload(&mut self, id: ObjectId) {
        let Some(object) = self.placements.get(id) else {
            return;
        };
        let (parts, Some((upload, role))) =
            (object.outline.parts().to_vec(), object.outline.upload())
        else {
            return;
        };
        self.intake().check_expiry_later(upload);
        for part in parts {
            if self.quarantine.reason(part) == Some(Abandoned) {
                self.quarantining().end(part);
                self.queue.review(part);
            }
        }
        if role != UploadRole::Part {
            let indexes = self.parts().listed_members(upload, UploadRole::Index);
            let mut records = self.parts().listed_members(upload, UploadRole::Record);
            let parts = self.parts();
            records.retain(|&record| indexes.iter().any(|&index| parts.may_end(index, record)));
            records.into_iter().for_each(|id| self.erase_member(id));
        }
    }

    fn erase_member(&mut self, id: ObjectId) {
        self.unlist(id);
        self.retire(id);
    }

    fn unlist(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get(id).filter(|object| object.is_listed()) {
            let name = object.outline.name();
            self.keep_visible(&name);
            self.namespace.unlist(&name);
        }
    }
}
