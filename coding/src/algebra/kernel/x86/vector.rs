//! The instructions that the kernels use, at 256 and at 512 bits.

use std::arch::x86_64::*;

/// A register of field elements.
///
/// # Safety
///
/// Each method needs a CPU that has its instruction at this width, and an address must be valid
/// for a whole vector. The methods are inlined into the functions that enable those instructions.
pub(super) trait Vector: Copy {
    unsafe fn splat(byte: u8) -> Self;
    unsafe fn load(from: *const u8) -> Self;
    unsafe fn store(self, to: *mut u8);
    unsafe fn xor(self, other: Self) -> Self;
    /// The low and the high nibble of each byte.
    unsafe fn nibbles(self) -> [Self; 2];
    /// The table's entry for each byte, which is a nibble.
    unsafe fn look_up(self, table: &[u8; 16]) -> Self;
    /// Each byte times an 8×8 matrix of bits. This is the instruction from GFNI.
    unsafe fn transform(self, matrix: u64) -> Self;
}

macro_rules! vector {
    ($type:ty {
        splat: $splat:ident, load: $load:ident, store: $store:ident, xor: $xor:ident,
        and: $and:ident, shift: $shift:ident, shuffle: $shuffle:ident, lanes: $lanes:ident,
        affine: $affine:ident, words: $words:ident,
    }) => {
        // SAFETY: each block rests on the caller's promise, which the trait states.
        impl Vector for $type {
            #[inline(always)]
            unsafe fn splat(byte: u8) -> Self {
                unsafe { $splat(byte as i8) }
            }

            #[inline(always)]
            unsafe fn load(from: *const u8) -> Self {
                unsafe { $load(from.cast()) }
            }

            #[inline(always)]
            unsafe fn store(self, to: *mut u8) {
                unsafe { $store(to.cast(), self) }
            }

            #[inline(always)]
            unsafe fn xor(self, other: Self) -> Self {
                unsafe { $xor(self, other) }
            }

            #[inline(always)]
            unsafe fn nibbles(self) -> [Self; 2] {
                unsafe {
                    let mask = Self::splat(0x0f);
                    [$and(self, mask), $and($shift::<4>(self), mask)]
                }
            }

            #[inline(always)]
            unsafe fn look_up(self, table: &[u8; 16]) -> Self {
                unsafe { $shuffle($lanes(_mm_loadu_si128(table.as_ptr().cast())), self) }
            }

            #[inline(always)]
            unsafe fn transform(self, matrix: u64) -> Self {
                unsafe { $affine::<0>(self, $words(matrix as i64)) }
            }
        }
    };
}

vector!(__m256i {
    splat: _mm256_set1_epi8,
    load: _mm256_loadu_si256,
    store: _mm256_storeu_si256,
    xor: _mm256_xor_si256,
    and: _mm256_and_si256,
    shift: _mm256_srli_epi64,
    shuffle: _mm256_shuffle_epi8,
    lanes: _mm256_broadcastsi128_si256,
    affine: _mm256_gf2p8affine_epi64_epi8,
    words: _mm256_set1_epi64x,
});

vector!(__m512i {
    splat: _mm512_set1_epi8,
    load: _mm512_loadu_si512,
    store: _mm512_storeu_si512,
    xor: _mm512_xor_si512,
    and: _mm512_and_si512,
    shift: _mm512_srli_epi64,
    shuffle: _mm512_shuffle_epi8,
    lanes: _mm512_broadcast_i32x4,
    affine: _mm512_gf2p8affine_epi64_epi8,
    words: _mm512_set1_epi64,
});
