//! The life of a multipart upload's hidden objects.
//!
//! An upload is a record and some parts. Completing it stores an index, which takes the object's
//! name, and in the same write of the catalog the record and the unused parts go. The other parts
//! are erased when a user deletes or overwrites that index. Whatever else is left without an owner
//! is set aside once it is old, since the catalog may only have forgotten its index.

use std::collections::HashSet;

use planaria_coding::ObjectId;
use planaria_gateway::{Role, UploadId};

use crate::QuarantineReason;
use crate::machine::state::Machine;
use crate::machine::state::object::{Object, Standing};

/// An upload that has not expired is looked at this often in the time that it is given.
const LOOKS: f64 = 100.0;

impl Machine {
    /// Sets aside what no index claims, of each upload that has had no new part since `cutoff`,
    /// which is a version number.
    pub(crate) fn expire_abandoned(&mut self, cutoff: u64) {
        if self.namespace.lock().is_some() || self.now < self.members.held_until {
            return;
        }
        for upload in self.multiparts.take_due(self.now) {
            let claimed = self.claimed_parts(upload, |_| true);
            let mut loose = self.listed_members(upload, Role::Part);
            loose.retain(|part| !claimed.contains(part));
            loose.extend(self.listed_members(upload, Role::Record));
            let mut objects = loose.iter().filter_map(|&id| self.placements.get(id));
            if objects.any(|object| object.manifest.version > cutoff) {
                let wait = self.settings.upload_expiry / LOOKS;
                self.multiparts.look_again(upload, self.now + wait);
                continue;
            }
            for id in loose {
                self.unlist(id);
                self.withdraw(id, Standing::Found);
                self.set_aside(id, QuarantineReason::Abandoned);
            }
        }
    }

    /// Whether a put may take its name, as far as its upload goes. A part or an index needs the
    /// upload to be open, and an index needs each of its parts not to have been sent again.
    pub(super) fn fits_its_upload(&self, object: &Object) -> bool {
        let is_listed = |&id: &ObjectId| self.placements.get(id).is_some_and(Object::is_listed);
        match object.outline.upload() {
            None | Some((_, Role::Record)) => true,
            Some((upload, _)) => {
                !self.listed_members(upload, Role::Record).is_empty()
                    && object.outline.parts().iter().all(is_listed)
            }
        }
    }

    /// A user has completed the upload that this index was made of, or has aborted the one of this
    /// record. Parts stay if an acknowledged index has them.
    pub(super) fn end_upload(&mut self, id: ObjectId) {
        let upload = self.placements.get(id).and_then(|o| o.outline.upload());
        let Some((upload, Role::Record | Role::Index)) = upload else {
            return;
        };
        let kept = self.claimed_parts(upload, |index| index.was_listed || index.id() == id);
        let mut ended = self.listed_members(upload, Role::Part);
        ended.retain(|part| !kept.contains(part));
        ended.extend(self.listed_members(upload, Role::Record));
        ended.into_iter().for_each(|id| self.erase_member(id));
    }

    /// Erases the parts of an index that a user has deleted or overwritten. A get that has the
    /// index open keeps their fragments until it ends.
    pub(super) fn erase_parts(&mut self, id: ObjectId) {
        let Some(index) = self.placements.get(id) else {
            return;
        };
        let is_its_own = |part: &ObjectId| {
            let upload = |object: &Object| Some(object.outline.upload()?.0);
            let known = self.placements.get(*part);
            self.may_end(id, *part) && known.is_none_or(|part| upload(part) == upload(index))
        };
        let parts = Vec::from_iter(index.outline.parts().iter().copied().filter(is_its_own));
        let (is_open, mut held) = (index.readers > 0, Vec::new());
        for part in parts {
            if let Some(object) = self.placements.get_mut(part).filter(|_| is_open) {
                object.readers += 1;
                held.push(part);
            }
            self.erase_member(part);
        }
        if is_open {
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
        self.unsettle(upload);
        for part in parts {
            if self.quarantine.reason(part) == Some(QuarantineReason::Abandoned) {
                self.end_quarantine(part);
                self.queue.review(part);
            }
        }
        if role != Role::Part {
            let indexes = self.listed_members(upload, Role::Index);
            let mut records = self.listed_members(upload, Role::Record);
            records.retain(|&record| indexes.iter().any(|&index| self.may_end(index, record)));
            records.into_iter().for_each(|id| self.erase_member(id));
        }
    }

    /// A node may have made up an unsigned index, so nothing that is signed is erased on its word.
    fn may_end(&self, index: ObjectId, member: ObjectId) -> bool {
        self.namespace.is_signed(index) || !self.namespace.is_signed(member)
    }

    /// Whether the object is a part that some index has, even one that is set aside.
    pub(super) fn is_claimed(&self, object: &Object) -> bool {
        object.outline.upload().is_some_and(|(upload, _)| {
            let claims = |index: &Object| index.outline.parts().contains(&object.id());
            self.indexes(upload).any(claims)
        })
    }

    /// Has an upload looked at for expiry, once nodes have had time to report the rest of it.
    pub(super) fn unsettle(&mut self, upload: UploadId) {
        let time = self.now + self.settings.return_time();
        self.multiparts.look_again(upload, time);
    }

    fn indexes(&self, upload: UploadId) -> impl Iterator<Item = &Object> {
        let indexes = self.multiparts.members(upload, Role::Index);
        let indexes = indexes.filter_map(|id| self.placements.get(id));
        indexes.filter(|index| index.standing != Standing::Retired)
    }

    fn claimed_parts(&self, upload: UploadId, by: impl Fn(&Object) -> bool) -> HashSet<ObjectId> {
        let indexes = self.indexes(upload).filter(|index| by(index));
        let parts = indexes.flat_map(|index| index.outline.parts());
        parts.copied().collect()
    }

    fn listed_members(&self, upload: UploadId, role: Role) -> Vec<ObjectId> {
        let is_listed = |&id: &ObjectId| self.placements.get(id).is_some_and(Object::is_listed);
        let members = self.multiparts.members(upload, role);
        members.filter(is_listed).collect()
    }

    fn erase_member(&mut self, id: ObjectId) {
        self.unlist(id);
        self.retire(id);
    }

    fn unlist(&mut self, id: ObjectId) {
        if let Some(object) = self.placements.get(id).filter(|object| object.is_listed()) {
            self.namespace.unlist(&object.outline.name());
        }
    }
}
