//! Rank, one row at a time.

use super::kernel::{VECTOR_BYTES, add_multiple};
use super::matrix::{divided, padded};

/// Independent rows in echelon form.
#[derive(Default)]
pub(crate) struct Basis {
    /// Each row with the column of its leading 1, where all later rows have a 0.
    rows: Vec<(usize, Vec<u8>)>,
}

impl Basis {
    pub(crate) fn rank(&self) -> usize {
        self.rows.len()
    }

    /// What is left of `row` outside this basis's span. It may be longer, by trailing zeros.
    pub(crate) fn remainder(&self, row: &[u8]) -> Vec<u8> {
        let mut row = padded(row);
        for (lead, pivot) in &self.rows {
            let (factor, start) = (row[*lead], lead - lead % VECTOR_BYTES);
            add_multiple(&mut row[start..], factor, &pivot[start..]);
        }
        row
    }

    /// Adds the row, and says whether that raised the rank.
    pub(crate) fn insert(&mut self, row: &[u8]) -> bool {
        let row = self.remainder(row);
        let Some(lead) = row.iter().position(|&element| element != 0) else {
            return false;
        };
        self.rows.push((lead, divided(&row, row[lead])));
        true
    }
}
