//! The kernels for x86-64: one loop, compiled for two vector widths and two ways to multiply.

mod field;
mod vector;

use std::arch::x86_64::{__m256i, __m512i};
use std::ops::Range;

use super::simd::Simd;
use super::{Job, LINE_BYTES, PREFETCH_BYTES, Row, prefetch};
use field::{Gfni, Multiplier, Shuffle};
use vector::Vector;

/// Compiles the loops with some CPU features. It gives `None` on a CPU that lacks one of them.
macro_rules! simd {
    ($vector:ty, $multiplier:ty, [$($feature:tt),+], rows: $rows:tt, balanced: $balanced:tt) => {{
        $(#[target_feature(enable = $feature)])+
        unsafe fn group<const R: usize, const BALANCED: bool>(job: &Job, bytes: Range<usize>) {
            // SAFETY: the caller's promise, as `Group` states it.
            unsafe { fused::<$vector, $multiplier, R, BALANCED>(job, bytes) }
        }

        $(#[target_feature(enable = $feature)])+
        unsafe fn add(sum: &mut [u8], factor: u8, row: &[u8]) {
            // SAFETY: the caller found the features.
            unsafe { add_multiple::<$vector, $multiplier>(sum, factor, row) }
        }

        ($(is_x86_feature_detected!($feature))&&+).then_some(Simd {
            vector_bytes: size_of::<$vector>(),
            groups: simd!(@groups $rows, false),
            balanced_groups: simd!(@groups $balanced, true),
            add_multiple: add,
        })
    }};
    (@groups [$($rows:literal),*], $balanced:literal) => {
        &[$(group::<$rows, $balanced>),*]
    };
}

/// The kernels that this CPU can run, best first. Each has its widths, widest first.
///
/// A row's sums take two registers, of which there are 16 at 256 bits and 32 at 512. Each number of
/// rows is one more loop to compile, so only the kernel that gains the most goes beyond five.
pub(super) fn kernels() -> Vec<(&'static str, Vec<Simd>)> {
    let avx2 = simd!(__m256i, Shuffle, ["avx2"], rows: [1, 2, 3, 4, 5], balanced: [2, 3, 4]);
    let avx2_gfni = simd!(__m256i, Gfni, ["avx2", "gfni"], rows: [1, 2, 3, 4, 5], balanced: []);
    let avx512 = simd!(
        __m512i, Shuffle, ["avx512bw"],
        rows: [1, 2, 3, 4, 5], balanced: [2, 3, 4]
    );
    let avx512_gfni = simd!(
        __m512i, Gfni, ["avx512bw", "gfni"],
        rows: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10], balanced: []
    );
    let all = [
        ("AVX-512 GFNI", &[avx512_gfni, avx2_gfni][..]),
        ("AVX2 GFNI", &[avx2_gfni]),
        ("AVX-512", &[avx512, avx2]),
        ("AVX2", &[avx2]),
    ];
    all.into_iter()
        .filter_map(|(name, widths)| Some((name, widths.iter().copied().collect::<Option<_>>()?)))
        .collect()
}

/// `sum += factor × row`, as far as both have whole vectors.
///
/// # Safety
///
/// The CPU has the instructions of `V` and `M`.
#[inline(always)]
unsafe fn add_multiple<V: Vector, M: Multiplier>(sum: &mut [u8], factor: u8, row: &[u8]) {
    let width = size_of::<V>();
    for (sum, row) in sum.chunks_exact_mut(width).zip(row.chunks_exact(width)) {
        // SAFETY: each chunk is a vector.
        unsafe {
            let product = M::times(V::load(row.as_ptr()), factor);
            product.xor(V::load(sum.as_ptr())).store(sum.as_mut_ptr());
        }
    }
}

/// Does `bytes` of a job of `R` rows, in one pass over its inputs.
///
/// # Safety
///
/// As for [`super::simd::Group`].
#[inline(always)]
unsafe fn fused<V: Vector, M: Multiplier, const R: usize, const BALANCED: bool>(
    job: &Job,
    bytes: Range<usize>,
) {
    let rows: &[Row; R] = job.rows.first_chunk().expect("the caller counted them");
    let (job, mut at) = (*job, bytes.start);
    // SAFETY: `bytes` is whole vectors, so none ends after it.
    unsafe {
        while at + 2 * size_of::<V>() <= bytes.end {
            step::<V, M, R, 2, BALANCED>(&job, rows, at);
            at += 2 * size_of::<V>();
        }
        if at < bytes.end {
            step::<V, M, R, 1, BALANCED>(&job, rows, at);
        }
    }
}

/// Does `N` vectors of a job, from byte `at` on. With `BALANCED`, the last row takes no
/// multiplication: it is the sum of the inputs and of the other rows.
///
/// # Safety
///
/// As for [`fused`], with those vectors as its `bytes`.
#[inline(always)]
unsafe fn step<V: Vector, M: Multiplier, const R: usize, const N: usize, const BALANCED: bool>(
    job: &Job,
    rows: &[Row; R],
    at: usize,
) {
    // SAFETY: the caller keeps the vectors inside every run, and each row has a factor for each
    // input.
    unsafe {
        let mut sums = [[V::splat(0); N]; R];
        let mut column = 0;
        // AVX-512 adds three vectors in one instruction, and has the registers for two inputs.
        while size_of::<V>() == 64 && column + 2 <= job.inputs.len() {
            accumulate::<V, M, R, N, BALANCED, 2>(&mut sums, job, rows, column, at);
            column += 2;
        }
        while column < job.inputs.len() {
            accumulate::<V, M, R, N, BALANCED, 1>(&mut sums, job, rows, column, at);
            column += 1;
        }
        if BALANCED {
            for row in 0..R - 1 {
                sums[R - 1] = xor(sums[R - 1], sums[row]);
            }
        }
        for row in 0..R {
            let output = rows[row].output.add(at);
            if job.add {
                sums[row] = xor(sums[row], load(output));
            }
            store(sums[row], output);
        }
        for copy in job.copies {
            store(load::<V, N>(copy.from.add(at)), copy.to.add(at));
        }
    }
}

/// Adds the terms of `C` inputs, from `first` on, to each row's sums.
///
/// # Safety
///
/// As for [`step`]. Also, the job has those inputs.
#[inline(always)]
unsafe fn accumulate<
    V: Vector,
    M: Multiplier,
    const R: usize,
    const N: usize,
    const BALANCED: bool,
    const C: usize,
>(
    sums: &mut [[V; N]; R],
    job: &Job,
    rows: &[Row; R],
    first: usize,
    at: usize,
) {
    // SAFETY: the caller's promise.
    unsafe {
        let mut inputs = [[V::splat(0); N]; C];
        for (column, bytes) in inputs.iter_mut().enumerate() {
            let input = job.inputs.get_unchecked(first + column).add(at);
            *bytes = load(input);
            look_ahead::<V, N>(input);
        }
        for (row, sums) in sums.iter_mut().enumerate() {
            for (column, bytes) in inputs.iter().enumerate() {
                let factor = *rows[row].factors.add(first + column);
                for (sum, &bytes) in sums.iter_mut().zip(bytes) {
                    *sum = sum.xor(match BALANCED && row == R - 1 {
                        true => bytes,
                        false => M::times(bytes, factor),
                    });
                }
            }
        }
    }
}

// These are `Vector`'s methods for `N` vectors in a row, and ask the same of their callers.

#[inline(always)]
unsafe fn load<V: Vector, const N: usize>(from: *const u8) -> [V; N] {
    // SAFETY: the caller's promise.
    unsafe {
        let mut vectors = [V::splat(0); N];
        for (number, vector) in vectors.iter_mut().enumerate() {
            *vector = V::load(from.add(number * size_of::<V>()));
        }
        vectors
    }
}

#[inline(always)]
unsafe fn store<V: Vector, const N: usize>(vectors: [V; N], to: *mut u8) {
    look_ahead::<V, N>(to);
    for (number, vector) in vectors.iter().enumerate() {
        // SAFETY: the caller's promise.
        unsafe { vector.store(to.add(number * size_of::<V>())) }
    }
}

#[inline(always)]
unsafe fn xor<V: Vector, const N: usize>(mut sums: [V; N], others: [V; N]) -> [V; N] {
    for (sum, &other) in sums.iter_mut().zip(&others) {
        // SAFETY: the caller's promise.
        *sum = unsafe { sum.xor(other) };
    }
    sums
}

/// Asks for the cache lines that a later step will need of the run at `address`.
#[inline(always)]
fn look_ahead<V, const N: usize>(address: *const u8) {
    for line in 0..size_of::<[V; N]>().div_ceil(LINE_BYTES) {
        prefetch(address.wrapping_add(PREFETCH_BYTES + line * LINE_BYTES));
    }
}
