//! Intel's ISA-L, through its C interface.

#![allow(unsafe_code, reason = "it calls a C library")]

use std::ffi::c_int;

use anyhow::{Result, ensure};

#[link(name = "isal")]
unsafe extern "C" {
    fn gf_gen_cauchy1_matrix(matrix: *mut u8, rows: c_int, k: c_int);
    fn gf_invert_matrix(matrix: *mut u8, inverse: *mut u8, size: c_int) -> c_int;
    fn ec_init_tables(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
    fn ec_encode_data(
        length: c_int,
        k: c_int,
        rows: c_int,
        tables: *const u8,
        inputs: *const *const u8,
        outputs: *const *mut u8,
    );
}

/// n − k rows of k elements, with their tables ready.
pub(super) struct Isal {
    k: usize,
    rows: usize,
    tables: Vec<u8>,
}

impl Isal {
    /// From the data shards to the parity shards.
    pub(super) fn encoder(n: usize, k: usize) -> Self {
        Self::new(k, &generator(n, k)[k * k..])
    }

    /// From the last k shards to the first n − k.
    pub(super) fn decoder(n: usize, k: usize) -> Result<Self> {
        let (mut last, mut inverse) = (generator(n, k).split_off((n - k) * k), vec![0; k * k]);
        // SAFETY: both matrices are k × k.
        let status =
            unsafe { gf_invert_matrix(last.as_mut_ptr(), inverse.as_mut_ptr(), k as c_int) };
        ensure!(status == 0, "ISA-L found its own matrix singular");
        Ok(Self::new(k, &inverse[..(n - k) * k]))
    }

    fn new(k: usize, matrix: &[u8]) -> Self {
        let (rows, mut tables) = (matrix.len() / k, vec![0; 32 * matrix.len()]);
        // SAFETY: there are 32 bytes of table for each element.
        unsafe {
            ec_init_tables(
                k as c_int,
                rows as c_int,
                matrix.as_ptr(),
                tables.as_mut_ptr(),
            )
        };
        Self { k, rows, tables }
    }

    /// Fills `output` with a shard for each row.
    pub(super) fn apply<'a>(&self, inputs: impl Iterator<Item = &'a [u8]>, output: &mut [u8]) {
        let length = output.len() / self.rows;
        let inputs: Vec<_> = inputs.map(|shard| shard[..length].as_ptr()).collect();
        let outputs: Vec<_> = output
            .chunks_exact_mut(length)
            .map(<[u8]>::as_mut_ptr)
            .collect();
        assert_eq!(inputs.len(), self.k);
        let [length, k, rows] = [length, self.k, self.rows].map(|count| count as c_int);
        // SAFETY: there are k inputs and `rows` outputs of `length` bytes, as the tables expect.
        unsafe {
            ec_encode_data(
                length,
                k,
                rows,
                self.tables.as_ptr(),
                inputs.as_ptr(),
                outputs.as_ptr(),
            )
        }
    }
}

fn generator(n: usize, k: usize) -> Vec<u8> {
    let mut matrix = vec![0; n * k];
    // SAFETY: the matrix is n × k.
    unsafe { gf_gen_cauchy1_matrix(matrix.as_mut_ptr(), n as c_int, k as c_int) };
    matrix
}
