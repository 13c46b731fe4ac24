//! What tells a rebuilt catalog which members of a pack are no longer listed.

use std::sync::Arc;

use planaria_coding::ObjectId;
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use super::{Hash, MAX_MEMBERS, MemberSet, first_half};

const FORMAT: u8 = 1;
const PURPOSE: &str = "planaria 3 deletion note";
/// The longest bitmap, with its length.
const MAX_SET_BYTES: usize = 2 + MAX_MEMBERS / 8;

/// What the holders of a pack keep beside it: a format byte, a signature, and two sets. The first has
/// the members that were deleted or overwritten, and the second those that are set aside. Nodes give
/// a note no meaning, and cannot make one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<u8>")]
pub struct DeletionNote(Arc<[u8]>);

impl DeletionNote {
    /// The longest note.
    pub const MAX_BYTES: usize = 1 + size_of::<Hash>() + 2 * MAX_SET_BYTES;

    /// A note for this pack, which only a holder of the controller's signing key can make.
    pub fn sign(
        pack: ObjectId,
        deleted: &MemberSet,
        aside: &MemberSet,
        signing_key: &[u8; 32],
    ) -> Self {
        let sets = postcard::to_stdvec(&(deleted, aside)).expect("a vector takes any bytes");
        let mut hasher = blake3::Hasher::new_derive_key(PURPOSE);
        hasher.update(signing_key).update(pack.as_bytes());
        let signature = first_half(hasher.update(&sets).finalize());
        Self([&[FORMAT], &signature[..], &sets].concat().into())
    }

    /// The members that are deleted and those that are set aside, if the note was signed for this
    /// pack and with this key.
    pub fn verify(&self, pack: ObjectId, signing_key: &[u8; 32]) -> Option<(MemberSet, MemberSet)> {
        let (deleted, aside) = self.unverified()?;
        let signed = Self::sign(pack, &deleted, &aside, signing_key);
        bool::from(signed.0.ct_eq(&self.0)).then_some((deleted, aside))
    }

    /// As [`verify`](Self::verify), whoever made the note.
    pub fn unverified(&self) -> Option<(MemberSet, MemberSet)> {
        let sets = self.0.strip_prefix(&[FORMAT])?.get(size_of::<Hash>()..)?;
        postcard::from_bytes(sets).ok()
    }

    /// Its stored form.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

impl TryFrom<Vec<u8>> for DeletionNote {
    type Error = &'static str;

    fn try_from(bytes: Vec<u8>) -> Result<Self, Self::Error> {
        let fits = bytes.len() <= Self::MAX_BYTES;
        (fits.then(|| Self(bytes.into()))).ok_or("a deletion note is too long")
    }
}
