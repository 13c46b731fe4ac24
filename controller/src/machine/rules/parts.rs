//! Which objects make up a multipart upload, and whose word counts for them.

use std::collections::HashSet;

use planaria_coding::ObjectId;
use planaria_protocol::{PutError, UploadId, UploadRole};

use super::Parts;
use crate::machine::state::object::{Object, Standing};

impl Parts<'_> {
    /// Whether a put may take its name, as far as its upload goes. A part or an index needs the
    /// upload to be open. An index needs each of its parts to be readable, and not to have been sent
    /// again, since the version that it replaces is erased.
    pub(super) fn check_upload(&self, object: &Object) -> Result<(), PutError> {
        let Some((upload, UploadRole::Part | UploadRole::Index)) = object.outline.upload() else {
            return Ok(());
        };
        let mut others = self.indexes(upload).filter(|it| it.id() != object.id());
        let is_completed = others.any(|it| it.was_listed && self.may_end(it.id(), object.id()));
        if is_completed || self.listed_members(upload, UploadRole::Record).is_empty() {
            return Err(PutError::UploadChanged);
        }
        for &part in object.outline.parts() {
            let part = self.placements.get(part).filter(|part| part.is_listed());
            let part = part.ok_or(PutError::UploadChanged)?;
            match self.placements.shortfall(part) {
                Some(_) if part.lost => return Err(PutError::LostPart(part_number(part))),
                Some((stored, _)) => {
                    let n = part.params().n();
                    return Err(PutError::NodesLeft { stored, n });
                }
                None => {}
            }
        }
        Ok(())
    }

    /// The parts of an index that its word counts for: a node may have made it up.
    pub(super) fn own_parts(&self, id: ObjectId) -> Vec<ObjectId> {
        let Some(index) = self.placements.get(id) else {
            return Vec::new();
        };
        let is_its_own = |part: &ObjectId| {
            let upload = |object: &Object| Some(object.outline.upload()?.0);
            let known = self.placements.get(*part);
            self.may_end(id, *part) && known.is_none_or(|part| upload(part) == upload(index))
        };
        let parts = index.outline.parts().iter().copied();
        parts.filter(is_its_own).collect()
    }

    /// A node may have made up an unsigned index, so nothing that is signed is erased on its word.
    pub(super) fn may_end(&self, index: ObjectId, member: ObjectId) -> bool {
        self.namespace.is_signed(index) || !self.namespace.is_signed(member)
    }

    /// Whether the object is a part that some index has, even one that is set aside.
    pub(super) fn is_claimed(&self, object: &Object) -> bool {
        object.outline.upload().is_some_and(|(upload, _)| {
            let claims = |index: &Object| index.outline.parts().contains(&object.id());
            self.indexes(upload).any(claims)
        })
    }

    pub(super) fn claimed_parts(
        &self,
        upload: UploadId,
        by: impl Fn(&Object) -> bool,
    ) -> HashSet<ObjectId> {
        let indexes = self.indexes(upload).filter(|index| by(index));
        let parts = indexes.flat_map(|index| index.outline.parts());
        parts.copied().collect()
    }

    pub(super) fn listed_members(&self, upload: UploadId, role: UploadRole) -> Vec<ObjectId> {
        let is_listed = |&id: &ObjectId| self.placements.get(id).is_some_and(Object::is_listed);
        let members = self.multiparts.members(upload, role);
        members.filter(is_listed).collect()
    }

    fn indexes(&self, upload: UploadId) -> impl Iterator<Item = &Object> {
        let indexes = self.multiparts.members(upload, UploadRole::Index);
        let indexes = indexes.filter_map(|id| self.placements.get(id));
        indexes.filter(|index| index.standing != Standing::Retired)
    }
}

fn part_number(part: &Object) -> u16 {
    let name = part.outline.name();
    let number = name.text.rsplit('/').next();
    number.and_then(|it| it.parse().ok()).unwrap_or_default()
}
