//! Getting an object's stripes back from k fragments.

use std::sync::Arc;

use bytes::Bytes;

use super::proof::{piece_hashes, stripe_hash};
use crate::algebra::{Builder, Circuit};
use crate::error::{Error, Result, ensure};
use crate::{Code, FragmentIndex, Held, Manifest, Portion};

/// Turns the blocks of one set of fragments into verified stripes.
pub struct Decoder {
    manifest: Arc<Manifest>,
    sources: Vec<FragmentIndex>,
    /// What each source gives of its blocks.
    portions: Vec<Portion>,
    circuit: Circuit,
}

impl Decoder {
    /// Takes the earliest usable fragments of `available`, and does the matrix work for them.
    /// The lowest indices cost the least arithmetic.
    pub fn new(manifest: Arc<Manifest>, available: &[Held]) -> Result<Self> {
        let code = manifest.code();
        code.check_fragments(available)?;
        let sources = usable_sources(code, available)?;
        let block = code.shape().block_parts();
        let (mut circuit, blocks) = Builder::new(vec![block; sources.len()]);
        let stripe = code
            .construction()
            .decode(&mut circuit, &sources, &blocks)?;
        Ok(Self {
            sources: sources.iter().map(|held| held.index).collect(),
            portions: vec![Portion::WHOLE; sources.len()],
            circuit: circuit.finish(vec![stripe]),
            manifest,
        })
    }

    /// As [`Self::new`], for these portions of the fragments' blocks. Those of [`Code::portions`]
    /// are always enough, also if some are whole instead. Others may give [`Error::Singular`].
    pub fn of_portions(manifest: Arc<Manifest>, available: &[(Held, Portion)]) -> Result<Self> {
        let (held, portions): (Vec<_>, Vec<_>) = available.iter().cloned().unzip();
        if portions.iter().all(|&portion| portion == Portion::WHOLE) {
            return Self::new(manifest, &held);
        }
        let code = manifest.code();
        code.check_fragments(&held)?;
        let sources = usable_sources(code, &held)?;
        let sources: Vec<_> = sources.iter().map(|held| held.index).collect();
        let (portions, symbols) = (portions[..sources.len()].to_vec(), code.shape().block);
        let kept: Vec<_> = portions.iter().map(|part| part.bytes(symbols)).collect();
        ensure(!kept.contains(&0), "a portion is empty")?;
        let (mut circuit, given) = Builder::new(kept);
        let with_gap = |(given, portion): (Vec<_>, &Portion)| {
            let (mut given, gap) = (given.into_iter(), portion.gap(symbols));
            let symbol = |at| (!gap.contains(&at)).then(|| given.next()).flatten();
            (0..symbols).map(symbol).collect()
        };
        let blocks: Vec<_> = given.into_iter().zip(&portions).map(with_gap).collect();
        let stripe = (code.construction()).decode_portions(&mut circuit, &sources, &blocks)?;
        Ok(Self {
            sources,
            portions,
            circuit: circuit.finish(vec![stripe]),
            manifest,
        })
    }

    /// The fragments to read, in the order in which [`Self::decode`] takes their blocks. They are
    /// k, unless a network code has lost rank and needs more.
    pub fn sources(&self) -> &[FragmentIndex] {
        &self.sources
    }

    /// One stripe of the object, checked against its hash and without padding.
    pub fn decode(&self, stripe_number: u64, blocks: &[Bytes]) -> Result<Bytes> {
        let (code, size) = (self.manifest.code(), self.manifest.size());
        let expected = self.manifest.stripe_hash(stripe_number);
        let expected = expected.ok_or(Error::Invalid("the object has no such stripe"))?;
        let block_bytes = code.block_bytes(size, stripe_number);
        let fit = (blocks.iter().zip(&self.portions))
            .all(|(block, portion)| block.len() == portion.bytes(block_bytes));
        ensure(fit, "the lengths of the blocks do not fit the stripe")?;
        let padded = self.decode_unverified(blocks)?;
        if stripe_hash(&piece_hashes(&padded, block_bytes)) != *expected {
            return Err(Error::WrongStripe {
                stripe: stripe_number,
            });
        }
        Ok(padded.slice(..code.data_bytes(size, stripe_number)))
    }

    /// A stripe with its padding, which no hash has vouched for: a wrong block gives wrong bytes.
    pub fn decode_unverified(&self, blocks: &[Bytes]) -> Result<Bytes> {
        Ok(self.circuit.run(blocks)?.remove(0))
    }
}

/// The earliest of some checked fragments that together determine the object.
pub(crate) fn usable_sources(code: &Code, available: &[Held]) -> Result<Vec<Held>> {
    code.check_enough(available)?;
    match code.construction().functional() {
        Some(network) => network.spanning(available),
        None => Ok(available[..code.design().params().k()].to_vec()),
    }
}
