//! Checking a fragment's blocks against the manifest, as they pass.

use blake3::{Hash, Hasher};

use super::fingerprint::{FINGERPRINT_BYTES, Sketch};
use super::proof::Proof;
use crate::algebra::{Matrix, gf16};
use crate::{Code, Held, Manifest, ObjectId};

/// A running summary of one fragment's blocks.
pub(crate) enum Evidence {
    Hash(Box<Hasher>),
    Sketch(ObjectId, Sketch),
}

impl Evidence {
    pub(crate) fn new(code: &Code, id: ObjectId) -> Self {
        if code.is_exact() {
            return Self::Hash(Box::default());
        }
        Self::Sketch(id, Sketch::zero(code.shape().block_parts()))
    }

    /// Takes the next block, whose length fits the code, with its hash.
    pub(crate) fn push(&mut self, stripe: u64, block: &[u8], hash: &Hash) {
        match self {
            Self::Hash(hasher) => _ = hasher.update(hash.as_bytes()),
            Self::Sketch(id, sum) => sum.add(&Sketch::new(*id, stripe, block, sum.halves())),
        }
    }

    /// Whether the blocks were those of `held`, which must fit the manifest's code.
    pub(crate) fn proves(&self, manifest: &Manifest, held: &Held) -> bool {
        let network = manifest.code().construction().functional();
        match (self, manifest.proof(), network) {
            (Self::Hash(hasher), Proof::Hashes(hashes), _) => {
                hasher.finalize() == hashes[held.index.get()]
            }
            (Self::Sketch(id, sum), Proof::Fingerprints(sources), Some(network)) => {
                let sources = Matrix::new(FINGERPRINT_BYTES, sources.concat());
                sum.fingerprints(*id) == gf16::expand(&network.generator(held)).times(&sources)
            }
            _ => false,
        }
    }
}
