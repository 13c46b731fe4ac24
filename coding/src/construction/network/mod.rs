//! A random linear network code over GF(2^16), for the designs that have no exact code.
//!
//! An object starts as α interleaved Reed–Solomon stripes, called layers. Every step of a repair
//! then sends or keeps random combinations of what it has.
//!
//! Where α does not divide M (`c-mbmr`), the layers' dimensions differ by one. Any s fragments
//! still span min(sα, M) dimensions, just as under a generator with every M rows independent, and
//! random combinations can tell nothing more about a code than those ranks. Storing so costs what
//! Reed–Solomon does.

mod rank;

use planaria_scheme::{Design, Scheme};

use super::{Construction, Shape, Sites, StripeCode, column, first_points, indices, points, split};
use crate::algebra::{Builder, Matrix, Symbol, Symbols, gf16};
use crate::error::{Error, Result};
use crate::{Coefficients, FragmentIndex, Held};

/// Decoding inverts an M×M matrix, and then takes 1.5M multiplications a byte.
const MAX_STRIPE_SYMBOLS: usize = 2048;

/// No stored object has a larger nαM².
const MAX_STORED_WORK: u64 = 1 << 36;

/// The multiply-adds that the dearest plan for a new object may take, which is about a second's.
const MAX_PLANNING_WORK: u64 = 1 << 33;

/// A symbol is its high bytes and then its low bytes.
const PARTS: usize = 2;

#[derive(Clone, Copy)]
pub(crate) struct Network {
    design: Design,
    shape: Shape,
}

impl Network {
    pub(super) fn new(design: Design) -> Result<Self> {
        let (k, d, t) = (
            design.params().k(),
            design.params().d(),
            design.group_size(),
        );
        let (block, help, kept) = match design.scheme() {
            Scheme::DMscr => (d - k + t, 1, d - k + t),
            Scheme::CMsmr => (d - k + t, t, 0),
            Scheme::CMbmr => (d, t, 0),
            _ => (d - k + 1, 1, 0),
        };
        let stripe = match design.scheme() {
            Scheme::CMbmr => multi_node_cut(k, d, t),
            _ => k * block,
        };
        let plannable = (MAX_STORED_WORK / (design.params().n() * block) as u64).isqrt();
        let limit = MAX_STRIPE_SYMBOLS.min(plannable as usize);
        if stripe > limit {
            return Err(Error::CodeTooLarge {
                symbols: stripe,
                limit,
            });
        }
        Ok(Self {
            design,
            shape: Shape {
                stripe,
                block,
                help,
                kept,
                parts: PARTS,
            },
        })
    }

    /// Refuses a code whose plans would hold up a controller. The dearest restores n − k fragments,
    /// on coefficients that are M wide, and then checks one rank.
    pub(super) fn check_planning(&self) -> Result<()> {
        let (params, shape) = (self.design.params(), self.shape);
        let (stripe, block, kept) = (shape.stripe, shape.block, shape.kept);
        let exchanged = if kept > 0 { params.d() + 2 * kept } else { 0 };
        let combined = (params.d() * shape.help + exchanged).max(params.k() * block) as u64;
        let elements = ((params.n() - params.k()) * block) as u64 * combined;
        // Drawing an element costs about as much as applying it to 128 columns.
        let work = |symbols: u64| 3 * elements * (symbols + 128) + 4 * symbols.pow(3) / 3;
        if work(stripe as u64) > MAX_PLANNING_WORK {
            return Err(Error::PlanningTooSlow { symbols: stripe });
        }
        Ok(())
    }

    /// The size of a repaired fragment's coefficients: α×M elements.
    pub(crate) fn coefficient_bytes(&self) -> usize {
        self.shape.block * self.shape.stripe_parts()
    }

    /// The α×M pairs that take a stripe's symbols to this fragment's.
    pub(crate) fn generator(&self, held: &Held) -> Matrix {
        let (rows, columns) = (self.shape.block, self.shape.stripe_parts());
        if !held.coefficients.is_empty() {
            return Matrix::new(columns, held.coefficients.as_bytes().to_vec());
        }
        let mut elements = vec![0; rows * columns];
        for (dimension, halves) in self.layers() {
            let factors = Matrix::interpolation(&first_points(dimension), &[held.index.byte()]);
            for layer in halves.start / PARTS..halves.end / PARTS {
                for (source, &factor) in factors.row(0).iter().enumerate() {
                    elements[layer * columns + PARTS * (source * rows + layer) + 1] = factor;
                }
            }
        }
        Matrix::new(columns, elements)
    }

    /// A fragment's generator as a block, with a row in each symbol, for a plan to be run on.
    pub(crate) fn to_block(self, held: &Held) -> Vec<u8> {
        gf16::to_symbols(&self.generator(held))
    }

    /// The inverse of [`Self::to_block`].
    pub(crate) fn coefficients(&self, block: &[u8]) -> Coefficients {
        let generator = gf16::from_symbols(block, self.shape.stripe_parts());
        Coefficients::new(generator.elements().to_vec())
    }

    /// Each Reed–Solomon dimension, with the positions in a block that have it.
    fn layers(&self) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let (all, block) = (self.shape.stripe_parts(), self.shape.block_parts());
        let layers = [
            (all / block + 1, 0..all % block),
            (all / block, all % block..block),
        ];
        layers
            .into_iter()
            .filter(|(_, positions)| !positions.is_empty())
    }

    fn decode_originals(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Symbols {
        let points = points(&indices(sources));
        let mut stripe = vec![Symbol::ZERO; self.shape.stripe_parts()];
        for (dimension, layers) in self.layers() {
            let matrix = Matrix::interpolation(&points[..dimension], &first_points(dimension));
            let gate = builder.gate(&matrix);
            for layer in layers {
                let solved = builder.apply(gate, &column(&blocks[..dimension], layer));
                let homes = stripe[layer..].iter_mut().step_by(self.shape.block_parts());
                homes.zip(solved).for_each(|(home, symbol)| *home = symbol);
            }
        }
        stripe
    }

    fn new_blocks(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Vec<Symbols> {
        let symbols = sites.newcomers.len() * self.shape.block;
        let mixed = mix(builder, sites, &received.concat(), symbols);
        split(&mixed, self.shape.block_parts())
    }
}

impl StripeCode for Network {
    fn encode(
        &self,
        builder: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let data = split(stripe, self.shape.block_parts());
        let mut values = Vec::new();
        for (dimension, layers) in self.layers() {
            let gate = builder.gate(&Matrix::interpolation(
                &first_points(dimension),
                &points(targets),
            ));
            values.extend(
                layers.map(|layer| builder.apply(gate, &column(&data[..dimension], layer))),
            );
        }
        (0..targets.len())
            .map(|target| column(&values, target))
            .collect()
    }

    fn decode(
        &self,
        builder: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        if sources.iter().all(|held| held.coefficients.is_empty()) {
            return Ok(self.decode_originals(builder, sources, blocks));
        }
        let generator = |held| self.generator(held).elements().to_vec();
        let elements = Vec::from_iter(sources.iter().map(generator)).concat();
        let rows = Matrix::new(self.shape.stripe_parts(), elements);
        let chosen = match rows.rows() > self.shape.stripe {
            true => self.spanning_symbols(sources).ok_or(Error::Singular)?,
            false => (0..rows.rows()).collect(),
        };
        let halves = blocks.concat();
        let inputs = chosen
            .iter()
            .flat_map(|row| &halves[PARTS * row..][..PARTS]);
        let inputs: Symbols = inputs.copied().collect();
        let inverse = gf16::contract(&gf16::expand(&rows.select_rows(chosen)).inverse()?);

        // Symbols that a source holds as they are need no arithmetic.
        let held = |row: &[u8]| {
            let mut terms = row.iter().enumerate().filter(|(_, byte)| **byte != 0);
            match (terms.next(), terms.next()) {
                (Some((low, 1)), None) if low % PARTS == 1 => Some(&inputs[low - 1..=low]),
                _ => None,
            }
        };
        let held: Vec<_> = inverse.iter_rows().map(held).collect();
        let dense = inverse.select_rows((0..held.len()).filter(|&row| held[row].is_none()));
        let solved = gf16::multiply(builder, &dense, &inputs);
        let mut solved = solved.chunks(PARTS);
        let symbols = held
            .into_iter()
            .filter_map(|held| held.or_else(|| solved.next()));
        Ok(symbols.flatten().copied().collect())
    }

    /// Combinations of blocks that span the stripe are as good as any, so nothing is inverted.
    fn reconstruct(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.new_blocks(builder, sites, blocks))
    }
}

impl Construction for Network {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn help(&self, builder: &mut Builder, sites: &Sites, block: &[Symbol]) -> Vec<Symbols> {
        let symbols = sites.newcomers.len() * self.shape.help;
        split(
            &mix(builder, sites, block, symbols),
            PARTS * self.shape.help,
        )
    }

    fn regenerate(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.new_blocks(builder, sites, received))
    }

    fn exchange(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let symbols = self.shape.kept + sites.newcomers.len() - 1;
        let mixed = mix(builder, sites, &received.concat(), symbols);
        let (kept, sent) = mixed.split_at(PARTS * self.shape.kept);
        let mut ports = split(sent, PARTS);
        ports.insert(sites.own, kept.to_vec());
        Ok(ports)
    }

    fn combine(
        &self,
        builder: &mut Builder,
        sites: &Sites,
        received: &[Symbols],
    ) -> Result<Symbols> {
        Ok(mix(builder, sites, &received.concat(), self.shape.block))
    }

    fn functional(&self) -> Option<Network> {
        Some(*self)
    }

    fn cost_factor(&self) -> f64 {
        if self.design.scheme() != Scheme::CMbmr {
            return 1.0;
        }
        let (k, d) = (self.design.params().k(), self.design.params().d());
        (k * (2 * d - k + self.design.newcomers())) as f64 / (2 * self.shape.stripe) as f64
    }
}

/// This many random GF(2^16) combinations of the inputs.
fn mix(builder: &mut Builder, sites: &Sites, inputs: &[Symbol], symbols: usize) -> Symbols {
    let seed = sites.seed.to_le_bytes();
    let pairs = Matrix::random(symbols, inputs.len(), "planaria 1 combinations", &seed);
    gf16::multiply(builder, &pairs, inputs)
}

/// The most that a stripe can hold with α = d and β = t: the smallest cut over every way in which a
/// reader's k fragments can come from successive repairs of t.
fn multi_node_cut(k: usize, d: usize, t: usize) -> usize {
    let mut smallest = vec![0];
    for taken in 1..=k {
        let cut = |last: usize| smallest[taken - last] + (last * d).min((d - (taken - last)) * t);
        smallest.push((2..=t.min(taken)).map(cut).fold(cut(1), usize::min));
    }
    smallest[k]
}
