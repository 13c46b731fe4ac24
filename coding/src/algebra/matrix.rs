//! Dense matrices over GF(2^8).

use std::sync::LazyLock;

use super::kernel::{self, VECTOR_BYTES, add_multiple};
use super::{div, exp, mul};
use crate::error::{Error, Result};

/// Logarithms to the base 2, with 0 for that of 0, and powers of 2 well beyond their period.
struct Logarithms {
    log: [u8; 256],
    power: [u8; 1024],
}

static LOGARITHMS: LazyLock<Logarithms> = LazyLock::new(|| {
    let (mut log, power) = ([0; 256], std::array::from_fn(|at| exp(2, at % 255)));
    (0..255).for_each(|at| log[usize::from(power[at])] = at as u8);
    Logarithms { log, power }
});

/// A row-major matrix with at least one column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Matrix {
    columns: usize,
    elements: Vec<u8>,
}

impl Matrix {
    pub(crate) fn new(columns: usize, elements: Vec<u8>) -> Self {
        assert!(columns > 0 && elements.len().is_multiple_of(columns));
        Self { columns, elements }
    }

    pub(crate) fn from_fn(
        rows: usize,
        columns: usize,
        mut element: impl FnMut(usize, usize) -> u8,
    ) -> Self {
        let mut elements = Vec::with_capacity(rows * columns);
        for row in 0..rows {
            elements.extend((0..columns).map(|column| element(row, column)));
        }
        Self::new(columns, elements)
    }

    /// Elements from BLAKE3's key derivation, so that a seed means the same in every version.
    pub(crate) fn random(rows: usize, columns: usize, context: &str, seed: &[u8]) -> Self {
        let mut elements = vec![0; rows * columns];
        let mut hasher = blake3::Hasher::new_derive_key(context);
        hasher.update(seed).finalize_xof().fill(&mut elements);
        Self::new(columns, elements)
    }

    /// Takes a polynomial's values at the distinct points `from` to its values at `to`.
    pub(crate) fn interpolation(from: &[u8], to: &[u8]) -> Self {
        let differences = |x: u8| {
            let others = from.iter().filter(|&&point| point != x);
            others.fold(1, |product, &point| mul(product, x ^ point))
        };
        let weights: Vec<u8> = from.iter().map(|&x| differences(x)).collect();
        let mut elements = Vec::with_capacity(to.len() * from.len());
        for &x in to {
            if from.contains(&x) {
                elements.extend(from.iter().map(|&point| u8::from(point == x)));
            } else {
                let all = differences(x);
                let lagrange = |(&point, &weight)| div(all, mul(x ^ point, weight));
                elements.extend(from.iter().zip(&weights).map(lagrange));
            }
        }
        Self::new(from.len(), elements)
    }

    /// For symbols whose sums are zero under as many powers of their points as there are unknowns:
    /// what takes those at `known` to the unknowns at `wanted`. The other unknowns are at
    /// `unwanted`. All the points are distinct.
    pub(crate) fn erasures(wanted: &[u8], unwanted: &[u8], known: &[u8]) -> Self {
        // Each element is a Lagrange polynomial of the unknowns' points at a known point. A code
        // may need millions, so products are sums of logarithms.
        let Logarithms { log, power } = &*LOGARITHMS;
        let log = |element: u8| u32::from(log[usize::from(element)]);
        let differences = |x: u8| {
            let sum = |points: &[u8]| points.iter().map(|&point| log(x ^ point)).sum::<u32>();
            (sum(wanted) + sum(unwanted)) % 255
        };
        let numerators: Vec<_> = known.iter().map(|&x| differences(x)).collect();
        let mut elements = Vec::with_capacity(wanted.len() * known.len());
        for &point in wanted {
            let scale = 2 * 255 - differences(point);
            let lagrange = |(&x, all)| power[(all + scale - log(x ^ point)) as usize % power.len()];
            elements.extend(known.iter().zip(&numerators).map(lagrange));
        }
        Self::new(known.len(), elements)
    }

    pub(crate) fn rows(&self) -> usize {
        self.elements.len() / self.columns
    }

    pub(crate) fn columns(&self) -> usize {
        self.columns
    }

    pub(crate) fn elements(&self) -> &[u8] {
        &self.elements
    }

    pub(crate) fn row(&self, row: usize) -> &[u8] {
        &self.elements[row * self.columns..][..self.columns]
    }

    pub(crate) fn iter_rows(&self) -> std::slice::ChunksExact<'_, u8> {
        self.elements.chunks_exact(self.columns)
    }

    /// Whether each column adds up to 1, as when the matrix solves a check that is a plain sum.
    pub(super) fn is_balanced(&self) -> bool {
        let sum = |column| self.iter_rows().fold(0, |sum, row| sum ^ row[column]);
        (0..self.columns).all(|column| sum(column) == 1)
    }

    pub(crate) fn select_rows(&self, rows: impl IntoIterator<Item = usize>) -> Self {
        let rows: Vec<_> = rows.into_iter().map(|row| self.row(row)).collect();
        Self::new(self.columns, rows.concat())
    }

    /// This matrix, and then the later columns of `wider`, up to `columns` in all.
    pub(crate) fn widened_by(&self, wider: &Self, columns: usize) -> Self {
        Self::from_fn(self.rows(), columns, |row, column| {
            if column < self.columns { self } else { wider }.row(row)[column]
        })
    }

    pub(crate) fn times(&self, other: &Self) -> Self {
        assert_eq!(self.columns, other.rows());
        let mut product = vec![0; self.rows() * other.columns];
        self.apply(other.iter_rows(), &mut product);
        Self::new(other.columns, product)
    }

    /// Overwrites `outputs` with a run for each row: its product with the runs `inputs`.
    pub(crate) fn apply<'a>(&self, inputs: impl Iterator<Item = &'a [u8]>, outputs: &'a mut [u8]) {
        if let Some(length) = outputs.len().checked_div(self.rows()) {
            kernel::multiply::<false>(self.iter_rows(), inputs, outputs.chunks_mut(length), length);
        }
    }

    /// Gauss–Jordan in place: each cleared column makes room for a column of the inverse.
    pub(crate) fn inverse(&self) -> Result<Self> {
        let size = self.columns;
        assert_eq!(size, self.rows());
        let mut rows: Vec<_> = self.iter_rows().map(padded).collect();
        let mut swaps = Vec::with_capacity(size);
        for column in 0..size {
            let found = (column..size).find(|&row| rows[row][column] != 0);
            let found = found.ok_or(Error::Singular)?;
            rows.swap(column, found);
            swaps.push((column, found));

            let mut pivot = std::mem::take(&mut rows[column]);
            let lead = std::mem::replace(&mut pivot[column], 1);
            let pivot = divided(&pivot, lead);
            for row in rows.iter_mut().filter(|row| !row.is_empty()) {
                let factor = std::mem::take(&mut row[column]);
                add_multiple(row, factor, &pivot);
            }
            rows[column] = pivot;
        }
        let mut elements = Vec::with_capacity(size * size);
        for mut row in rows {
            swaps.iter().rev().for_each(|&(a, b)| row.swap(a, b));
            elements.extend_from_slice(&row[..size]);
        }
        Ok(Self::new(size, elements))
    }
}

/// A copy with zeros up to a whole number of vectors, which spares the kernel its slow tail.
fn padded(row: &[u8]) -> Vec<u8> {
    let mut padded = vec![0; row.len().next_multiple_of(VECTOR_BYTES)];
    padded[..row.len()].copy_from_slice(row);
    padded
}

fn divided(row: &[u8], divisor: u8) -> Vec<u8> {
    let mut quotient = vec![0; row.len()];
    add_multiple(&mut quotient, div(1, divisor), row);
    quotient
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inverse_undoes_its_matrix_even_when_rows_must_swap() {
        let random = Matrix::random(40, 40, "matrix test", &[]);
        let reversed = Matrix::from_fn(40, 40, |row, column| match row + column {
            ..39 => 0,
            _ => random.row(row)[column] | 1,
        });
        let identity = Matrix::from_fn(40, 40, |row, column| u8::from(row == column));
        for matrix in [random, reversed] {
            assert_eq!(matrix.inverse().unwrap().times(&matrix), identity);
        }
    }

    #[test]
    fn a_repeated_row_has_no_inverse() {
        let matrix = Matrix::random(3, 3, "matrix test", &[]).select_rows([0, 1, 0]);
        assert_eq!(matrix.inverse(), Err(Error::Singular));
    }
}
