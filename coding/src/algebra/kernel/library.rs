//! The routines of `rusty_erasure`, for CPUs that have no kernel of ours and runs under a vector.

use std::ops::Range;
use std::{ptr, slice};

use rusty_erasure::kernel::Kernels;

use super::{Job, Row};

/// The routines feed this many rows from one pass over the inputs.
const FUSED_ROWS: usize = 4;

/// One instruction set's routines, with their table for every field element.
pub(super) struct Library {
    routines: Kernels,
    tables: Vec<u8>,
}

impl Library {
    pub(super) fn new(routines: Kernels) -> Self {
        let elements: Vec<u8> = (0..=u8::MAX).collect();
        Self {
            routines,
            tables: (routines.init)(&elements),
        }
    }

    pub(super) fn add_multiple(&self, sum: &mut [u8], factor: u8, row: &[u8]) {
        let bytes = self.routines.table_bytes;
        let table = &self.tables[usize::from(factor) * bytes..][..bytes];
        (self.routines.mad)(table, row, sum);
    }

    /// Does `bytes` of a job.
    ///
    /// # Safety
    ///
    /// As for [`super::Kernel::run`], with a length of `bytes.end`.
    pub(super) unsafe fn run(&self, job: &Job, bytes: Range<usize>) {
        let (start, length) = (bytes.start, bytes.len());
        let mut tables = Vec::new();
        for rows in job.rows.chunks(FUSED_ROWS) {
            for (at, row) in rows.iter().enumerate() {
                let repeated = rows[..at].iter().any(|other| other.output == row.output);
                assert!(!repeated && !job.inputs.contains(&row.output.cast_const()));
            }
            // SAFETY: the caller vouches for the lengths, and no output is another run.
            let (inputs, factors, mut outputs): (Vec<_>, Vec<_>, Vec<_>) = unsafe {
                let factors = |row: &Row| slice::from_raw_parts(row.factors, job.inputs.len());
                let output = |row: &Row| slice::from_raw_parts_mut(row.output.add(start), length);
                let input = |input: &*const u8| slice::from_raw_parts(input.add(start), length);
                (
                    job.inputs.iter().map(input).collect(),
                    rows.iter().map(factors).collect(),
                    rows.iter().map(output).collect(),
                )
            };
            if job.add {
                for (output, factors) in outputs.iter_mut().zip(factors) {
                    for (&factor, input) in factors.iter().zip(&inputs) {
                        self.add_multiple(output, factor, input);
                    }
                }
            } else {
                self.expand(&factors, &mut tables);
                (self.routines.encode)(tables.as_flattened(), &inputs, &mut outputs);
            }
        }
        for copy in job.copies {
            // SAFETY: the caller vouches for the lengths.
            unsafe { ptr::copy(copy.from.add(start), copy.to.add(start), length) }
        }
    }

    /// The tables for some rows. Each table is a whole number of 8-byte words.
    fn expand(&self, rows: &[&[u8]], tables: &mut Vec<[u8; 8]>) {
        let (all, words) = (self.tables.as_chunks().0, self.routines.table_bytes / 8);
        tables.clear();
        for &factor in rows.iter().copied().flatten() {
            (0..words).for_each(|word| tables.push(all[usize::from(factor) * words + word]));
        }
    }
}
