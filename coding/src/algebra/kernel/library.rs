//! Other crates' routines, for CPUs that have no kernel of ours and for runs under a vector.

use std::ops::Range;
use std::{ptr, slice};

use reed_solomon_erasure::galois_8::mul_slice_xor;
use rusty_erasure::kernel::Kernels;

use super::{Job, Row};

/// `rusty_erasure` feeds this many rows from one pass over the inputs.
const FUSED_ROWS: usize = 4;

pub(super) enum Library {
    /// `rusty_erasure`'s routines for one instruction set, such as NEON or SSSE3, with their table
    /// for every field element.
    Simd { routines: Kernels, tables: Vec<u8> },
    /// `reed-solomon-erasure`, which takes a byte at a time and runs on any CPU.
    Portable,
}

impl Library {
    /// The fastest of `rusty_erasure`'s routines, if it has any for this CPU's vectors.
    pub(super) fn simd() -> Option<Self> {
        let routines = rusty_erasure::best_kernels();
        (routines.name != Kernels::scalar().name).then(|| Self::new(routines))
    }

    pub(super) fn new(routines: Kernels) -> Self {
        let tables = (routines.init)(&Vec::from_iter(0..=u8::MAX));
        Self::Simd { routines, tables }
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Simd { routines, .. } => routines.name,
            Self::Portable => "reed-solomon-erasure",
        }
    }

    pub(super) fn add_multiple(&self, sum: &mut [u8], factor: u8, row: &[u8]) {
        match self {
            Self::Simd { routines, tables } => {
                let bytes = routines.table_bytes;
                (routines.mad)(&tables[usize::from(factor) * bytes..][..bytes], row, sum);
            }
            Self::Portable => mul_slice_xor(factor, row, sum),
        }
    }

    /// Does `bytes` of a job.
    ///
    /// # Safety
    ///
    /// As for [`super::Kernel::run`], with a length of `bytes.end`.
    pub(super) unsafe fn run(&self, job: &Job, bytes: Range<usize>) {
        let (start, length) = (bytes.start, bytes.len());
        let mut expanded = Vec::new();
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
            if let (Self::Simd { routines, tables }, false) = (self, job.add) {
                expand(tables, routines.table_bytes, &factors, &mut expanded);
                (routines.encode)(expanded.as_flattened(), &inputs, &mut outputs);
                continue;
            }
            for (output, factors) in outputs.iter_mut().zip(factors) {
                if !job.add {
                    output.fill(0);
                }
                for (&factor, input) in factors.iter().zip(&inputs) {
                    self.add_multiple(output, factor, input);
                }
            }
        }
        for copy in job.copies {
            // SAFETY: the caller vouches for the lengths.
            unsafe { ptr::copy(copy.from.add(start), copy.to.add(start), length) }
        }
    }
}

/// Collects the table of each factor in `rows`. A table is a whole number of 8-byte words.
fn expand(tables: &[u8], table_bytes: usize, rows: &[&[u8]], expanded: &mut Vec<[u8; 8]>) {
    let (all, words) = (tables.as_chunks().0, table_bytes / 8);
    expanded.clear();
    for &factor in rows.iter().copied().flatten() {
        (0..words).for_each(|word| expanded.push(all[usize::from(factor) * words + word]));
    }
}
