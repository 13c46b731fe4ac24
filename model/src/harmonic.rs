//! Partial sums of the harmonic series.

use planaria_scheme::Params;

/// H(i, 0) for every count of fragments, since a plan asks for millions of them.
static SUMS: [f64; Params::MAX_N + 1] = {
    let mut sums = [0.0; Params::MAX_N + 1];
    let mut i = 1;
    while i < sums.len() {
        sums[i] = sums[i - 1] + 1.0 / i as f64;
        i += 1;
    }
    sums
};

/// H(a, b), the sum of 1/i for b < i ≤ a: the mean time for a holders to dwindle to b, in stays.
pub fn harmonic(a: usize, b: usize) -> f64 {
    match SUMS.get(a) {
        Some(sum) if b <= a => sum - SUMS[b],
        _ => (b..a).fold(0.0, |sum, i| sum + 1.0 / (i + 1) as f64),
    }
}
