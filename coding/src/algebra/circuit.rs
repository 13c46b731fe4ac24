//! Running a circuit on one stripe, a cache-sized slice of every symbol at a time.

use std::ops::Range;

use bytes::Bytes;

use super::Matrix;
use super::kernel::{LINE_BYTES, Memory, Place, VECTOR_BYTES, prefetch};
use super::pool::{Buffer, Pool};
use crate::error::{Result, ensure};

/// The intermediate symbols of a pass, with what one product reads and writes, should fit in the
/// second-level cache.
const PASS_BYTES: usize = 256 << 10;

/// The fewest bytes of a symbol in one pass. With fewer, finding it would outweigh the arithmetic.
const MIN_WIDTH: usize = 1024;

/// The most scratch memory, which may make a pass narrower than [`MIN_WIDTH`].
const MAX_SCRATCH_BYTES: usize = 4 << 20;

/// Short symbols are read in an order that no prefetcher follows. So inputs of this size are first
/// asked for from start to end. Smaller ones are often in the cache already, and larger ones would
/// not stay there.
const WARM_BYTES: Range<usize> = 512 << 10..2 << 20;

/// The first buffer of a pass. Then come the input blocks, and then the written ones. Its first
/// symbol is zero.
pub(super) const SCRATCH: usize = 0;

pub(super) enum Instruction {
    /// Some rows of a gate. It takes the next entries of the circuit's `places` and `rows`.
    Product {
        gate: u32,
        rows: u32,
        /// How many of its inputs and outputs it also copies.
        copies: u32,
        balanced: bool,
    },
    /// Copies a symbol that an output takes unchanged from an input, and that no product reads.
    Copy { from: Place, to: Place },
}

pub(super) enum Output {
    /// A part of an input block, which is shared and not copied.
    View { input: usize, symbols: Range<usize> },
    /// A new block of this many symbols.
    Written(usize),
}

/// A linear map from blocks to blocks. It fits any symbol size.
#[derive(Default)]
pub(crate) struct Circuit {
    /// The number of symbols in each input block.
    pub(super) inputs: Vec<usize>,
    pub(super) outputs: Vec<Output>,
    pub(super) gates: Vec<Matrix>,
    pub(super) instructions: Vec<Instruction>,
    /// Each product's inputs, then its outputs, and then the source and target of each copy.
    pub(super) places: Vec<Place>,
    /// The gate's row for each output of each product.
    pub(super) rows: Vec<u32>,
    /// The number of symbols in the scratch buffer.
    pub(super) scratch: usize,
    /// The most symbols that one product reads and writes.
    pub(super) widest: usize,
    /// Whether any instruction reads the zero symbol.
    pub(super) reads_zero: bool,
    pub(super) pool: Pool,
}

impl Circuit {
    pub(crate) fn outputs(&self) -> usize {
        self.outputs.len()
    }

    /// The symbol size that these input blocks imply, if they agree on one.
    pub(crate) fn symbol_bytes(&self, blocks: &[Bytes]) -> Result<usize> {
        ensure(
            blocks.len() == self.inputs.len(),
            "the number of blocks does not fit the operation",
        )?;
        let sizes = || blocks.iter().map(Bytes::len).zip(&self.inputs);
        let symbol = sizes().next().map_or(0, |(bytes, count)| bytes / count);
        let fits = symbol > 0 && sizes().all(|(bytes, count)| bytes == symbol * count);
        ensure(fits, "the lengths of the blocks do not fit the code")?;
        Ok(symbol)
    }

    pub(crate) fn run(&self, blocks: &[Bytes]) -> Result<Vec<Bytes>> {
        let symbol = self.symbol_bytes(blocks)?;
        let written: Vec<_> = if symbol < VECTOR_BYTES && !self.rows.is_empty() {
            // Padding each symbol to a vector is far quicker than the kernel's bytewise tail.
            let widen = |block: &Bytes| restride(block, symbol, VECTOR_BYTES);
            let wide = self.write(&blocks.iter().map(widen).collect::<Vec<_>>(), VECTOR_BYTES);
            let narrow = |buffer: &Buffer| restride(buffer.as_ref(), VECTOR_BYTES, symbol);
            wide.iter().map(narrow).collect()
        } else {
            let buffers = self.write(blocks, symbol);
            buffers.into_iter().map(Bytes::from_owner).collect()
        };
        let mut written = written.into_iter();
        let block = |output: &Output| match output {
            Output::View { input, symbols } => {
                Some(blocks[*input].slice(symbols.start * symbol..symbols.end * symbol))
            }
            Output::Written(_) => written.next(),
        };
        Ok(self.outputs.iter().filter_map(block).collect())
    }

    /// The outputs that are not views.
    fn write(&self, blocks: &[Bytes], symbol: usize) -> Vec<Buffer> {
        let buffer = |output: &Output| match output {
            Output::View { .. } => None,
            Output::Written(symbols) => Some(self.pool.take(symbols * symbol)),
        };
        let mut buffers: Vec<_> = self.outputs.iter().filter_map(buffer).collect();
        // A circuit with no products picks out a few symbols, and would not read the rest.
        let scattered = symbol < MIN_WIDTH && !self.rows.is_empty();
        if scattered && WARM_BYTES.contains(&blocks.iter().map(Bytes::len).sum()) {
            let lines = blocks.iter().flat_map(|block| block.chunks(LINE_BYTES));
            lines.for_each(|line| prefetch(line.as_ptr()));
        }
        let width = self.pass_bytes(symbol);
        let mut scratch = self.pool.take(self.scratch * width);
        if self.reads_zero {
            scratch.as_mut()[..width].fill(0);
        }
        for start in (0..symbol).step_by(width) {
            // A last pass of less than a vector overlaps the one before it.
            let start = start.min(symbol.saturating_sub(VECTOR_BYTES));
            let mut memory = Memory::new(width.min(symbol - start));
            memory.lend(scratch.as_mut(), width);
            for block in blocks {
                memory.share(&block[start..], symbol);
            }
            for buffer in &mut buffers {
                memory.lend(&mut buffer.as_mut()[start..], symbol);
            }
            self.pass(&mut memory);
        }
        buffers
    }

    fn pass_bytes(&self, symbol: usize) -> usize {
        let wanted = match self.instructions.len() {
            // A lone instruction leaves nothing in the cache for a later one.
            1 => symbol,
            _ => (PASS_BYTES / (self.scratch + self.widest)).max(MIN_WIDTH),
        };
        let passes = symbol.div_ceil(wanted.min(MAX_SCRATCH_BYTES / self.scratch).max(64));
        // An odd number of cache lines, so that scratch symbols spread over the cache's sets.
        (symbol.div_ceil(passes).div_ceil(64) | 1) * 64
    }

    fn pass(&self, memory: &mut Memory) {
        let (mut places, mut rows) = (&self.places[..], &self.rows[..]);
        for step in &self.instructions {
            match *step {
                Instruction::Product {
                    gate,
                    rows: count,
                    copies,
                    balanced,
                } => {
                    let (matrix, count) = (&self.gates[gate as usize], count as usize);
                    // A code with a matrix for each layer has megabytes of them, used in order.
                    if let Some(next) = self.gates.get(gate as usize + 1) {
                        let lines = next.elements().chunks(64).take(8);
                        lines.for_each(|line| prefetch(line.as_ptr()));
                    }
                    let (inputs, rest) = places.split_at(matrix.columns());
                    let (outputs, rest) = rest.split_at(count);
                    let (copies, rest) = rest.split_at(2 * copies as usize);
                    let (copies, _) = copies.as_chunks();
                    memory.multiply(matrix, &rows[..count], balanced, inputs, outputs, copies);
                    (places, rows) = (rest, &rows[count..]);
                }
                Instruction::Copy { from, to } => memory.copy(from, to),
            }
        }
    }
}

/// The same symbols, each cut short or padded with zeros to another size.
fn restride(block: &[u8], from: usize, to: usize) -> Bytes {
    let (mut bytes, kept) = (vec![0; block.len() / from * to], from.min(to));
    for (symbol, home) in block.chunks_exact(from).zip(bytes.chunks_exact_mut(to)) {
        home[..kept].copy_from_slice(&symbol[..kept]);
    }
    bytes.into()
}

#[cfg(test)]
mod tests {
    use crate::algebra::{Builder, Matrix, Symbol};

    #[test]
    fn the_zero_symbol_is_zero_whatever_its_buffer_held() {
        for multiplied in [false, true] {
            let (mut builder, inputs) = Builder::new(vec![1]);
            let block = match multiplied {
                true => {
                    builder.multiply(&Matrix::new(2, vec![0, 2]), &[inputs[0][0], Symbol::ZERO])
                }
                false => vec![Symbol::ZERO],
            };
            let circuit = builder.finish(vec![block]);
            let mut used = [(); 2].map(|()| circuit.pool.take(64));
            used.iter_mut().for_each(|buffer| buffer.as_mut().fill(1));
            drop(used);
            assert_eq!(circuit.run(&[vec![7; 64].into()]).unwrap()[0], vec![0; 64]);
        }
    }
}
