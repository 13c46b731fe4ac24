//! Writing a coding operation down as a circuit of small matrices.
//!
//! A construction describes its mathematics on [`Symbol`]s, which stand for runs of bytes. The
//! builder drops what needs no arithmetic: unit rows and all-zero inputs.

use super::Matrix;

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

/// A matrix that a circuit may apply many times.
#[derive(Clone, Copy)]
pub(crate) struct Gate(usize);

/// A gate's matrix, with the rows that merely pick an input taken out.
pub(super) struct GateRows {
    /// For each row, the input that it picks, if that is all it does.
    picks: Vec<Option<usize>>,
    pub(super) dense: Matrix,
}

/// A gate's dense rows, applied to some symbols. The results are the symbols from `first` on.
pub(super) struct Product {
    pub(super) gate: usize,
    pub(super) inputs: Symbols,
    pub(super) first: usize,
}

pub(crate) struct Builder {
    /// The number of symbols in each input block. They take the slots from 1 on, in order.
    pub(super) inputs: Vec<usize>,
    pub(super) symbols: u32,
    pub(super) gates: Vec<GateRows>,
    pub(super) products: Vec<Product>,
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
        self.gates.push(GateRows { picks, dense });
        Gate(self.gates.len() - 1)
    }

    /// The gate's matrix times the column `inputs`.
    pub(crate) fn apply(&mut self, Gate(gate): Gate, inputs: &[Symbol]) -> Symbols {
        let GateRows { picks, dense } = &self.gates[gate];
        assert_eq!(inputs.len(), dense.columns());
        if inputs.iter().all(|&input| input == Symbol::ZERO) {
            return vec![Symbol::ZERO; picks.len()];
        }
        let first = self.symbols as usize;
        let mut computed = self.fresh(dense.rows()).into_iter();
        let rows = self.gates[gate].picks.iter();
        let result = rows
            .filter_map(|pick| pick.map(|at| inputs[at]).or_else(|| computed.next()))
            .collect();
        self.products.push(Product {
            gate,
            inputs: inputs.to_vec(),
            first,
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

    fn fresh(&mut self, count: usize) -> Symbols {
        let first = self.symbols;
        self.symbols += count as u32;
        (first..self.symbols).map(Symbol).collect()
    }
}
