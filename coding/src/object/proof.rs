//! What a manifest keeps to verify stripes and fragments.
//!
//! Every hash is built on the plain BLAKE3 hashes of blocks, so that one pass over a block serves
//! its checksum, its fragment's hash and, in a systematic code, its stripe's hash.

use blake3::{Hash, Hasher};
use serde::{Deserialize, Serialize};

use super::fingerprint::FINGERPRINT_BYTES;
use crate::Code;

/// The first half of a BLAKE3 hash.
pub(crate) type ShortHash = [u8; 16];

pub(crate) fn short(hash: Hash) -> ShortHash {
    std::array::from_fn(|at| hash.as_bytes()[at])
}

/// The hashes of a padded stripe's pieces, which are as long as its blocks.
pub(super) fn piece_hashes(padded: &[u8], block_bytes: usize) -> Vec<Hash> {
    padded.chunks(block_bytes).map(blake3::hash).collect()
}

pub(super) fn stripe_hash(pieces: &[Hash]) -> ShortHash {
    let mut hasher = Hasher::new();
    for piece in pieces {
        hasher.update(piece.as_bytes());
    }
    short(hasher.finalize())
}

/// What verifies the fragments of an object.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Proof {
    /// For each fragment, the hash of its blocks' hashes.
    Hashes(Vec<[u8; 32]>),
    /// For each half of each source symbol, its fingerprint.
    Fingerprints(Vec<[u8; FINGERPRINT_BYTES]>),
}

impl Proof {
    /// One that fits the code, and that no fragment matches.
    pub(super) fn blank(code: &Code) -> Self {
        let halves = code.shape().stripe_parts();
        match code.is_exact() {
            true => Self::Hashes(vec![[0; 32]; code.design().params().n()]),
            false => Self::Fingerprints(vec![[0; FINGERPRINT_BYTES]; halves]),
        }
    }

    pub(super) fn fits(&self, code: &Code) -> bool {
        let halves = code.shape().stripe_parts();
        match self {
            Self::Hashes(hashes) => code.is_exact() && hashes.len() == code.design().params().n(),
            Self::Fingerprints(prints) => !code.is_exact() && prints.len() == halves,
        }
    }
}
