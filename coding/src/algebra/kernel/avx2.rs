//! The kernel for CPUs that have AVX2 and nothing better.
//!
//! A byte's product is the sum of two 16-entry look-ups, one for each nibble. Other libraries lay
//! out those 32 bytes for every element of the matrix. Here an element indexes one shared table of
//! 8 KiB, so a matrix needs no preparation, and a large one does not push the data out of the cache.

use std::arch::x86_64::{
    __m256i, _mm_loadu_si128, _mm256_and_si256, _mm256_broadcastsi128_si256, _mm256_loadu_si256,
    _mm256_set1_epi8, _mm256_setzero_si256, _mm256_shuffle_epi8, _mm256_srli_epi64,
    _mm256_storeu_si256, _mm256_xor_si256,
};
use std::ops::Range;

use super::{PREFETCH_BYTES, Row, VECTOR_BYTES, prefetch};

/// The most rows whose sums stay in registers, at two vectors each.
const FUSED_ROWS: usize = 5;

/// Every group of rows reads the same inputs, so they are taken this much at a time, which stays
/// in the first-level cache.
const INPUT_BYTES: usize = 16 << 10;

/// For each element, its products with every low nibble and with every high nibble.
#[repr(align(64))]
struct Nibbles([[[u8; 16]; 2]; 256]);

static NIBBLES: Nibbles = {
    let mut tables = [[[0; 16]; 2]; 256];
    let mut at = 0;
    while at < 256 * 16 {
        let (element, nibble) = (at / 16, at % 16);
        tables[element][0][nibble] = product(element, nibble);
        tables[element][1][nibble] = product(element, nibble << 4);
        at += 1;
    }
    Nibbles(tables)
};

const fn product(mut a: usize, mut b: usize) -> u8 {
    let mut sum = 0;
    while b != 0 {
        sum ^= a * (b & 1);
        a = (a << 1) ^ (0x11d * (a >> 7));
        b >>= 1;
    }
    sum as u8
}

/// # Safety
///
/// As for [`super::Kernel::run`]. Also, `length` is at least a vector, and with `ADD` a whole number
/// of them.
#[target_feature(enable = "avx2")]
pub(super) unsafe fn run<const ADD: bool>(inputs: &[*const u8], rows: &[Row], length: usize) {
    let step = match rows.len() {
        ..=FUSED_ROWS => length,
        _ if length <= 2 * VECTOR_BYTES => length,
        _ => (INPUT_BYTES / inputs.len() + 1).next_multiple_of(2 * VECTOR_BYTES),
    };
    let mut start = 0;
    while start < length {
        let bytes = start..length.min(start + step);
        start = bytes.end;
        let mut rest = rows;
        while !rest.is_empty() {
            // Never leave a row or two over, since splitting the nibbles costs as much as a row.
            let count = match rest.len() {
                6 => 3,
                7 | 8 | 11 | 12 => 4,
                left => left.min(FUSED_ROWS),
            };
            let (group, bytes) = (rest, bytes.clone());
            rest = &rest[count..];
            // SAFETY: the caller's promise covers every row and `bytes`.
            unsafe {
                match count {
                    1 => fused::<1, ADD, false>(inputs, group, bytes),
                    2 => fused::<2, ADD, false>(inputs, group, bytes),
                    3 => fused::<3, ADD, false>(inputs, group, bytes),
                    4 => fused::<4, ADD, false>(inputs, group, bytes),
                    _ => fused::<5, ADD, false>(inputs, group, bytes),
                }
            }
        }
    }
}

/// As [`run`], for rows whose products add up to the sum of the inputs. The last of a few such rows
/// then takes no multiplication.
#[target_feature(enable = "avx2")]
pub(super) unsafe fn run_balanced(inputs: &[*const u8], rows: &[Row], length: usize) {
    // SAFETY: the caller's promise.
    unsafe {
        match rows.len() {
            2 => fused::<2, false, true>(inputs, rows, 0..length),
            3 => fused::<3, false, true>(inputs, rows, 0..length),
            4 => fused::<4, false, true>(inputs, rows, 0..length),
            _ => run::<false>(inputs, rows, length),
        }
    }
}

/// # Safety
///
/// `sum` and `row` are equally many whole vectors.
#[target_feature(enable = "avx2")]
pub(super) unsafe fn add_multiple(sum: &mut [u8], factor: u8, row: &[u8]) {
    let target = Row {
        factors: &factor,
        output: sum.as_mut_ptr(),
    };
    // SAFETY: the caller's promise.
    unsafe { fused::<1, true, false>(&[row.as_ptr()], &[target], 0..row.len()) }
}

/// Computes `bytes` of the first `R` rows. An odd end is covered by a whole vector that overlaps
/// the one before it.
#[target_feature(enable = "avx2")]
#[inline]
unsafe fn fused<const R: usize, const ADD: bool, const BALANCED: bool>(
    inputs: &[*const u8],
    rows: &[Row],
    bytes: Range<usize>,
) {
    let rows: [Row; R] = *rows.first_chunk().expect("the caller counted them");
    let mut at = bytes.start;
    // SAFETY: no vector ends after `bytes.end`, which is itself at least a vector.
    unsafe {
        while at + 2 * VECTOR_BYTES <= bytes.end {
            vectors::<R, 2, ADD, BALANCED>(inputs, &rows, at);
            at += 2 * VECTOR_BYTES;
        }
        while at < bytes.end {
            vectors::<R, 1, ADD, BALANCED>(inputs, &rows, at.min(bytes.end - VECTOR_BYTES));
            at += VECTOR_BYTES;
        }
    }
}

/// Computes `V` vectors of `R` rows, from byte `at` on.
#[target_feature(enable = "avx2")]
#[inline]
unsafe fn vectors<const R: usize, const V: usize, const ADD: bool, const BALANCED: bool>(
    inputs: &[*const u8],
    rows: &[Row; R],
    at: usize,
) {
    let mask = _mm256_set1_epi8(0x0f);
    let mut sums = [[_mm256_setzero_si256(); V]; R];
    // SAFETY: the caller keeps the vectors inside every run, and each row has a factor for each
    // input.
    unsafe {
        for (column, input) in inputs.iter().enumerate() {
            prefetch(input.wrapping_add(at + PREFETCH_BYTES));
            let (mut lows, mut highs) = ([mask; V], [mask; V]);
            for (vector, (low, high)) in lows.iter_mut().zip(&mut highs).enumerate() {
                let bytes = _mm256_loadu_si256(input.add(at).cast::<__m256i>().add(vector));
                if BALANCED {
                    sums[R - 1][vector] = _mm256_xor_si256(sums[R - 1][vector], bytes);
                }
                *low = _mm256_and_si256(bytes, mask);
                *high = _mm256_and_si256(_mm256_srli_epi64::<4>(bytes), mask);
            }
            for (sums, row) in sums[..R - usize::from(BALANCED)].iter_mut().zip(rows) {
                let tables = &NIBBLES.0[usize::from(*row.factors.add(column))];
                for (table, nibbles) in tables.iter().zip([&lows, &highs]) {
                    let table = _mm256_broadcastsi128_si256(_mm_loadu_si128(table.as_ptr().cast()));
                    for (sum, &nibbles) in sums.iter_mut().zip(nibbles) {
                        *sum = _mm256_xor_si256(*sum, _mm256_shuffle_epi8(table, nibbles));
                    }
                }
            }
        }
        if BALANCED {
            let (others, last) = sums.split_at_mut(R - 1);
            for other in others {
                for (sum, &other) in last[0].iter_mut().zip(&*other) {
                    *sum = _mm256_xor_si256(*sum, other);
                }
            }
        }
        for (sums, row) in sums.iter().zip(rows) {
            prefetch(row.output.wrapping_add(at + PREFETCH_BYTES));
            for (vector, &sum) in sums.iter().enumerate() {
                let home = row.output.add(at).cast::<__m256i>().add(vector);
                let sum = match ADD {
                    true => _mm256_xor_si256(sum, _mm256_loadu_si256(home)),
                    false => sum,
                };
                _mm256_storeu_si256(home, sum);
            }
        }
    }
}
