//! Packs: hidden objects that hold many small ones, so that those share their files and repairs.
//!
//! A pack's content is the stored bytes of its members, and then a [`PackIndex`]. Its label has a
//! [`Pack`], which finds and proves that index. A pack never changes, so the members that have been
//! deleted are named in a [`DeletionNote`] that its holders keep. docs/reference/formats.md has the
//! stored forms.

mod builder;
mod index;
mod note;
mod note_file;
mod record;
mod set;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId};
use serde::{Deserialize, Serialize};

pub use self::builder::PackBuilder;
pub use self::index::{MemberSummary, PackIndex};
pub use self::note::DeletionNote;
pub use self::note_file::{NewerNotes, NoteFile};
pub use self::set::MemberSet;
use crate::label::{ContentKey, Details, content_bytes};
use crate::{Label, Upload};

/// The most members in one pack.
pub const MAX_MEMBERS: usize = 1 << 14;
/// The most members in a pack that a gateway makes of new puts.
pub const MAX_BATCH: usize = 256;
/// The most stored bytes of one member.
pub const MAX_MEMBER_BYTES: u64 = 1 << 20;
/// The most stored bytes of all the members of one pack.
pub const MAX_PACK_BYTES: u64 = 1 << 30;
/// The longest index as it is stored. One always fits in a message.
const MAX_INDEX_BYTES: u64 = 16 << 20;

/// The first half of a BLAKE3 hash.
type Hash = [u8; 16];

/// The attribute that makes an object a pack.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pack {
    /// Where the members end and the index starts. The index runs to the end of the pack.
    pub index_offset: u64,
    /// How many members the pack has, whether or not they have been deleted.
    pub members: u32,
    index_hash: Hash,
    /// The key that the index is encrypted with, if the members are encrypted.
    index_key: Option<ContentKey>,
}

/// One version of an object that is stored in a pack. All but its offset stays the same from one
/// pack to the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Member {
    /// The version's id.
    pub id: ObjectId,
    /// The version's number.
    pub version: u64,
    /// The object's name, which is always in [`Space::Objects`](crate::Space::Objects).
    pub name: String,
    /// Where its stored bytes start in the pack.
    pub offset: u64,
    /// How many bytes it has there.
    pub stored_bytes: u64,
    /// The hash of those bytes.
    pub hash: Hash,
    /// The key of its content, if that is encrypted.
    pub key: Option<ContentKey>,
    /// What S3 keeps with it.
    pub details: Details,
}

/// What a name stands for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Entry {
    /// The version has fragments of its own.
    Object(Arc<Manifest>),
    /// The version is in a pack.
    Member(Box<Member>),
}

/// A new pack that a gateway is to make of what is stored already.
#[derive(Clone, Debug)]
pub struct Merge {
    /// Where the new pack goes.
    pub upload: Upload,
    /// The new pack's version number.
    pub version: u64,
    /// What goes into it, in this order.
    pub inputs: Vec<MergeInput>,
}

/// Some of what a [`Merge`] takes.
#[derive(Clone, Debug)]
pub enum MergeInput {
    /// A small object that has fragments of its own.
    Object(Arc<Manifest>),
    /// These members of this pack.
    Members(Arc<Manifest>, Arc<PackIndex>, MemberSet),
}

impl Pack {
    /// Whether the members and the index are encrypted. The pack's label must then be sealed.
    pub fn is_sealed(&self) -> bool {
        self.index_key.is_some()
    }

    /// Whether a pack of this size can have this attribute.
    pub(crate) fn fits(&self, size: u64) -> bool {
        let index_bytes = size.checked_sub(self.index_offset);
        index_bytes.is_some_and(|bytes| bytes <= MAX_INDEX_BYTES)
            && self.index_offset <= MAX_PACK_BYTES
            && self.members as usize <= MAX_MEMBERS
    }
}

impl Member {
    /// A version with this label and these stored bytes, before it has a place in a pack.
    pub fn new(id: ObjectId, version: u64, label: Label, stored: &[u8]) -> Self {
        Self {
            id,
            version,
            name: label.name.text,
            offset: 0,
            stored_bytes: stored.len() as u64,
            hash: hash(stored),
            key: label.key,
            details: label.details,
        }
    }

    /// The label that the version would have if it were not packed.
    pub fn label(&self) -> Label {
        let mut label = Label::new(self.name.as_str().into());
        (label.size, label.key) = (self.size(), self.key.clone());
        label.details = self.details.clone();
        label
    }

    /// The size of its content.
    pub fn size(&self) -> u64 {
        size_of_content(self.stored_bytes, self.key.is_some()).unwrap_or(0)
    }

    /// Where its stored bytes are in the pack.
    pub fn range(&self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.stored_bytes)
    }

    /// Whether these are its stored bytes.
    pub fn matches(&self, stored: &[u8]) -> bool {
        hash(stored) == self.hash
    }
}

impl Entry {
    /// The version's id.
    pub fn id(&self) -> ObjectId {
        match self {
            Self::Object(manifest) => manifest.id(),
            Self::Member(member) => member.id,
        }
    }

    /// The version's number.
    pub fn version(&self) -> u64 {
        match self {
            Self::Object(manifest) => manifest.version(),
            Self::Member(member) => member.version,
        }
    }
}

fn hash(bytes: &[u8]) -> Hash {
    first_half(blake3::hash(bytes))
}

fn first_half(hash: blake3::Hash) -> Hash {
    std::array::from_fn(|place| hash.as_bytes()[place])
}

fn size_of_content(stored_bytes: u64, is_encrypted: bool) -> Option<u64> {
    match is_encrypted {
        true => content_bytes(stored_bytes),
        false => Some(stored_bytes),
    }
}
