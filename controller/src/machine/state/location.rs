//! Where a version's bytes are, so that the rules for names need not care whether it is packed.

use std::sync::Arc;

use planaria_coding::ObjectId;
use planaria_protocol::{Name, Space};

use super::object::{Object, Standing};
use super::placements::Placements;

/// The place of one copy of a version. A version has several copies for a moment in a merge, and
/// after a catalog has missed one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    /// The object whose fragments have the bytes: the version itself, or a pack.
    pub(crate) carrier: ObjectId,
    /// The version's position among the members of that pack.
    pub(crate) position: Option<u32>,
}

/// A version, as one of its copies shows it.
#[derive(Clone, Copy)]
pub(crate) struct Version<'a> {
    pub(crate) id: ObjectId,
    pub(crate) number: u64,
    pub(crate) space: Space,
    pub(crate) text: &'a str,
    /// The size of its content.
    pub(crate) size: u64,
    /// Whether this very process took its put.
    pub(crate) put_here: bool,
    pub(crate) carrier: &'a Object,
    pub(crate) position: Option<u32>,
}

impl Location {
    /// The location of a version that has fragments of its own.
    pub(crate) fn own(id: ObjectId) -> Self {
        Self {
            carrier: id,
            position: None,
        }
    }

    pub(crate) fn in_pack(pack: ObjectId, position: u32) -> Self {
        Self {
            carrier: pack,
            position: Some(position),
        }
    }
}

impl<'a> From<&'a Object> for Version<'a> {
    fn from(object: &'a Object) -> Self {
        Self {
            id: object.id(),
            number: object.manifest.version,
            space: object.outline.space,
            text: &object.outline.text,
            size: object.outline.size,
            put_here: object.put_here,
            carrier: object,
            position: None,
        }
    }
}

impl Version<'_> {
    pub(crate) fn name(&self) -> Name {
        Name::new(self.space, self.text)
    }

    /// Its name within its space, for the namespace to keep.
    pub(super) fn shared_text(&self) -> Arc<str> {
        match self.position {
            None => self.carrier.outline.text.clone(),
            Some(_) => self.text.into(),
        }
    }

    pub(crate) fn location(&self) -> Location {
        Location {
            carrier: self.carrier.id(),
            position: self.position,
        }
    }

    pub(crate) fn is_packed(&self) -> bool {
        self.position.is_some()
    }

    /// Of two versions of a name, the one that is greater by this has the later number.
    pub(crate) fn recency(&self) -> (u64, ObjectId) {
        (self.number, self.id)
    }
}

impl Placements {
    pub(crate) fn version(&self, at: Location) -> Option<Version<'_>> {
        let carrier = self.get(at.carrier)?;
        let Some(position) = at.position else {
            return Some(carrier.into());
        };
        let pack = self.packs.get(at.carrier)?;
        let member = pack.index()?.summary(position);
        Some(Version {
            id: member.id,
            number: member.version,
            space: Space::Objects,
            text: member.name,
            size: member.size,
            put_here: pack.put_here.contains(position),
            carrier,
            position: Some(position),
        })
    }

    /// The copies of a version that its name does not stand for, and that are not removed.
    pub(crate) fn unlisted_copies(&self, id: ObjectId) -> impl Iterator<Item = Version<'_>> {
        let own = self.get(id).filter(|it| it.standing == Standing::Found);
        let packed = self.packs.unlisted(id).filter_map(|at| self.version(at));
        own.map(Version::from).into_iter().chain(packed)
    }

    /// One of those copies. It can be read if any of them can.
    pub(crate) fn unlisted_version(&self, id: ObjectId) -> Option<Version<'_>> {
        let copies = self.unlisted_copies(id);
        copies.max_by_key(|copy| (self.can_read(copy.carrier), copy.carrier.recency()))
    }

    pub(crate) fn can_read(&self, object: &Object) -> bool {
        self.shortfall(object).is_none()
    }
}
