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
    k: usize,
    size: usize,
}

impl Polynomials {
    pub(super) fn new(k: usize, size: usize) -> Self {
        Self { k, size }
    }

    /// Ψ: a row for each fragment, with the basis's values at its point.
    pub(super) fn at(self, fragments: &[FragmentIndex]) -> Matrix {
        let points = points(fragments);
        let low = Matrix::interpolation(&first_points(self.k), &points);
        let high = Matrix::interpolation(&first_points(self.size), &points);
        low.widened_by(&high, self.size)
    }

    /// ψᵀA for each target. Each column of A has `size` symbols, or k where the corner cuts it.
    pub(super) fn evaluate(
        self,
        builder: &mut Builder,
        columns: &[Symbols],
        targets: &[FragmentIndex],
    ) -> Vec<Symbols> {
        let full = builder.gate(&self.at(targets));
        let cut = builder.gate(&Self::new(self.k, self.k).at(targets));
        let values: Vec<_> = (columns.iter())
            .map(|symbols| builder.apply(if symbols.len() == self.k { cut } else { full }, symbols))
            .collect();
        (0..targets.len())
            .map(|target| column(&values, target))
            .collect()
    }

    /// Undoes [`Self::evaluate`] from k fragments.
    pub(super) fn solver(self, builder: &mut Builder, sources: &[FragmentIndex]) -> CornerSolver {
        let inverse = Matrix::interpolation(&points(sources), &first_points(self.k));
        let full = inverse.widened_by(&inverse.times(&self.at(sources)), self.size);
        CornerSolver {
            cut: builder.gate(&inverse),
            full: builder.gate(&full),
        }
    }
}

/// Finds the top k symbols of a column of the message from its values at k fragments.
pub(super) struct CornerSolver {
    cut: Gate,
    full: Gate,
}

impl CornerSolver {
    /// `below` is the rest of the column, which is empty where the corner cuts it.
    pub(super) fn top(
        &self,
        builder: &mut Builder,
        values: &[Symbol],
        below: &[Symbol],
    ) -> Symbols {
        let gate = if below.is_empty() {
            self.cut
        } else {
            self.full
        };
        builder.apply(gate, &[values, below].concat())
    }

    /// The columns that the corner cuts, from the `blocks`' symbols at `positions`.
    pub(super) fn cut_columns(
        &self,
        builder: &mut Builder,
        blocks: &[Symbols],
        positions: std::ops::Range<usize>,
    ) -> Vec<Symbols> {
        positions
            .map(|position| self.top(builder, &column(blocks, position), &[]))
            .collect()
    }
}
