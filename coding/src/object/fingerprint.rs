//! Linear fingerprints, which vouch for combinations that no one has hashed.
//!
//! Each half of a symbol, over all stripes, is reduced to 8 bytes by a GF(2^8)-linear map that
//! depends on the object's id alone. So the fingerprint of a combination of symbols is that
//! combination of their fingerprints. The map has two stages, to keep the bulk on the SIMD kernel:
//! a random 8-row matrix for each stripe takes the half's 64-byte lines to a sketch, and a random
//! 8×512 matrix takes the sum of the sketches to the fingerprint. Each stage misses a given error
//! with probability 2^-64.

use crate::ObjectId;
use crate::algebra::Matrix;

pub(crate) const FINGERPRINT_BYTES: usize = 8;
const LINE_BYTES: usize = 64;
const SKETCH_BYTES: usize = FINGERPRINT_BYTES * LINE_BYTES;

/// The first stage's result for a list of half-symbols.
#[derive(Clone)]
pub(crate) struct Sketch(Vec<u8>);

impl Sketch {
    pub(super) fn zero(halves: usize) -> Self {
        Self(vec![0; halves * SKETCH_BYTES])
    }

    /// The sketch of one stripe's `bytes`, which are `halves` runs of equal length.
    pub(super) fn new(id: ObjectId, stripe: u64, bytes: &[u8], halves: usize) -> Self {
        let half_bytes = bytes.len() / halves;
        let seed = [&id.as_bytes()[..], &stripe.to_le_bytes()].concat();
        let lines = half_bytes.div_ceil(LINE_BYTES);
        let matrix = Matrix::random(FINGERPRINT_BYTES, lines, "planaria 1 sketch", &seed);
        let mut sketch = Self::zero(halves);
        for (half, out) in bytes
            .chunks(half_bytes)
            .zip(sketch.0.chunks_mut(SKETCH_BYTES))
        {
            let (whole, rest) = half.as_chunks::<LINE_BYTES>();
            let mut last = [0; LINE_BYTES];
            last[..rest.len()].copy_from_slice(rest);
            let inputs = whole.iter().chain([&last]).take(lines);
            matrix.apply(inputs.map(|line| &line[..]), out);
        }
        sketch
    }

    pub(super) fn halves(&self) -> usize {
        self.0.len() / SKETCH_BYTES
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(sum, byte)| *sum ^= byte);
    }

    /// A row for each half-symbol.
    pub(super) fn fingerprints(&self, id: ObjectId) -> Matrix {
        let halves = self.halves();
        let fold = Matrix::random(
            FINGERPRINT_BYTES,
            SKETCH_BYTES,
            "planaria 1 fingerprint",
            id.as_bytes(),
        );
        // Transposed, so that the kernel runs along the halves.
        let columns = halves.next_multiple_of(32);
        let sketches = Matrix::from_fn(SKETCH_BYTES, columns, |byte, half| {
            self.0.get(half * SKETCH_BYTES + byte).copied().unwrap_or(0)
        });
        let folded = fold.times(&sketches);
        Matrix::from_fn(halves, FINGERPRINT_BYTES, |half, byte| {
            folded.row(byte)[half]
        })
    }
}
