//! Coding an object's stripes, on any number of threads, and collecting its manifest.

use blake3::{Hash, Hasher};
use bytes::{Bytes, BytesMut};

use super::attributes::Attributes;
use super::fingerprint::Sketch;
use super::manifest::{Ending, Fields, within};
use super::proof::{Proof, ShortHash, piece_hashes, stripe_hash};
use crate::algebra::{Builder, Circuit};
use crate::error::{Result, ensure};
use crate::{Code, FragmentIndex, Manifest, ObjectId};

/// Turns stripes into blocks.
pub struct Encoder {
    code: Code,
    id: ObjectId,
    circuit: Circuit,
}

/// The n blocks of one stripe, with what the manifest needs to know about them.
#[derive(Clone)]
pub struct EncodedStripe {
    id: ObjectId,
    number: u64,
    data_bytes: usize,
    blocks: Vec<Bytes>,
    hash: ShortHash,
    summary: Summary<Hash>,
}

/// One `T` for each fragment of an exact code, or the source symbols' sketch of a functional one.
#[derive(Clone)]
enum Summary<T> {
    Fragments(Vec<T>),
    Sources(Sketch),
}

impl Encoder {
    /// Does the matrix work, once for the whole object.
    pub fn new(code: &Code, id: ObjectId) -> Self {
        let shape = code.shape();
        let (mut circuit, inputs) = Builder::new(vec![shape.stripe_parts()]);
        let all: Vec<_> = FragmentIndex::all(code.design().params().n()).collect();
        let blocks = code.construction().encode(&mut circuit, &inputs[0], &all);
        Self {
            code: code.clone(),
            id,
            circuit: circuit.finish(blocks),
        }
    }

    /// Codes one stripe: [`Code::stripe_bytes`] of the object, or what is left at its end.
    pub fn encode(&self, stripe_number: u64, data: Bytes) -> Result<EncodedStripe> {
        let (shape, full, data_bytes) = (self.code.shape(), self.code.stripe_bytes(), data.len());
        let padded = self.pad(data)?;
        let end = stripe_number
            .saturating_mul(full as u64)
            .saturating_add(data_bytes as u64);
        within("object", end, self.code.max_object_bytes())?;

        let blocks = self.circuit.run(std::slice::from_ref(&padded))?;
        let block_bytes = padded.len() / shape.stripe * shape.block;
        let pieces = piece_hashes(&padded, block_bytes);
        let summary = if self.code.is_exact() {
            // A systematic block is a view of a piece, whose hash is known already.
            let hash = |(index, block): (usize, &Bytes)| match padded.chunks(block_bytes).nth(index)
            {
                Some(piece) if std::ptr::eq(piece, &block[..]) => pieces[index],
                _ => blake3::hash(block),
            };
            Summary::Fragments(blocks.iter().enumerate().map(hash).collect())
        } else {
            let halves = shape.stripe_parts();
            Summary::Sources(Sketch::new(self.id, stripe_number, &padded, halves))
        };
        Ok(EncodedStripe {
            id: self.id,
            number: stripe_number,
            data_bytes,
            blocks,
            hash: stripe_hash(&pieces),
            summary,
        })
    }

    /// The blocks that [`Self::encode`] gives, without the hashes that a manifest needs.
    pub fn encode_unhashed(&self, data: Bytes) -> Result<Vec<Bytes>> {
        self.circuit.run(&[self.pad(data)?])
    }

    fn pad(&self, data: Bytes) -> Result<Bytes> {
        ensure(
            (1..=self.code.stripe_bytes()).contains(&data.len()),
            "a stripe is empty or too long",
        )?;
        let length = self.code.symbol_bytes_for(data.len()) * self.code.shape().stripe;
        if data.len() == length {
            return Ok(data);
        }
        let mut padded = BytesMut::from(data);
        padded.resize(length, 0);
        Ok(padded.freeze())
    }
}

impl EncodedStripe {
    /// One block for each fragment, in order of index.
    pub fn blocks(&self) -> &[Bytes] {
        &self.blocks
    }

    /// A block's hash, if the encoder had to compute it.
    pub(crate) fn block_hash(&self, index: FragmentIndex) -> Option<Hash> {
        match &self.summary {
            Summary::Fragments(hashes) => hashes.get(index.get()).copied(),
            Summary::Sources(_) => None,
        }
    }
}

/// Collects a manifest while an object of unknown size streams past.
pub struct ManifestBuilder {
    code: Code,
    id: ObjectId,
    size: u64,
    stripes: Vec<ShortHash>,
    summary: Summary<FragmentHasher>,
    in_order: bool,
}

/// The hash of one fragment's block hashes. The first few wait unhashed, so that a small object puts
/// no [`Hasher`] on the heap: glibc cannot reuse so aligned a block once it is freed, and a
/// controller would lose several kB to each put.
#[derive(Clone, Default)]
struct FragmentHasher {
    first: Vec<u8>,
    all: Option<Box<Hasher>>,
}

impl FragmentHasher {
    const WAITING_BYTES: usize = 1024;

    fn update(&mut self, bytes: &[u8]) {
        if self.first.len() < Self::WAITING_BYTES {
            return self.first.extend_from_slice(bytes);
        }
        let all = self
            .all
            .get_or_insert_with(|| Hasher::new().update(&self.first).clone().into());
        all.update(bytes);
    }

    fn finalize(&self) -> blake3::Hash {
        match &self.all {
            Some(all) => all.finalize(),
            None => blake3::hash(&self.first),
        }
    }
}

impl ManifestBuilder {
    /// Takes the same code and id as the [`Encoder`].
    pub fn new(code: &Code, id: ObjectId) -> Self {
        let summary = if code.is_exact() {
            Summary::Fragments(vec![FragmentHasher::default(); code.design().params().n()])
        } else {
            Summary::Sources(Sketch::zero(code.shape().stripe_parts()))
        };
        Self {
            code: code.clone(),
            id,
            size: 0,
            stripes: Vec::new(),
            summary,
            in_order: true,
        }
    }

    /// Takes the next stripe. One that is out of order makes [`Self::finish`] fail.
    pub fn push(&mut self, stripe: &EncodedStripe) {
        let start = stripe.number.checked_mul(self.code.stripe_bytes() as u64);
        self.in_order &= stripe.id == self.id && start == Some(self.size);
        self.size += stripe.data_bytes as u64;
        self.stripes.push(stripe.hash);
        match (&mut self.summary, &stripe.summary) {
            (Summary::Fragments(hashers), Summary::Fragments(hashes)) => {
                for (hasher, hash) in hashers.iter_mut().zip(hashes) {
                    hasher.update(hash.as_bytes());
                }
            }
            (Summary::Sources(sum), Summary::Sources(sketch)) => sum.add(sketch),
            _ => self.in_order = false,
        }
    }

    /// The manifest of the stripes pushed so far.
    pub fn finish(
        self,
        name: impl Into<String>,
        version: u64,
        policy: Vec<u8>,
    ) -> Result<Manifest> {
        self.finish_with(name, version, policy, Attributes::default())
    }

    /// As [`Self::finish`]. With any attribute, the object's fragments have format 2.
    pub fn finish_with(
        self,
        name: impl Into<String>,
        version: u64,
        policy: Vec<u8>,
        attributes: Attributes,
    ) -> Result<Manifest> {
        let disorder = "stripes must come in order, and only the last may be short";
        ensure(self.in_order, disorder)?;
        let proof = match self.summary {
            Summary::Fragments(hashers) => {
                Proof::Hashes(hashers.iter().map(|h| h.finalize().into()).collect())
            }
            Summary::Sources(sum) => {
                Proof::Fingerprints(sum.fingerprints(self.id).elements().as_chunks().0.to_vec())
            }
        };
        Manifest::try_from(Fields {
            code: self.code,
            id: self.id,
            name: name.into(),
            version,
            size: self.size,
            policy,
            stripes: self.stripes,
            ending: Ending { proof, attributes },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fragments_hash_is_that_of_its_block_hashes_however_many_there_are() {
        let (mut waiting, mut plain) = (FragmentHasher::default(), Hasher::new());
        for block in 0..100 {
            assert_eq!(waiting.finalize(), plain.finalize());
            waiting.update(&[block; 32]);
            plain.update(&[block; 32]);
        }
    }
}
