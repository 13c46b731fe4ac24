//! Running a circuit on one stripe, a cache-sized slice of every symbol at a time.

use std::ops::Range;

use bytes::Bytes;

use super::kernel::VECTOR_BYTES;
use super::{Symbol, Symbols, Tables};
use crate::error::{Result, ensure};

/// What one product reads and writes should fit in the second-level cache.
const PRODUCT_BYTES: usize = 256 << 10;

/// The intermediate symbols of a pass should fit in the last-level cache.
const SCRATCH_BYTES: usize = 4 << 20;

/// Some consecutive rows of a gate, applied to some symbols.
pub(super) struct Product {
    pub(super) gate: usize,
    pub(super) first_row: usize,
    pub(super) inputs: Symbols,
    pub(super) outputs: Symbols,
}

pub(super) enum Output {
    /// A part of an input block, which is shared and not copied.
    View { input: usize, symbols: Range<usize> },
    /// A new block, the home of these symbols.
    Written(Symbols),
}

/// A linear map from blocks to blocks, with its kernel tables ready. It fits any symbol size.
pub(crate) struct Circuit {
    /// The number of symbols in each input block. They take the slots from 1 on, in order.
    pub(super) inputs: Vec<usize>,
    pub(super) slots: usize,
    pub(super) tables: Vec<Tables>,
    pub(super) products: Vec<Product>,
    /// From, to: for symbols that an output repeats, or takes unchanged from an input.
    pub(super) copies: Vec<(Symbol, Symbol)>,
    pub(super) scratch: Symbols,
    pub(super) outputs: Vec<Output>,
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
        let mut buffers: Vec<Vec<u8>> = (self.outputs.iter())
            .map(|output| match output {
                Output::View { .. } => Vec::new(),
                Output::Written(symbols) => vec![0; symbols.len() * symbol],
            })
            .collect();
        let width = self.pass_bytes().min(symbol);
        let mut scratch = vec![0; (1 + self.scratch.len()) * width];
        for columns in passes(symbol, width) {
            self.pass(blocks, &mut buffers, &mut scratch, symbol, columns);
        }
        let block = |(output, buffer): (&Output, Vec<u8>)| match output {
            Output::View { input, symbols } => {
                blocks[*input].slice(symbols.start * symbol..symbols.end * symbol)
            }
            Output::Written(_) => buffer.into(),
        };
        Ok(self.outputs.iter().zip(buffers).map(block).collect())
    }

    fn pass_bytes(&self) -> usize {
        let touched = self
            .products
            .iter()
            .map(|p| p.inputs.len() + p.outputs.len());
        let for_products = (PRODUCT_BYTES / touched.max().unwrap_or(1)).max(512);
        let for_scratch = SCRATCH_BYTES / self.scratch.len().max(1);
        // An odd number of cache lines, so that scratch symbols spread over the cache's sets.
        ((for_products.min(for_scratch) / 64) | 1) * 64
    }

    /// Computes the bytes `columns` of every symbol.
    fn pass(
        &self,
        blocks: &[Bytes],
        buffers: &mut [Vec<u8>],
        scratch: &mut [u8],
        symbol: usize,
        columns: Range<usize>,
    ) {
        // A symbol is written once and only read after that, so its slice moves from `blank` to
        // `ready`, and the borrow checker can see that nothing aliases.
        let (zero, scratch) = scratch.split_at_mut(scratch.len() / (1 + self.scratch.len()));
        let mut ready: Vec<&[u8]> = vec![&zero[..columns.len()]];
        let given = blocks.iter().flat_map(|block| block.chunks_exact(symbol));
        ready.extend(given.map(|bytes| &bytes[columns.clone()]));
        ready.resize(self.slots, &[]);

        let mut blank: Vec<&mut [u8]> = Vec::new();
        blank.resize_with(self.slots, Default::default);
        for (home, bytes) in self
            .scratch
            .iter()
            .zip(scratch.chunks_exact_mut(columns.len()))
        {
            blank[home.slot()] = bytes;
        }
        for (output, buffer) in self.outputs.iter().zip(buffers) {
            let Output::Written(homes) = output else {
                continue;
            };
            for (home, bytes) in homes.iter().zip(buffer.chunks_exact_mut(symbol)) {
                blank[home.slot()] = &mut bytes[columns.clone()];
            }
        }

        let (mut inputs, mut outputs) = (Vec::new(), Vec::new());
        for product in &self.products {
            inputs.clear();
            inputs.extend(product.inputs.iter().map(|input| ready[input.slot()]));
            let homes = product.outputs.iter().map(|output| output.slot());
            outputs.extend(homes.clone().map(|slot| std::mem::take(&mut blank[slot])));
            self.tables[product.gate].apply(product.first_row, &inputs, &mut outputs);
            for (slot, bytes) in homes.zip(outputs.drain(..)) {
                ready[slot] = bytes;
            }
        }
        for (from, to) in &self.copies {
            blank[to.slot()].copy_from_slice(ready[from.slot()]);
        }
    }
}

/// Cuts `0..symbol` into passes. An odd end is covered by one more whole vector that overlaps the
/// pass before it, which is far quicker than the kernel's bytewise tail.
fn passes(symbol: usize, width: usize) -> impl Iterator<Item = Range<usize>> {
    let whole = symbol - symbol % VECTOR_BYTES;
    let starts = (0..whole).step_by(width);
    let tail = (whole < symbol).then(|| symbol.saturating_sub(VECTOR_BYTES)..symbol);
    starts
        .map(move |start| start..whole.min(start + width))
        .chain(tail)
}
