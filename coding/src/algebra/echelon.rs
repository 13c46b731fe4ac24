//! Rank over GF(2^16), by elimination a few rows at a time.
//!
//! A row of pairs spans over GF(2^16) what it and its multiple by x span over GF(2^8). So each
//! independent row gives two pivots, and all the rest is arithmetic in GF(2^8).

use super::kernel::{self, VECTOR_BYTES, add_multiple};
use super::{Matrix, div, gf16};

/// How many rows are eliminated from all later ones in one product.
const BATCH_ROWS: usize = 8;

/// Rows of `[high, low]` pairs, padded to whole vectors.
pub(crate) struct Rows {
    columns: usize,
    width: usize,
    bytes: Vec<u8>,
}

impl Rows {
    /// The rows of some matrices with this many columns, one matrix below the other.
    pub(crate) fn new(columns: usize, matrices: impl Iterator<Item = Matrix>) -> Self {
        let mut rows = Self::empty(columns);
        matrices.for_each(|matrix| rows.extend(matrix.iter_rows()));
        rows
    }

    fn empty(columns: usize) -> Self {
        Self {
            columns,
            width: columns.next_multiple_of(VECTOR_BYTES),
            bytes: Vec::new(),
        }
    }

    fn extend<'a>(&mut self, rows: impl Iterator<Item = &'a [u8]>) {
        self.bytes.reserve(rows.size_hint().0 * self.width);
        for row in rows {
            self.bytes.extend_from_slice(row);
            self.bytes
                .resize(self.bytes.len() + self.width - self.columns, 0);
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len() / self.width
    }

    /// The positions of the rows that do not depend on earlier ones.
    pub(crate) fn independent(mut self) -> Vec<usize> {
        let mut found = Vec::new();
        for first in (0..self.len()).step_by(BATCH_ROWS) {
            let rows = &mut self.bytes[first * self.width..];
            let (batch, rest) = rows.split_at_mut(rows.len().min(BATCH_ROWS * self.width));
            let mut pivots = Pivots::new(self.width, BATCH_ROWS);
            let batch = (first..).zip(batch.chunks(self.width));
            found.extend(batch.filter_map(|(at, row)| pivots.insert(row).then_some(at)));
            pivots.eliminate(rest);
        }
        found
    }

    /// The rank of `count` rows from `first` on. If it is below `enough`, also what is left of the
    /// later rows outside their span.
    pub(crate) fn split(&self, first: usize, count: usize, enough: usize) -> (usize, Option<Self>) {
        let (chosen, rest) = self.bytes[first * self.width..].split_at(count * self.width);
        let mut pivots = Pivots::new(self.width, count);
        let independent = chosen.chunks(self.width).filter(|row| pivots.insert(row));
        let rank = independent.take(enough).count();
        let rest = (rank < enough).then(|| {
            let mut bytes = rest.to_vec();
            pivots.eliminate(&mut bytes);
            // The leading columns are zero now, and nearly always they are the first ones.
            let cleared = (0..)
                .take_while(|column| pivots.leads.contains(column))
                .count();
            let mut rest = Self::empty(self.columns - cleared);
            rest.extend(
                bytes
                    .chunks(self.width)
                    .map(|row| &row[cleared..self.columns]),
            );
            rest
        });
        (rank, rest)
    }
}

/// Rows over GF(2^8). Each has a leading column, which is zero in all later ones.
struct Pivots {
    width: usize,
    leads: Vec<usize>,
    bytes: Vec<u8>,
}

impl Pivots {
    fn new(width: usize, rows: usize) -> Self {
        Self {
            width,
            leads: Vec::with_capacity(2 * rows),
            bytes: Vec::with_capacity(2 * rows * width),
        }
    }

    /// Adds a row of pairs, and says whether that raised the rank.
    fn insert(&mut self, row: &[u8]) -> bool {
        let (end, width) = (self.bytes.len(), self.width);
        self.bytes.extend_from_slice(row);
        if !self.settle() {
            return false;
        }
        self.bytes.resize(end + 2 * width, 0);
        let (row, multiple) = self.bytes[end..].split_at_mut(width);
        gf16::times_x(row, multiple);
        self.settle()
    }

    /// Makes a pivot of the last row, or drops it if the others span it.
    fn settle(&mut self) -> bool {
        let end = self.leads.len() * self.width;
        let (pivots, row) = self.bytes.split_at_mut(end);
        for (pivot, &lead) in pivots.chunks_exact(self.width).zip(&self.leads) {
            if row[lead] != 0 {
                add_multiple(row, div(row[lead], pivot[lead]), pivot);
            }
        }
        let Some(lead) = row.iter().position(|&element| element != 0) else {
            self.bytes.truncate(end);
            return false;
        };
        self.leads.push(lead);
        true
    }

    /// Clears each leading column in the earlier pivots too.
    fn separate(&mut self) {
        for (at, &lead) in self.leads.iter().enumerate().rev() {
            let (earlier, row) = self.bytes.split_at_mut(at * self.width);
            let start = lead - lead % VECTOR_BYTES;
            for pivot in earlier.chunks_exact_mut(self.width) {
                let factor = div(pivot[lead], row[lead]);
                add_multiple(&mut pivot[start..], factor, &row[start..self.width]);
            }
        }
    }

    /// Clears the leading columns in `rows`.
    fn eliminate(&mut self, rows: &mut [u8]) {
        self.separate();
        let Some(first) = self.leads.iter().min() else {
            return;
        };
        let pivots = || self.bytes.chunks_exact(self.width);
        let scales = pivots()
            .zip(&self.leads)
            .map(|(pivot, &lead)| div(1, pivot[lead]));
        let scales: Vec<_> = scales.collect();
        let mut factors = Vec::with_capacity(rows.len() / self.width * scales.len());
        for row in rows.chunks_exact(self.width) {
            let leads = self.leads.iter().zip(&scales);
            factors.extend(leads.map(|(&lead, &scale)| super::mul(row[lead], scale)));
        }
        let start = first - first % VECTOR_BYTES;
        kernel::multiply::<true>(
            factors.chunks_exact(scales.len()),
            pivots().map(|pivot| &pivot[start..]),
            rows.chunks_exact_mut(self.width)
                .map(|row| &mut row[start..]),
            self.width - start,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_row_depends_on_others_when_it_combines_them_over_the_larger_field() {
        let base = Matrix::random(21, 100, "echelon test", &[1]);
        let symbols = Matrix::new(50, gf16::to_symbols(&base));
        let mixed = gf16::expand(&Matrix::random(5, 42, "echelon test", &[2])).times(&symbols);
        let mixed = gf16::from_symbols(mixed.elements(), 100);
        let more = Matrix::random(40, 100, "echelon test", &[3]);
        let rows = Rows::new(100, [base, mixed, more].into_iter());
        let (rank, rest) = rows.split(0, 21, 50);
        assert_eq!((rank, rest.unwrap().split(0, 7, 50).0), (21, 2));
        assert!(rows.independent().into_iter().eq((0..21).chain(26..55)));
    }
}
