//! The constructions. Each is one module that writes its mathematics into a [`Builder`].
//!
//! To add one, implement [`Construction`], and [`StripeCode`] or [`Systematic`], and give it a
//! [`Kind`]. Plans, streaming, hashing and the file format follow from that.

mod corner;
mod kind;
mod layered;
mod mbcr;
mod mbr;
mod msr;
mod network;
mod reed_solomon;

use std::ops::Range;

use planaria_scheme::Params;

use crate::algebra::{Builder, Symbol, Symbols};
use crate::error::{Error, Result};
use crate::{FragmentIndex, Held};

pub(crate) use kind::Kind;
pub(crate) use network::Network;

/// A construction's sizes, in symbols a stripe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    /// M: the stripe itself.
    pub(crate) stripe: usize,
    /// α: a fragment's share.
    pub(crate) block: usize,
    /// β: what a helper sends to one newcomer. 0 if the code can only reconstruct.
    pub(crate) help: usize,
    /// What a cooperating newcomer keeps between its two steps, at most α. 0 if it has but one.
    pub(crate) kept: usize,
    /// How many of a circuit's symbols make one of the code's: 1 over GF(2^8), 2 over GF(2^16).
    pub(crate) parts: usize,
}

impl Shape {
    /// The size of a stripe in a circuit's symbols.
    pub(crate) fn stripe_parts(self) -> usize {
        self.stripe * self.parts
    }

    /// The size of a block in a circuit's symbols.
    pub(crate) fn block_parts(self) -> usize {
        self.block * self.parts
    }
}

/// Who takes part in one step of a repair. The indices are distinct and below n.
pub(crate) struct Sites<'a> {
    /// The fragments that send, in the order of the step's inputs.
    pub(crate) helpers: &'a [FragmentIndex],
    /// The fragments being restored, in the order of the step's outputs.
    pub(crate) newcomers: &'a [FragmentIndex],
    /// For a cooperating newcomer's step: its position among `newcomers`, its group.
    pub(crate) own: usize,
    /// For a helper of cooperating newcomers: the position of each in its own group.
    pub(crate) seats: &'a [u8],
    /// What a functional code draws its combinations from.
    pub(crate) seed: u64,
}

impl Sites<'_> {
    /// The newcomer, for a code that regenerates only one at a time.
    fn lone_newcomer(&self) -> Result<FragmentIndex> {
        match *self.newcomers {
            [newcomer] => Ok(newcomer),
            _ => Err(Error::Invalid("this code regenerates one fragment a step")),
        }
    }
}

const NO_SUCH_STEP: Error = Error::Invalid("this code has no such repair step");

/// How a family of codes turns a stripe into blocks and back. Callers have checked the number and
/// size of all blocks.
pub(crate) trait StripeCode {
    /// The blocks of `targets` for a stripe.
    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols>;

    /// The stripe, from the blocks of k sources.
    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols>;

    /// For each of k sources, the symbols of its block that the others make needless. None if k
    /// blocks hold no more than the stripe.
    fn omissions(&self, _sources: &[FragmentIndex]) -> Option<Vec<Range<usize>>> {
        None
    }

    /// The stripe, from the blocks of k sources that lack some symbols.
    fn decode_portions(
        &self,
        _: &mut Builder,
        _sources: &[FragmentIndex],
        _blocks: &[Vec<Option<Symbol>>],
    ) -> Result<Symbols> {
        Err(Error::Singular)
    }

    /// The newcomers' blocks, from the whole blocks of k helpers.
    fn reconstruct(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let sources: Vec<_> = sites.helpers.iter().copied().map(Held::original).collect();
        let stripe = self.decode(builder, &sources, blocks)?;
        Ok(self.encode(builder, &stripe, sites.newcomers))
    }
}

/// A code whose first k blocks are the stripe itself, so that one map encodes, decodes and
/// reconstructs.
trait Systematic: Construction {
    /// Any fragments' blocks from any k others'.
    fn transcode(
        &self,
        builder: &mut Builder,
        sources: &[FragmentIndex],
        blocks: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols>;
}

impl<T: Systematic> StripeCode for T {
    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let data = split(stripe, self.shape().block);
        let first = Vec::from_iter(FragmentIndex::all(data.len()));
        self.transcode(builder, &first, &data, targets)
    }

    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        let first = Vec::from_iter(FragmentIndex::all(self.shape().stripe / self.shape().block));
        let data = self.transcode(builder, &indices(sources), blocks, &first);
        Ok(data.concat())
    }

    fn reconstruct(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.transcode(builder, sites.helpers, blocks, sites.newcomers))
    }
}

/// One family of codes with its repair, for one design. Building one must be cheap: matrices are
/// made by the methods that need them.
pub(crate) trait Construction: StripeCode {
    fn shape(&self) -> Shape;

    /// If this fragment, as the encoder gave it, is where a symbol of the stripe is read plainly: the
    /// symbols of its block that are that one and those that follow it.
    fn plain_run(&self, fragment: usize, symbol: usize) -> Option<Range<usize>> {
        let block = self.shape().block;
        (symbol / block == fragment).then_some(symbol % block..block)
    }

    /// What the step's one helper sends to each newcomer.
    fn help(&self, builder: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols>;

    /// The newcomers' blocks, from what d helpers sent to the first of them.
    fn regenerate(
        &self,
        _: &mut Builder,
        _: &Sites,
        _received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Err(NO_SUCH_STEP)
    }

    /// A cooperating newcomer's first step, from what d helpers sent: one symbol for each fellow
    /// newcomer and, in its own position, what it keeps.
    fn exchange(&self, _: &mut Builder, _: &Sites, _received: &[Symbols]) -> Result<Vec<Symbols>> {
        Err(NO_SUCH_STEP)
    }

    /// Its second step: its block, from what each newcomer's first step made for it.
    fn combine(&self, _: &mut Builder, _: &Sites, _received: &[Symbols]) -> Result<Symbols> {
        Err(NO_SUCH_STEP)
    }

    /// The bookkeeping of functional repair, for the construction that needs it.
    fn functional(&self) -> Option<Network> {
        None
    }

    /// Real costs over the paper's.
    fn cost_factor(&self) -> f64 {
        1.0
    }

    /// The symbol size for new objects: a stripe of 1 MiB, or up to 8 MiB to keep symbols at
    /// 4 KiB, but no more than 32 MiB once encoded.
    fn symbol_bytes(&self, params: Params) -> usize {
        let shape = self.shape();
        let wanted = (1_usize << 20).div_ceil(shape.stripe).max(4 << 10);
        let allowed =
            ((8 << 20) / shape.stripe).min((32 << 20) / (params.n() * shape.block.max(shape.help)));
        // An odd number of cache lines: at a power of two, the same byte of every symbol would
        // compete for one set of the cache.
        let unit = 64 * shape.parts;
        (wanted.min(allowed).div_ceil(unit) | 1) * unit
    }
}

/// Fragment i evaluates polynomials at the field element i, unless its construction says otherwise.
fn points(indices: &[FragmentIndex]) -> Vec<u8> {
    indices.iter().map(|index| index.byte()).collect()
}

fn first_points(count: usize) -> Vec<u8> {
    FragmentIndex::all(count).map(FragmentIndex::byte).collect()
}

fn indices(fragments: &[Held]) -> Vec<FragmentIndex> {
    fragments.iter().map(|held| held.index).collect()
}

fn split(symbols: &[Symbol], each: usize) -> Vec<Symbols> {
    symbols.chunks(each).map(<[_]>::to_vec).collect()
}

fn column(blocks: &[Symbols], position: usize) -> Symbols {
    blocks.iter().map(|block| block[position]).collect()
}
