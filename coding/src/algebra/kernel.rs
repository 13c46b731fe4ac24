//! The only module that knows the SIMD library: a GF(2^8) matrix applied to byte slices.

use std::ops::Range;
use std::sync::LazyLock;

use rusty_erasure::kernel::Kernels;

use super::Matrix;

/// The kernels take this many bytes a step, and finish a shorter tail one byte at a time.
pub(super) const VECTOR_BYTES: usize = 32;

/// The kernels feed this many output rows from one pass over the inputs.
const FUSED_ROWS: usize = 4;

static BEST: LazyLock<Kernel> = LazyLock::new(|| Kernel::new(rusty_erasure::best_kernels()));

/// One instruction set's routines, with its table for every field element.
struct Kernel {
    routines: Kernels,
    tables: Vec<u8>,
}

impl Kernel {
    fn new(routines: Kernels) -> Self {
        let elements: Vec<u8> = (0..=u8::MAX).collect();
        Self {
            routines,
            tables: (routines.init)(&elements),
        }
    }

    fn table(&self, element: u8) -> &[u8] {
        let bytes = self.routines.table_bytes;
        &self.tables[usize::from(element) * bytes..][..bytes]
    }

    fn expand(&self, elements: &[u8]) -> Vec<u8> {
        let mut tables = Vec::with_capacity(elements.len() * self.routines.table_bytes);
        for &element in elements {
            tables.extend_from_slice(self.table(element));
        }
        tables
    }
}

/// `sum += factor × row`.
pub(super) fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    if factor != 0 {
        let kernel = &*BEST;
        (kernel.routines.mad)(kernel.table(factor), row, sum);
    }
}

/// A matrix in the form that the kernel multiplies by.
pub(crate) struct Tables {
    matrix: Matrix,
    expanded: Option<Vec<u8>>,
}

impl Tables {
    /// Expands the matrix now, which takes up to 32 bytes an element.
    pub(crate) fn new(matrix: Matrix) -> Self {
        let expanded = Some(BEST.expand(matrix.elements()));
        Self { matrix, expanded }
    }

    /// Expands a few rows at a time on each use: for a matrix whose tables would fit no cache.
    pub(super) fn on_demand(matrix: Matrix) -> Self {
        Self {
            matrix,
            expanded: None,
        }
    }

    /// Overwrites `outputs` with the product of the rows from `first_row` on and `inputs`.
    pub(crate) fn apply(&self, first_row: usize, inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        let kernel = &*BEST;
        let span = |row: usize, rows: usize, unit: usize| -> Range<usize> {
            let row_bytes = self.matrix.columns() * unit;
            row * row_bytes..(row + rows) * row_bytes
        };
        if let Some(expanded) = &self.expanded {
            let rows = span(first_row, outputs.len(), kernel.routines.table_bytes);
            return (kernel.routines.encode)(&expanded[rows], inputs, outputs);
        }
        for (group, outputs) in outputs.chunks_mut(FUSED_ROWS).enumerate() {
            let rows = span(first_row + group * FUSED_ROWS, outputs.len(), 1);
            let tables = kernel.expand(&self.matrix.elements()[rows]);
            (kernel.routines.encode)(&tables, inputs, outputs);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::mul;

    #[test]
    fn every_kernel_of_this_cpu_agrees_with_the_scalar_field() {
        let names = ["auto", "scalar", "ssse3", "avx2", "gfni", "neon"];
        let kernels = names.into_iter().filter_map(rusty_erasure::kernels_named);
        for kernel in kernels.map(Kernel::new) {
            // 37 × 7 elements cover the field, and the lengths sit around each vector width.
            let matrix = Matrix::from_fn(37, 7, |row, column| (row * 7 + column) as u8);
            for length in [1, 15, 16, 17, 31, 32, 33, 63, 64, 65, 97, 300] {
                let data = Matrix::random(7, length, "kernel test", &[]);
                let expected = Matrix::from_fn(37, length, |row, at| {
                    (0..7).fold(0, |sum, j| sum ^ mul(matrix.row(row)[j], data.row(j)[at]))
                });
                let inputs: Vec<_> = data.iter_rows().collect();
                let mut product = vec![0xAA; 37 * length];
                let mut outputs: Vec<_> = product.chunks_mut(length).collect();
                (kernel.routines.encode)(&kernel.expand(matrix.elements()), &inputs, &mut outputs);
                assert_eq!(product, expected.elements(), "{}", kernel.routines.name);

                let mut sum = vec![0; length];
                for (&factor, input) in matrix.row(30).iter().zip(inputs) {
                    (kernel.routines.mad)(kernel.table(factor), input, &mut sum);
                }
                assert_eq!(sum, expected.row(30), "{}", kernel.routines.name);
            }
        }
    }

    #[test]
    fn tables_built_on_demand_give_the_same_product() {
        let matrix = Matrix::random(11, 5, "kernel test", &[1]);
        let data = Matrix::random(5, 70, "kernel test", &[2]);
        let mut product = vec![0; 9 * 70];
        let inputs: Vec<_> = data.iter_rows().collect();
        let mut outputs: Vec<_> = product.chunks_mut(70).collect();
        Tables::on_demand(matrix.clone()).apply(2, &inputs, &mut outputs);
        assert_eq!(product, matrix.times(&data).elements()[2 * 70..]);
    }
}
