//! What a manifest keeps to verify stripes and fragments, and how bytes are held against it.
//!
//! Every hash is built on the plain BLAKE3 hashes of blocks, so that one pass over a block serves
//! its checksum, its fragment's hash and, in a systematic code, its stripe's hash.

use blake3::{Hash, Hasher};
use serde::{Deserialize, Serialize};

use super::fingerprint::{FINGERPRINT_BYTES, Sketch};
use crate::algebra::{Matrix, gf16};
use crate::{Code, Held, Manifest, ObjectId};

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
    pub(super) fn fits(&self, code: &Code) -> bool {
        let shape = code.shape();
        match self {
            Self::Hashes(hashes) => code.is_exact() && hashes.len() == code.design().params().n(),
            Self::Fingerprints(prints) => {
                !code.is_exact() && prints.len() == shape.stripe * shape.parts
            }
        }
    }
}

/// A running summary of one fragment's blocks.
pub(crate) enum Evidence {
    Hash(Box<Hasher>),
    Sketch {
        id: ObjectId,
        halves: usize,
        sum: Sketch,
    },
}

impl Evidence {
    pub(crate) fn new(code: &Code, id: ObjectId) -> Self {
        if code.is_exact() {
            return Self::Hash(Box::default());
        }
        let halves = code.shape().block * code.shape().parts;
        Self::Sketch {
            id,
            halves,
            sum: Sketch::zero(halves),
        }
    }

    /// Takes the next block, whose length fits the code, with its hash.
    pub(crate) fn push(&mut self, stripe: u64, block: &[u8], hash: &Hash) {
        match self {
            Self::Hash(hasher) => _ = hasher.update(hash.as_bytes()),
            Self::Sketch { id, halves, sum } => sum.add(&Sketch::new(*id, stripe, block, *halves)),
        }
    }

    /// Whether the blocks were those of `held`, which must fit the manifest's code.
    pub(crate) fn proves(&self, manifest: &Manifest, held: &Held) -> bool {
        match (
            self,
            manifest.proof(),
            manifest.code().construction().functional(),
        ) {
            (Self::Hash(hasher), Proof::Hashes(hashes), _) => {
                hasher.finalize() == hashes[held.index.get()]
            }
            (Self::Sketch { id, sum, .. }, Proof::Fingerprints(sources), Some(network)) => {
                let sources = Matrix::new(FINGERPRINT_BYTES, sources.concat());
                sum.fingerprints(*id) == gf16::expand(&network.generator(held)).times(&sources)
            }
            _ => false,
        }
    }
}
