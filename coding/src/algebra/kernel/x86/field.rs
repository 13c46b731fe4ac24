//! Two ways to multiply a vector by a field element.
//!
//! Other libraries lay out a table for every element of the matrix. Here an element indexes one
//! shared table, so a matrix needs no preparation, and a large one does not push the data out of
//! the cache.

use super::vector::Vector;

/// A way to multiply.
pub(super) trait Multiplier {
    /// # Safety
    ///
    /// The CPU has the instructions that this way needs, at the width of `V`.
    unsafe fn times<V: Vector>(bytes: V, factor: u8) -> V;
}

/// A byte's product is the sum of two 16-entry look-ups, one for each nibble. The compiler splits
/// a vector into nibbles once for all the rows that multiply it.
pub(super) struct Shuffle;

impl Multiplier for Shuffle {
    #[inline(always)]
    unsafe fn times<V: Vector>(bytes: V, factor: u8) -> V {
        let [lows, highs] = &NIBBLES.0[usize::from(factor)];
        // SAFETY: the caller's promise.
        unsafe {
            let [low, high] = bytes.nibbles();
            low.look_up(lows).xor(high.look_up(highs))
        }
    }
}

/// Multiplying by an element is linear in a byte's bits, so it is one affine instruction of GFNI.
/// GFNI's own multiplication is of no use, since it has the polynomial of AES.
pub(super) struct Gfni;

impl Multiplier for Gfni {
    #[inline(always)]
    unsafe fn times<V: Vector>(bytes: V, factor: u8) -> V {
        // SAFETY: the caller's promise.
        unsafe { bytes.transform(BIT_MATRICES.0[usize::from(factor)]) }
    }
}

#[repr(align(64))]
struct Aligned<T>(T);

/// For each element, its products with every low nibble and with every high nibble.
static NIBBLES: Aligned<[[[u8; 16]; 2]; 256]> = {
    let mut tables = [[[0; 16]; 2]; 256];
    let mut at = 0;
    while at < 256 * 16 {
        let (element, nibble) = (at / 16, at % 16);
        tables[element][0][nibble] = product(element, nibble);
        tables[element][1][nibble] = product(element, nibble << 4);
        at += 1;
    }
    Aligned(tables)
};

/// For each element, the matrix that multiplies by it. Its byte 7 − i selects the bits of the
/// operand that add up to bit i of the product.
static BIT_MATRICES: Aligned<[u64; 256]> = {
    let mut matrices = [0; 256];
    let mut at = 0;
    while at < 256 * 64 {
        let (element, from, to) = (at / 64, at / 8 % 8, at % 8);
        let bit = (product(element, 1 << from) >> to) & 1;
        matrices[element] |= (bit as u64) << (8 * (7 - to) + from);
        at += 1;
    }
    Aligned(matrices)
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
