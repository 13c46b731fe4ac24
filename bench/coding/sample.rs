//! An object in memory, and our side of every comparison.

use std::hint::black_box;
use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;

use crate::measure::{SAMPLES, Side, cpu_rate, interleave};
use crate::table::{Row, Target, Unit};
use anyhow::{Result, ensure};
use bytes::Bytes;
use planaria_coding::{
    Code, Decoder, Encoder, FragmentIndex, Held, Manifest, ManifestBuilder, Method, ObjectId, Plan,
    Runner, plan,
};
use planaria_scheme::{Design, Params, Scheme};

pub(super) const ID: ObjectId = ObjectId::from_bytes(*b"benchmark object");

/// The size of object that codes are chosen for.
pub(super) const OBJECT_BYTES: usize = 32 << 20;

/// Four times a last-level cache of 32 MiB, so that every side reads its stripes from memory.
const SAMPLE_BYTES: usize = 128 << 20;

const PAGE_BYTES: usize = 4 << 10;

pub(super) const PAPER: (usize, usize, usize) = (30, 20, 25);

/// The code for a large object, at τ = d. With no `size`, `d-msr` gets the network code.
pub(super) fn code(
    scheme: Scheme,
    (n, k, d): (usize, usize, usize),
    size: Option<usize>,
) -> Result<Code> {
    let design = Design::new(scheme, Params::new(n, k, d)?, d, None)?;
    Ok(Code::new(design, size.map(|size| size as u64))?)
}

/// A buffer that starts on a page, so that no vector in it straddles two cache lines.
pub(super) struct Aligned {
    bytes: Vec<u8>,
    start: usize,
}

impl Aligned {
    pub(super) fn zeroed(length: usize) -> Self {
        let mut bytes = vec![0_u8; length + PAGE_BYTES];
        let start = bytes.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
        bytes.truncate(start + length);
        Self { bytes, start }
    }

    pub(super) fn copy_of(bytes: &[u8]) -> Bytes {
        let mut copy = Self::zeroed(bytes.len());
        copy.copy_from_slice(bytes);
        copy.freeze()
    }

    fn freeze(self) -> Bytes {
        Bytes::from(self.bytes).slice(self.start..)
    }
}

impl Deref for Aligned {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}

pub(super) fn noise(length: usize) -> Bytes {
    let mut noise = Aligned::zeroed(length);
    blake3::Hasher::new().finalize_xof().fill(&mut noise);
    noise.freeze()
}

/// Whole stripes of random data, with their blocks.
pub(super) struct Sample {
    pub(super) code: Code,
    pub(super) encoder: Encoder,
    manifest: Arc<Manifest>,
    pub(super) held: Vec<Held>,
    pub(super) stripes: Vec<Bytes>,
    /// By stripe, and then by fragment.
    pub(super) blocks: Vec<Vec<Bytes>>,
}

impl Sample {
    pub(super) fn new(code: Code) -> Result<Self> {
        let data = noise(SAMPLE_BYTES.next_multiple_of(code.stripe_bytes()));
        let stripes = data.chunks(code.stripe_bytes());
        let stripes = stripes.map(|stripe| data.slice_ref(stripe)).collect();
        Self::of(code, stripes)
    }

    pub(super) fn of(code: Code, stripes: Vec<Bytes>) -> Result<Self> {
        let (encoder, mut manifest) = (Encoder::new(&code, ID), ManifestBuilder::new(&code, ID));
        let mut blocks = Vec::new();
        for (number, stripe) in (0..).zip(&stripes) {
            let encoded = encoder.encode(number, stripe.clone())?;
            manifest.push(&encoded);
            blocks.push(encoded.blocks().to_vec());
        }
        Ok(Self {
            held: FragmentIndex::all(code.design().params().n())
                .map(Held::original)
                .collect(),
            manifest: Arc::new(manifest.finish("sample", 0, Vec::new())?),
            code,
            encoder,
            stripes,
            blocks,
        })
    }

    /// The stripe that a side's call takes: each in turn.
    pub(super) fn turn(&self, call: usize) -> usize {
        call % self.stripes.len()
    }

    /// A side that counts a stripe's bytes for each call, and gets that stripe's number.
    pub(super) fn rate(
        &self,
        mut work: impl FnMut(usize) -> Result<()>,
    ) -> impl FnMut() -> Result<f64> {
        cpu_rate(self.code.stripe_bytes(), move |call| work(self.turn(call)))
    }

    pub(super) fn encoding(&self, hashed: bool) -> impl FnMut() -> Result<f64> {
        self.rate(move |number| {
            let data = self.stripes[number].clone();
            match hashed {
                true => drop(black_box(self.encoder.encode(number as u64, data)?)),
                false => drop(black_box(self.encoder.encode_unhashed(data)?)),
            }
            Ok(())
        })
    }

    /// A decoder for the last k fragments, which lack the most data.
    pub(super) fn decoder(&self) -> Result<Decoder> {
        Ok(Decoder::new(
            self.manifest.clone(),
            self.last_k(&self.held),
        )?)
    }

    pub(super) fn last_k<'a, T>(&self, all: &'a [T]) -> &'a [T] {
        &all[all.len() - self.code.design().params().k()..]
    }

    pub(super) fn decoding(&self, hashed: bool) -> Result<impl FnMut() -> Result<f64>> {
        let decoder = self.decoder()?;
        let decoded = decoder.decode_unverified(self.last_k(&self.blocks[0]))?;
        ensure!(decoded == self.stripes[0], "we decoded wrongly");
        Ok(self.rate(move |number| {
            let blocks = self.last_k(&self.blocks[number]);
            black_box(match hashed {
                true => decoder.decode(number as u64, blocks)?,
                false => decoder.decode_unverified(blocks)?,
            });
            Ok(())
        }))
    }

    /// The plan that restores these fragments, with all the others live.
    pub(super) fn plan(&self, lost: Range<usize>) -> Result<Plan> {
        let mut live = self.held.clone();
        let missing: Vec<_> = live.drain(lost).map(|held| held.index).collect();
        Ok(plan(&self.code, &live, &missing, Method::Scheme, 0)?)
    }

    /// Replaces these fragments by repaired ones.
    pub(super) fn restore(&mut self, lost: Range<usize>) -> Result<()> {
        let plan = self.plan(lost)?;
        let mut runner = Runner::new(&self.code, &plan)?;
        for blocks in &mut self.blocks {
            for (index, block) in runner.run(|index| Some(blocks[index.get()].clone()))? {
                blocks[index.get()] = block;
            }
        }
        for held in plan.restored() {
            self.held[held.index.get()] = held.clone();
        }
        Ok(())
    }

    /// Replaces every fragment, n − τ at a time.
    pub(super) fn churn(&mut self) -> Result<()> {
        let (n, t) = (self.held.len(), self.code.design().newcomers());
        let mut firsts = (0..n).step_by(t).map(|first| first.min(n - t));
        firsts.try_for_each(|first| self.restore(first..first + t))
    }

    /// Every step of the repair of the last fragments. With `hashed`, each new block is hashed, as
    /// its newcomer does before it stores it.
    pub(super) fn repairing(&self, hashed: bool) -> Result<impl FnMut() -> Result<f64>> {
        let mut runner = Runner::new(
            &self.code,
            &self.plan(self.code.design().tau()..self.held.len())?,
        )?;
        Ok(self.rate(move |number| {
            for (_, block) in runner.run(|index| Some(self.blocks[number][index.get()].clone()))? {
                black_box(hashed.then(|| blake3::hash(&block)));
            }
            Ok(())
        }))
    }
}

/// A row in bytes a second, from our side without and with hashing and then the peer's.
pub(super) fn compare(peer: &'static str, target: Target, sides: [Side; 3]) -> Result<Row> {
    let [ours, hashed, theirs] = interleave(SAMPLES, sides)?;
    Ok(Row {
        unit: Unit::Bytes,
        ours,
        peer,
        theirs,
        target,
        note: format!("{} with hashing", Unit::Bytes.show(hashed)),
    })
}
