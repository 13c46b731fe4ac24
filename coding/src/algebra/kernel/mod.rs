//! A GF(2^8) matrix applied to runs of bytes, with the best instructions that this CPU has.

#![allow(
    unsafe_code,
    reason = "SIMD needs it, and so does reading some symbols of a buffer while writing others"
)]

mod choice;
mod library;
mod memory;
mod simd;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::slice::ChunksExact;

use choice::CHOSEN;
pub use choice::{check_kernel_choice, kernel_name};
use library::Library;
pub(super) use memory::{Memory, Place};
use simd::Simd;

/// The narrowest vector of our kernels. Anything shorter is done one byte at a time.
pub(super) const VECTOR_BYTES: usize = 32;

/// A cache line, which is also the widest vector.
pub(super) const LINE_BYTES: usize = 64;

/// How far to look ahead in each run. A circuit has more than the CPU's own prefetcher follows.
const PREFETCH_BYTES: usize = 384;

/// A matrix, and the runs of bytes that it is applied to.
#[derive(Clone, Copy)]
struct Job<'a> {
    inputs: &'a [*const u8],
    rows: &'a [Row],
    /// Inputs or outputs that are wanted in a second place. A kernel copies each vector while it is
    /// in the first-level cache, and the writes overlap with its arithmetic.
    copies: &'a [RunCopy],
    /// Whether a product is added to its output, instead of replacing it.
    add: bool,
    /// Whether the rows' products add up to the sum of the inputs.
    balanced: bool,
}

/// One row of a matrix, and where its product goes.
#[derive(Clone, Copy)]
struct Row {
    factors: *const u8,
    output: *mut u8,
}

#[derive(Clone, Copy)]
struct RunCopy {
    from: *const u8,
    to: *mut u8,
}

/// The routines for one instruction set.
struct Kernel {
    name: &'static str,
    /// Our own loops, widest first. Each takes the whole vectors that the one before it left.
    widths: Vec<Simd>,
    /// The library does the bytes that our loops leave.
    library: Library,
}

impl Kernel {
    /// The kernels that this CPU can run, fastest first. Every CPU has the last.
    fn available() -> Vec<Self> {
        let mut kernels = Vec::new();
        #[cfg(target_arch = "x86_64")]
        kernels.extend(x86::kernels().into_iter().map(|(name, widths)| Self {
            name,
            widths,
            library: Library::simd().unwrap_or(Library::Portable),
        }));
        kernels.extend(Library::simd().map(Self::of_library));
        kernels.push(Self::of_library(Library::Portable));
        kernels
    }

    fn of_library(library: Library) -> Self {
        Self {
            name: library.name(),
            widths: Vec::new(),
            library,
        }
    }

    fn add_multiple(&self, sum: &mut [u8], factor: u8, row: &[u8]) {
        assert_eq!(sum.len(), row.len());
        let mut done = 0;
        for simd in &self.widths {
            let whole = simd.whole(row.len() - done);
            if whole > 0 {
                // SAFETY: a `Simd` exists only if the CPU has its instructions.
                unsafe { (simd.add_multiple)(&mut sum[done..], factor, &row[done..]) };
                done += whole;
            }
            if done == row.len() {
                return;
            }
        }
        (self.library).add_multiple(&mut sum[done..], factor, &row[done..]);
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
        let row = |(factors, output): (&[u8], &mut [u8])| Row {
            factors: factors.as_ptr(),
            output: output[..length].as_mut_ptr(),
        };
        let rows: Vec<_> = factors.zip(outputs).map(row).collect();
        if rows.is_empty() {
            return;
        }
        let job = Job {
            inputs: &inputs,
            rows: &rows,
            copies: &[],
            add: ADD,
            balanced: false,
        };
        // SAFETY: every pointer comes from a slice of the right length, and outputs are exclusive.
        unsafe { self.run(&job, length) }
    }

    /// Does the first `length` bytes of a job.
    ///
    /// # Safety
    ///
    /// There is an input and a row, and each row has a factor for each input. Every run can be read
    /// for `length` bytes, and every output and every copy's target written. Two runs are either
    /// the same or apart.
    #[inline]
    unsafe fn run(&self, job: &Job, length: usize) {
        let mut done = 0;
        for simd in &self.widths {
            let whole = simd.whole(length - done);
            if whole > 0 {
                // SAFETY: the caller's promise, for whole vectors within `length`.
                unsafe { simd.run(job, done..done + whole) };
                done += whole;
            }
            if done == length {
                return;
            }
        }
        // SAFETY: the caller's promise, for bytes within `length`.
        unsafe {
            match self.widths.last() {
                // An odd end is covered by a vector that overlaps the one before it.
                Some(simd) if done > 0 && !job.add => {
                    simd.run(job, length - simd.vector_bytes..length);
                }
                _ => self.library.run(job, done..length),
            }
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
    if factor != 0 {
        CHOSEN.add_multiple(sum, factor, row);
    }
}

/// Writes each row of `factors` × `inputs` to `length` bytes of an output, or with `ADD` adds it.
pub(super) fn multiply<'a, const ADD: bool>(
    factors: ChunksExact<u8>,
    inputs: impl Iterator<Item = &'a [u8]>,
    outputs: impl Iterator<Item = &'a mut [u8]>,
    length: usize,
) {
    CHOSEN.multiply::<ADD>(factors, inputs, outputs, length);
}
