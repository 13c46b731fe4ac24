//! What the two minimum-bandwidth codes share: a message matrix whose lower right corner, beyond
//! row k and column k, is zero, and whose columns are polynomials.

use super::{column, first_points, points};
use crate::FragmentIndex;
use crate::algebra::{Builder, Gate, Matrix, Symbol, Symbols};

/// A basis of the polynomials of degree below `size`, whose first k span those of degree below k.
///
/// Those k are the Lagrange polynomials of the points below k. The others are the remaining
/// Lagrange polynomials of the points below `size`, and so vanish there. Unlike powers of x, this
/// makes the first k fragments plain copies of the message, which cost no arithmetic.
#[derive(Clone, Copy)]
pub(super) struct Polynomials {
    pub(super) k: usize,
    pub(super) size: usize,
}

impl Polynomials {
    /// Ψ: a row for each fragment, with the basis's values at its point.
    pub(super) fn at(self, fragments: &[FragmentIndex]) -> Matrix {
        let points = points(fragments);
        let low = Matrix::interpolation(&first_points(self.k), &points);
        let high = Matrix::interpolation(&first_points(self.size), &points);
        Matrix::from_fn(points.len(), self.size, |row, column| {
            if column < self.k { &low } else { &high }.row(row)[column]
        })
    }

    /// ψᵀA for each target. Each column of A has `size` symbols, or k where the corner cuts it.
    pub(super) fn evaluate(
        self,
        circuit: &mut Builder,
        columns: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let full = circuit.gate(&self.at(targets));
        let cut = circuit.gate(
            &Self {
                size: self.k,
                ..self
            }
            .at(targets),
        );
        let values: Vec<_> = (columns.iter())
            .map(|symbols| circuit.apply(if symbols.len() == self.k { cut } else { full }, symbols))
            .collect();
        (0..targets.len())
            .map(|target| column(&values, target))
            .collect()
    }

    /// Undoes [`Self::evaluate`] from k fragments.
    pub(super) fn solver(self, circuit: &mut Builder, sources: &[FragmentIndex]) -> Solver {
        let inverse = Matrix::interpolation(&points(sources), &first_points(self.k));
        let known = inverse.times(&self.at(sources));
        let full = Matrix::from_fn(self.k, self.size, |row, column| {
            if column < self.k { &inverse } else { &known }.row(row)[column]
        });
        Solver {
            cut: circuit.gate(&inverse),
            full: circuit.gate(&full),
        }
    }
}

/// Finds the top k symbols of a column of the message from its values at k fragments.
pub(super) struct Solver {
    cut: Gate,
    full: Gate,
}

impl Solver {
    /// `below` is the rest of the column, which is empty where the corner cuts it.
    pub(super) fn top(
        &self,
        circuit: &mut Builder,
        values: &[Symbol],
        below: &[Symbol],
    ) -> Symbols {
        let gate = if below.is_empty() {
            self.cut
        } else {
            self.full
        };
        circuit.apply(gate, &[values, below].concat())
    }

    /// The columns that the corner cuts, from the `blocks`' symbols at `positions`.
    pub(super) fn cut_columns(
        &self,
        circuit: &mut Builder,
        blocks: &[Symbols],
        positions: std::ops::Range<usize>,
    ) -> Vec<Symbols> {
        positions
            .map(|position| self.top(circuit, &column(blocks, position), &[]))
            .collect()
    }
}
