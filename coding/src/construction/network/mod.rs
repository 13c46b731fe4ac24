//! A random linear network code over GF(2^16), for the designs that have no exact code.
//!
//! An object starts as α interleaved Reed–Solomon stripes, called layers. Every step of a repair
//! then sends or keeps random combinations of what it has.
//!
//! Where α does not divide M (`c-mbmr`), the layers' dimensions differ by one. Any s fragments still
//! span min(sα, M) dimensions, just as under a generator with every M rows independent, and random
//! combinations can tell nothing more about a code than those ranks. Storing so costs what
//! Reed–Solomon does.

mod rank;

use planaria_scheme::{Design, Scheme};

use super::{Cast, Construction, Shape, column, first_points, indices, points, split};
use crate::algebra::{Basis, Builder, Matrix, Symbol, Symbols, gf16};
use crate::error::{Error, Result};
use crate::{Coefficients, FragmentIndex, Held};

/// Decoding inverts an M×M matrix, and then takes 2M multiplications a byte.
const MAX_STRIPE_SYMBOLS: usize = 2048;

/// Planning the reconstruction of nearly all fragments takes time in proportion to nαM².
const MAX_PLANNING_WORK: u64 = 1 << 36;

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
        let plannable = (MAX_PLANNING_WORK / (design.params().n() * block) as u64).isqrt();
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

    /// The size of a repaired fragment's coefficients: α×M elements.
    pub(crate) fn coefficient_bytes(&self) -> usize {
        self.shape.block * self.stripe_parts()
    }

    /// What takes the halves of a stripe's symbols to the halves of this fragment's.
    pub(crate) fn generator(&self, held: &Held) -> Matrix {
        if !held.coefficients.is_empty() {
            let pairs = held.coefficients.as_bytes().to_vec();
            return gf16::expand(&Matrix::new(self.stripe_parts(), pairs));
        }
        let (rows, columns) = (self.block_parts(), self.stripe_parts());
        let mut elements = vec![0; rows * columns];
        for (dimension, layers) in self.layers() {
            let factors = Matrix::interpolation(&first_points(dimension), &[held.index.byte()]);
            for layer in layers {
                for (source, &factor) in factors.row(0).iter().enumerate() {
                    elements[layer * columns + source * rows + layer] = factor;
                }
            }
        }
        Matrix::new(columns, elements)
    }

    /// The inverse of [`Self::generator`], from the matrix's elements.
    pub(crate) fn coefficients(&self, generator: &[u8]) -> Coefficients {
        let generator = Matrix::new(self.stripe_parts(), generator.to_vec());
        Coefficients::new(gf16::contract(&generator).elements().to_vec())
    }

    fn stripe_parts(&self) -> usize {
        PARTS * self.shape.stripe
    }

    fn block_parts(&self) -> usize {
        PARTS * self.shape.block
    }

    /// Each Reed–Solomon dimension, with the positions in a block that have it.
    fn layers(&self) -> impl Iterator<Item = (usize, std::ops::Range<usize>)> {
        let (all, block) = (self.stripe_parts(), self.block_parts());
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
        circuit: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Symbols {
        let points = points(&indices(sources));
        let mut stripe = vec![Symbol::ZERO; self.stripe_parts()];
        for (dimension, layers) in self.layers() {
            let matrix = Matrix::interpolation(&points[..dimension], &first_points(dimension));
            let gate = circuit.gate(&matrix);
            for layer in layers {
                let solved = circuit.apply(gate, &column(&blocks[..dimension], layer));
                let homes = stripe[layer..].iter_mut().step_by(self.block_parts());
                homes.zip(solved).for_each(|(home, symbol)| *home = symbol);
            }
        }
        stripe
    }

    fn new_blocks(&self, circuit: &mut Builder, cast: &Cast, received: &[Symbols]) -> Vec<Symbols> {
        let symbols = cast.newcomers.len() * self.shape.block;
        split(
            &mix(circuit, cast, &received.concat(), symbols),
            self.block_parts(),
        )
    }
}

impl Construction for Network {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn encode(
        &self,
        circuit: &mut Builder,
        stripe: &[Symbol],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let data = split(stripe, self.block_parts());
        let mut values = Vec::new();
        for (dimension, layers) in self.layers() {
            let gate = circuit.gate(&Matrix::interpolation(
                &first_points(dimension),
                &points(targets),
            ));
            values.extend(
                layers.map(|layer| circuit.apply(gate, &column(&data[..dimension], layer))),
            );
        }
        (0..targets.len())
            .map(|target| column(&values, target))
            .collect()
    }

    fn decode(
        &self,
        circuit: &mut Builder,
        sources: &[Held],
        blocks: &[Symbols],
    ) -> Result<Symbols> {
        if sources.iter().all(|held| held.coefficients.is_empty()) {
            return Ok(self.decode_originals(circuit, sources, blocks));
        }
        let overdetermined = sources.len() * self.shape.block > self.shape.stripe;
        let mut basis = Basis::default();
        let (mut rows, mut inputs) = (Vec::new(), Symbols::new());
        for (held, block) in sources.iter().zip(blocks) {
            for (row, &symbol) in self.generator(held).iter_rows().zip(block) {
                if inputs.len() < self.stripe_parts() && (!overdetermined || basis.insert(row)) {
                    rows.extend_from_slice(row);
                    inputs.push(symbol);
                }
            }
        }
        if inputs.len() < self.stripe_parts() {
            return Err(Error::Singular);
        }
        let inverse = Matrix::new(self.stripe_parts(), rows).inverse()?;
        Ok(circuit.multiply(&inverse, &inputs))
    }

    /// Combinations of blocks that span the stripe are as good as any, so nothing is inverted.
    fn reconstruct(
        &self,
        circuit: &mut Builder,
        cast: &Cast,
        blocks: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.new_blocks(circuit, cast, blocks))
    }

    fn help(&self, circuit: &mut Builder, cast: &Cast, block: &[Symbol]) -> Vec<Symbols> {
        let symbols = cast.newcomers.len() * self.shape.help;
        split(&mix(circuit, cast, block, symbols), PARTS * self.shape.help)
    }

    fn regenerate(
        &self,
        circuit: &mut Builder,
        cast: &Cast,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        Ok(self.new_blocks(circuit, cast, received))
    }

    fn exchange(
        &self,
        circuit: &mut Builder,
        cast: &Cast,
        received: &[Symbols],
    ) -> Result<Vec<Symbols>> {
        let symbols = self.shape.kept + cast.newcomers.len() - 1;
        let mixed = mix(circuit, cast, &received.concat(), symbols);
        let (kept, sent) = mixed.split_at(PARTS * self.shape.kept);
        let mut ports = split(sent, PARTS);
        ports.insert(cast.own, kept.to_vec());
        Ok(ports)
    }

    fn combine(&self, circuit: &mut Builder, cast: &Cast, received: &[Symbols]) -> Result<Symbols> {
        Ok(mix(circuit, cast, &received.concat(), self.shape.block))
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
fn mix(circuit: &mut Builder, cast: &Cast, inputs: &[Symbol], symbols: usize) -> Symbols {
    let seed = cast.seed.to_le_bytes();
    let pairs = Matrix::random(symbols, inputs.len(), "planaria 1 combinations", &seed);
    circuit.multiply(&gf16::expand(&pairs), inputs)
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
