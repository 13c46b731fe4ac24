//! A GF(2^8) matrix applied to runs of bytes, with the best instructions that this CPU has.

#![allow(
    unsafe_code,
    reason = "SIMD needs it, and so does reading some symbols of a buffer while writing others"
)]

#[cfg(target_arch = "x86_64")]
mod avx2;
mod memory;

use std::slice::{self, ChunksExact};
use std::sync::LazyLock;

use rusty_erasure::kernel::Kernels;

pub(super) use memory::{Memory, Place};

/// The kernels take this many bytes a step, and anything shorter one byte at a time.
pub(super) const VECTOR_BYTES: usize = 32;

/// How far to look ahead in each run. A circuit has more than the CPU's own prefetcher follows.
const PREFETCH_BYTES: usize = 256;

/// The library's routines feed this many rows from one pass over the inputs.
const LIBRARY_ROWS: usize = 4;

static BEST: LazyLock<Kernel> = LazyLock::new(|| {
    let routines = rusty_erasure::best_kernels();
    Kernel {
        own_avx2: routines.name == "x86_64/avx2",
        ..Kernel::library(routines)
    }
});

/// One row of a matrix, and where its product goes.
#[derive(Clone, Copy)]
struct Row {
    factors: *const u8,
    output: *mut u8,
}

/// One instruction set's routines from the library, with their table for every field element.
struct Kernel {
    routines: Kernels,
    tables: Vec<u8>,
    /// Whether our own AVX2 kernel takes their place.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    own_avx2: bool,
}

impl Kernel {
    fn library(routines: Kernels) -> Self {
        let elements: Vec<u8> = (0..=u8::MAX).collect();
        Self {
            routines,
            tables: (routines.init)(&elements),
            own_avx2: false,
        }
    }

    fn add_multiple(&self, sum: &mut [u8], factor: u8, row: &[u8]) {
        let bytes = self.routines.table_bytes;
        (self.routines.mad)(
            &self.tables[usize::from(factor) * bytes..][..bytes],
            row,
            sum,
        );
    }

    fn multiply<'a, const ADD: bool>(
        &self,
        factors: ChunksExact<u8>,
        inputs: impl Iterator<Item = &'a [u8]>,
        outputs: impl Iterator<Item = &'a mut [u8]>,
        length: usize,
    ) {
        let inputs: Vec<_> = inputs.map(|input| input[..length].as_ptr()).collect();
        assert!(factors.clone().all(|row| row.len() == inputs.len()));
        let rows = factors.zip(outputs);
        let row = |(factors, output): (&[u8], &mut [u8])| Row {
            factors: factors.as_ptr(),
            output: output[..length].as_mut_ptr(),
        };
        // SAFETY: every pointer comes from a slice of the right length, and outputs are exclusive.
        unsafe { self.run::<ADD>(&inputs, &rows.map(row).collect::<Vec<_>>(), length) }
    }

    /// Writes each row's product with the inputs to its output, or with `ADD` adds it.
    ///
    /// # Safety
    ///
    /// There is an input, and each row has a factor for each. Every input can be read and every
    /// output written for `length` bytes, and two of them are either the same run or apart.
    unsafe fn run<const ADD: bool>(&self, inputs: &[*const u8], rows: &[Row], length: usize) {
        #[cfg(target_arch = "x86_64")]
        if self.own_avx2 && length >= VECTOR_BYTES && (!ADD || length.is_multiple_of(VECTOR_BYTES))
        {
            // SAFETY: the library found AVX2, and the rest is the caller's promise.
            return unsafe { avx2::run::<ADD>(inputs, rows, length) };
        }
        let mut tables = Vec::new();
        for rows in rows.chunks(LIBRARY_ROWS) {
            for (at, row) in rows.iter().enumerate() {
                let repeated = rows[..at].iter().any(|other| other.output == row.output);
                assert!(!repeated && !inputs.contains(&row.output.cast_const()));
            }
            // SAFETY: the caller vouches for the lengths, and no output is another run.
            let (inputs, factors, mut outputs): (Vec<_>, Vec<_>, Vec<_>) = unsafe {
                let factors = |row: &Row| slice::from_raw_parts(row.factors, inputs.len());
                let output = |row: &Row| slice::from_raw_parts_mut(row.output, length);
                let input = |&input| slice::from_raw_parts(input, length);
                (
                    inputs.iter().map(input).collect(),
                    rows.iter().map(factors).collect(),
                    rows.iter().map(output).collect(),
                )
            };
            if ADD {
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
    }

    /// As [`Self::run`], for rows whose products add up to the sum of the inputs.
    unsafe fn run_balanced(&self, inputs: &[*const u8], rows: &[Row], length: usize) {
        #[cfg(target_arch = "x86_64")]
        if self.own_avx2 && length >= VECTOR_BYTES {
            // SAFETY: the library found AVX2, and the rest is the caller's promise.
            return unsafe { avx2::run_balanced(inputs, rows, length) };
        }
        // SAFETY: the caller's promise.
        unsafe { self.run::<false>(inputs, rows, length) }
    }

    /// The library's tables for some rows. Each table is a whole number of 8-byte words.
    fn expand(&self, rows: &[&[u8]], tables: &mut Vec<[u8; 8]>) {
        let (all, words) = (self.tables.as_chunks().0, self.routines.table_bytes / 8);
        tables.clear();
        for &factor in rows.iter().copied().flatten() {
            (0..words).for_each(|word| tables.push(all[usize::from(factor) * words + word]));
        }
    }
}

/// Asks for a cache line early.
#[inline(always)]
pub(super) fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has the instruction, and it may name any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// `sum += factor × row`.
pub(super) fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    assert_eq!(sum.len(), row.len());
    if factor == 0 {
        return;
    }
    #[cfg(target_arch = "x86_64")]
    if BEST.own_avx2 && row.len().is_multiple_of(VECTOR_BYTES) {
        // SAFETY: the library found AVX2, and both runs are equally many whole vectors.
        return unsafe { avx2::add_multiple(sum, factor, row) };
    }
    BEST.add_multiple(sum, factor, row);
}

/// Writes each row of `factors` × `inputs` to `length` bytes of an output, or with `ADD` adds it.
pub(super) fn multiply<'a, const ADD: bool>(
    factors: ChunksExact<u8>,
    inputs: impl Iterator<Item = &'a [u8]>,
    outputs: impl Iterator<Item = &'a mut [u8]>,
    length: usize,
) {
    BEST.multiply::<ADD>(factors, inputs, outputs, length);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::{Matrix, mul};

    fn check(kernel: &Kernel, (rows, columns): (usize, usize), length: usize) {
        let name = (kernel.routines.name, kernel.own_avx2, rows, columns, length);
        let matrix = Matrix::from_fn(rows, columns, |row, at| (row * columns + at) as u8);
        let data = Matrix::random(columns, length, "kernel test", &[]);
        let expected = Matrix::from_fn(rows, length, |row, at| {
            (0..columns).fold(0, |sum, j| sum ^ mul(matrix.row(row)[j], data.row(j)[at]))
        });
        let mut product = vec![0xAA; rows * length];
        kernel.multiply::<false>(
            matrix.iter_rows(),
            data.iter_rows(),
            product.chunks_mut(length),
            length,
        );
        assert_eq!(product, expected.elements(), "{name:?}");
        kernel.multiply::<true>(
            matrix.iter_rows(),
            data.iter_rows(),
            product.chunks_mut(length),
            length,
        );
        assert!(product.iter().all(|&byte| byte == 0), "{name:?}");
    }

    #[test]
    fn every_kernel_of_this_cpu_agrees_with_the_scalar_field() {
        let names = ["auto", "scalar", "ssse3", "avx2", "gfni", "neon"];
        let named = names.into_iter().filter_map(rusty_erasure::kernels_named);
        let mut kernels: Vec<_> = named.map(Kernel::library).collect();
        kernels.extend(rusty_erasure::kernels_named("avx2").map(|routines| Kernel {
            own_avx2: true,
            ..Kernel::library(routines)
        }));
        for kernel in &kernels {
            // The lengths sit around each vector width. 37 × 7 elements cover the field, and 300
            // inputs are taken a part at a time.
            for length in [1, 15, 16, 17, 31, 32, 33, 63, 64, 65, 96, 97, 128, 300] {
                let shapes = (1..=10).map(|rows| (rows, 3)).chain([(37, 7), (7, 300)]);
                shapes.for_each(|shape| check(kernel, shape, length));
            }
        }
    }

    #[test]
    fn balanced_rows_give_the_same_product() {
        for (count, length) in (1..=6).flat_map(|count| [31, 32, 97].map(|bytes| (count, bytes))) {
            let matrix = Matrix::erasures(&[1, 2, 3, 4, 5, 6][..count], &[], &[7, 8, 9]);
            assert!(matrix.is_balanced() && !matrix.select_rows(1..count).is_balanced());
            let data = Matrix::random(3, length, "kernel test", &[]);
            let mut product = vec![0; count * length];
            let mut memory = Memory::new(length);
            memory.share(data.elements(), length);
            memory.lend(&mut product, length);
            let rows: Vec<_> = (0..count as u32).collect();
            let outputs: Vec<_> = (0..count).map(|row| Place::new(1, row)).collect();
            let inputs = [0, 1, 2].map(|at| Place::new(0, at));
            memory.multiply(&matrix, &rows, true, &inputs, &outputs);
            assert_eq!(product, matrix.times(&data).elements());
        }
    }

    #[test]
    fn adding_a_multiple_agrees_with_the_scalar_field() {
        for (factor, length) in (0..=u8::MAX).zip([31, 32, 64, 96].into_iter().cycle()) {
            let data = Matrix::random(2, length, "kernel test", &[factor]);
            let mut sum = data.row(0).to_vec();
            add_multiple(&mut sum, factor, data.row(1));
            let expected = (0..length).map(|at| data.row(0)[at] ^ mul(factor, data.row(1)[at]));
            assert!(expected.eq(sum));
        }
    }
}
