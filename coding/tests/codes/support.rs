//! An object in memory, with the verbs that the tests share.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::sync::Arc;

use bytes::Bytes;
use planaria_coding::{
    Code, Decoder, Encoder, Error, FragmentHeader, FragmentIndex, FragmentWriter, Held, Manifest,
    ManifestBuilder, Method, ObjectId, Plan, Runner, plan,
};
use planaria_scheme::{Design, Params, Scheme};
use proptest::test_runner::{Config as ProptestConfig, RngSeed};

pub(crate) const ID: ObjectId = ObjectId::from_bytes(*b"a test object id");

pub(crate) fn design(scheme: Scheme, (n, k, d): (usize, usize, usize), tau: usize) -> Design {
    Design::new(scheme, Params::new(n, k, d).unwrap(), tau, None).unwrap()
}

/// The design's code with tiny symbols, so that a few hundred bytes make several stripes.
pub(crate) fn small_code(design: Design) -> Code {
    Code::new(design, None)
        .unwrap()
        .with_symbol_bytes(64)
        .unwrap()
}

/// A size that no construction pads by much, so that `d-msr` takes an exact code if it has one.
pub(crate) const LARGE: Option<u64> = Some(1 << 30);

/// Each code that an object of this design may get, with tiny symbols.
pub(crate) fn small_codes(design: Design) -> Vec<Code> {
    let large = Code::new(design, LARGE).unwrap().with_symbol_bytes(64);
    let mut codes = vec![small_code(design), large.unwrap()];
    codes.dedup();
    codes
}

pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    blake3::Hasher::new()
        .update(&seed.to_le_bytes())
        .finalize_xof()
        .fill(&mut bytes);
    bytes
}

/// The indices below `n` in a seeded random order.
pub(crate) fn shuffled(n: usize, seed: u64) -> Vec<FragmentIndex> {
    let keys = noise(seed, 4 * n);
    let mut indices: Vec<_> = FragmentIndex::all(n).collect();
    indices.sort_by_key(|index| &keys[4 * index.get()..][..4]);
    indices
}

/// Every way to choose `count` of `items`.
pub(crate) fn subsets(items: &[FragmentIndex], count: usize) -> Vec<Vec<FragmentIndex>> {
    let Some(rest) = count.checked_sub(1) else {
        return vec![Vec::new()];
    };
    let starting_at = |at: usize| {
        let tails = subsets(&items[at + 1..], rest).into_iter();
        tails.map(move |tail| [&[items[at]], &tail[..]].concat())
    };
    (0..items.len()).flat_map(starting_at).collect()
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fragment {
    pub(crate) held: Held,
    pub(crate) blocks: Vec<Bytes>,
}

#[derive(Clone)]
pub(crate) struct Object {
    pub(crate) data: Vec<u8>,
    pub(crate) manifest: Arc<Manifest>,
    pub(crate) fragments: BTreeMap<FragmentIndex, Fragment>,
}

impl Object {
    pub(crate) fn new(code: &Code, size: usize) -> Self {
        let data = noise(size as u64, size);
        let (encoder, mut builder) = (Encoder::new(code, ID), ManifestBuilder::new(code, ID));
        let mut fragments =
            empty(FragmentIndex::all(code.design().params().n()).map(Held::original));
        for (number, stripe) in (0..).zip(data.chunks(code.stripe_bytes())) {
            let stripe = encoder
                .encode(number, Bytes::copy_from_slice(stripe))
                .unwrap();
            builder.push(&stripe);
            for (fragment, block) in fragments.values_mut().zip(stripe.blocks()) {
                fragment.blocks.push(block.clone());
            }
        }
        let manifest = Arc::new(builder.finish("test", 7, vec![1, 2, 3]).unwrap());
        Self {
            data,
            manifest,
            fragments,
        }
    }

    /// A full stripe and a short one with padding.
    pub(crate) fn small(design: Design) -> Self {
        Self::small_of(&small_code(design))
    }

    pub(crate) fn small_of(code: &Code) -> Self {
        Self::new(code, code.stripe_bytes() * 8 / 5)
    }

    pub(crate) fn code(&self) -> &Code {
        self.manifest.code()
    }

    pub(crate) fn indices(&self) -> Vec<FragmentIndex> {
        self.fragments.keys().copied().collect()
    }

    pub(crate) fn held(&self, indices: &[FragmentIndex]) -> Vec<Held> {
        indices
            .iter()
            .map(|index| self.fragments[index].held.clone())
            .collect()
    }

    pub(crate) fn header(&self, index: FragmentIndex) -> FragmentHeader {
        FragmentHeader {
            manifest: self.manifest.clone(),
            held: self.fragments[&index].held.clone(),
        }
    }

    pub(crate) fn read(&self, from: &[FragmentIndex]) -> Result<Vec<u8>, Error> {
        let decoder = Decoder::new(self.manifest.clone(), &self.held(from))?;
        let mut data = Vec::new();
        for stripe in 0..self.manifest.stripes() {
            let block = |index| self.fragments[index].blocks[stripe as usize].clone();
            let blocks: Vec<_> = decoder.sources().iter().map(block).collect();
            data.extend(decoder.decode(stripe, &blocks)?);
        }
        Ok(data)
    }

    #[track_caller]
    pub(crate) fn assert_reads(&self, from: &[FragmentIndex]) {
        let read = self.read(from).map(|data| data == self.data);
        assert_eq!(read, Ok(true), "{:?} from {from:?}", self.code());
    }

    pub(crate) fn file(&self, index: FragmentIndex) -> Vec<u8> {
        let mut writer =
            FragmentWriter::new(Cursor::new(Vec::new()), self.code(), ID, index).unwrap();
        for block in &self.fragments[&index].blocks {
            writer.write_block(block).unwrap();
        }
        writer
            .finish_file(&self.header(index))
            .unwrap()
            .into_inner()
    }

    /// Replaces `missing` by what the scheme makes of `live` alone, and verifies each new fragment.
    pub(crate) fn repair(
        &mut self,
        live: &[FragmentIndex],
        missing: &[FragmentIndex],
        seed: u64,
    ) -> (Plan, Runner) {
        let plan = plan(self.code(), &self.held(live), missing, Method::Scheme, seed).unwrap();
        assert!(plan.helpers().all(|helper| live.contains(&helper)));
        let runner = self.run(&plan);
        for &index in missing {
            self.header(index)
                .verify(&self.fragments[&index].blocks)
                .unwrap();
        }
        assert_eq!(plan.restored().count(), missing.len());
        (plan, runner)
    }

    pub(crate) fn run(&mut self, plan: &Plan) -> Runner {
        let mut runner = Runner::new(self.code(), plan).unwrap();
        let mut restored = empty(plan.restored().cloned());
        for stripe in 0..self.manifest.stripes() as usize {
            let blocks = runner.run(|index| Some(self.fragments[&index].blocks[stripe].clone()));
            for (index, block) in blocks.unwrap() {
                restored.get_mut(&index).unwrap().blocks.push(block);
            }
        }
        self.fragments.extend(restored);
        runner
    }
}

fn empty(fragments: impl Iterator<Item = Held>) -> BTreeMap<FragmentIndex, Fragment> {
    fragments
        .map(|held| {
            (
                held.index,
                Fragment {
                    held,
                    blocks: Vec::new(),
                },
            )
        })
        .collect()
}

/// A design for each construction, and for each way in which one is used.
pub(crate) fn samples() -> Vec<Design> {
    let at = |scheme, params| design(scheme, params, 5);
    let mut designs = Scheme::ALL.map(|scheme| at(scheme, (7, 3, 4))).to_vec();
    designs.extend([at(Scheme::DMsr, (7, 4, 5)), at(Scheme::DMscr, (7, 3, 3))]);
    designs
}

pub(crate) fn sample_codes() -> Vec<Code> {
    samples().into_iter().flat_map(small_codes).collect()
}

/// The same cases on every run.
pub(crate) fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub(crate) fn except(all: &[FragmentIndex], some: &[FragmentIndex]) -> Vec<FragmentIndex> {
    all.iter()
        .copied()
        .filter(|index| !some.contains(index))
        .collect()
}
