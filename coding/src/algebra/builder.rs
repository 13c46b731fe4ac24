//! Writing a coding operation down as a circuit of small matrices.
//!
//! A construction describes its mathematics on [`Symbol`]s, which stand for runs of bytes. The
//! builder drops what needs no arithmetic (unit rows, all-zero inputs, unused results) and decides
//! where each symbol lives, so that results are written straight into the output blocks.

use super::circuit::{Circuit, Output, Product};
use super::{Matrix, Tables};

/// Kernel tables are kept for this many matrix elements of a circuit, which is 16 MiB at most.
const EXPANDED_ELEMENTS: usize = 1 << 19;

/// A run of bytes that a circuit reads or computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Symbol(u32);

impl Symbol {
    pub(crate) const ZERO: Self = Self(0);

    pub(super) fn slot(self) -> usize {
        self.0 as usize
    }
}

/// The symbols of one block, in order.
pub(crate) type Symbols = Vec<Symbol>;

/// A matrix that a circuit may apply many times, with one set of tables.
#[derive(Clone, Copy)]
pub(crate) struct Gate(usize);

/// A gate's matrix, with the rows that merely pick an input taken out.
struct Split {
    /// For each row, the input that it picks, if that is all it does.
    picks: Vec<Option<usize>>,
    dense: Matrix,
}

pub(crate) struct Builder {
    inputs: Vec<usize>,
    symbols: u32,
    gates: Vec<Split>,
    products: Vec<Product>,
}

impl Builder {
    /// Starts a circuit over input blocks of these many symbols each, and returns those symbols.
    pub(crate) fn new(inputs: Vec<usize>) -> (Self, Vec<Symbols>) {
        let mut builder = Self {
            inputs: inputs.clone(),
            symbols: 1,
            gates: Vec::new(),
            products: Vec::new(),
        };
        let blocks = inputs.iter().map(|&count| builder.fresh(count)).collect();
        (builder, blocks)
    }

    pub(crate) fn gate(&mut self, matrix: &Matrix) -> Gate {
        let pick = |row: &[u8]| {
            let at = row.iter().position(|&element| element != 0)?;
            (row[at] == 1 && row[at + 1..].iter().all(|&element| element == 0)).then_some(at)
        };
        let picks: Vec<_> = matrix.iter_rows().map(pick).collect();
        let dense = matrix.select_rows((0..picks.len()).filter(|&row| picks[row].is_none()));
        self.gates.push(Split { picks, dense });
        Gate(self.gates.len() - 1)
    }

    /// The gate's matrix times the column `inputs`.
    pub(crate) fn apply(&mut self, Gate(gate): Gate, inputs: &[Symbol]) -> Symbols {
        let Split { picks, dense } = &self.gates[gate];
        assert_eq!(inputs.len(), dense.columns());
        if inputs.iter().all(|&input| input == Symbol::ZERO) {
            return vec![Symbol::ZERO; picks.len()];
        }
        let outputs = self.fresh(dense.rows());
        let mut computed = outputs.iter().copied();
        let rows = self.gates[gate].picks.iter();
        let result = rows
            .filter_map(|pick| pick.map(|at| inputs[at]).or_else(|| computed.next()))
            .collect();
        self.products.push(Product {
            gate,
            first_row: 0,
            inputs: inputs.to_vec(),
            outputs,
        });
        result
    }

    /// `matrix` times the column `inputs`, for a matrix that is used once.
    pub(crate) fn multiply(&mut self, matrix: &Matrix, inputs: &[Symbol]) -> Symbols {
        let gate = self.gate(matrix);
        self.apply(gate, inputs)
    }

    /// `matrix` times the matrix whose rows are `blocks`: a new block for each of its rows.
    pub(crate) fn multiply_blocks(&mut self, matrix: &Matrix, blocks: &[Symbols]) -> Vec<Symbols> {
        let gate = self.gate(matrix);
        let mut results = vec![Symbols::new(); matrix.rows()];
        for position in 0..blocks[0].len() {
            let column: Symbols = blocks.iter().map(|block| block[position]).collect();
            for (result, symbol) in results.iter_mut().zip(self.apply(gate, &column)) {
                result.push(symbol);
            }
        }
        results
    }

    /// Ends the circuit, with these blocks as its outputs.
    pub(crate) fn finish(mut self, blocks: Vec<Symbols>) -> Circuit {
        let mut placed = vec![false; self.symbols as usize];
        placed[..=self.inputs.iter().sum()].fill(true);
        let mut copies = Vec::new();
        let mut outputs = Vec::new();
        for mut block in blocks {
            if let Some(view) = self.view(&block) {
                outputs.push(view);
                continue;
            }
            for symbol in &mut block {
                if std::mem::replace(&mut placed[symbol.slot()], true) {
                    let copy = self.fresh(1)[0];
                    copies.push((std::mem::replace(symbol, copy), copy));
                }
            }
            outputs.push(Output::Written(block));
        }
        let products = needed_products(self.products, placed.clone());
        let computed = products.iter().flat_map(|product| &product.outputs);
        Circuit {
            scratch: computed.copied().filter(|s| !placed[s.slot()]).collect(),
            slots: self.symbols as usize,
            inputs: self.inputs,
            tables: tables(self.gates),
            products,
            copies,
            outputs,
        }
    }

    fn fresh(&mut self, count: usize) -> Symbols {
        let first = self.symbols;
        self.symbols += count as u32;
        (first..self.symbols).map(Symbol).collect()
    }

    /// The block as a part of one input, if it is one.
    fn view(&self, block: &[Symbol]) -> Option<Output> {
        if !block.windows(2).all(|pair| pair[0].0 + 1 == pair[1].0) {
            return None;
        }
        let mut start = block.first()?.slot().checked_sub(1)?;
        for (input, &count) in self.inputs.iter().enumerate() {
            if start < count {
                let symbols = start..start + block.len();
                return (symbols.end <= count).then_some(Output::View { input, symbols });
            }
            start -= count;
        }
        None
    }
}

/// Cuts each product down to the runs of rows that lead to a needed symbol.
fn needed_products(products: Vec<Product>, mut needed: Vec<bool>) -> Vec<Product> {
    let mut kept = Vec::new();
    for product in products.into_iter().rev() {
        let before = kept.len();
        let mut first_row = 0;
        for run in product
            .outputs
            .chunk_by(|a, b| needed[a.slot()] == needed[b.slot()])
        {
            if needed[run[0].slot()] {
                kept.push(Product {
                    gate: product.gate,
                    first_row,
                    inputs: product.inputs.clone(),
                    outputs: run.to_vec(),
                });
            }
            first_row += run.len();
        }
        if kept.len() > before {
            product
                .inputs
                .iter()
                .for_each(|input| needed[input.slot()] = true);
        }
    }
    kept.reverse();
    kept
}

fn tables(gates: Vec<Split>) -> Vec<Tables> {
    let mut room = EXPANDED_ELEMENTS;
    let prepare = |Split { dense, .. }| match room.checked_sub(dense.elements().len()) {
        Some(left) => {
            room = left;
            Tables::new(dense)
        }
        None => Tables::on_demand(dense),
    };
    gates.into_iter().map(prepare).collect()
}
