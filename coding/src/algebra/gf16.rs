//! GF(2^16) on the GF(2^8) kernel.
//!
//! An element is the pair `[high, low]`, which stands for high·x + low modulo x² + 2x + 128. With
//! the high bytes of a symbol in its first half and the low bytes in its second, multiplying by an
//! element is a 2×2 matrix over GF(2^8) on the halves.

use super::{Matrix, mul};

/// The GF(2^8) matrix, twice as tall, that acts as a matrix of `[high, low]` pairs does.
pub(crate) fn expand(pairs: &Matrix) -> Matrix {
    let mut elements = Vec::with_capacity(2 * pairs.elements().len());
    for row in pairs.iter_rows() {
        let (row, _) = row.as_chunks();
        elements.extend(
            row.iter()
                .flat_map(|&[high, low]| [low ^ mul(2, high), high]),
        );
        elements.extend(row.iter().flat_map(|&[high, low]| [mul(128, high), low]));
    }
    Matrix::new(pairs.columns(), elements)
}

/// The inverse of [`expand`].
pub(crate) fn contract(expanded: &Matrix) -> Matrix {
    Matrix::from_fn(expanded.rows() / 2, expanded.columns(), |row, column| {
        expanded.row(2 * row + column % 2)[column | 1]
    })
}

#[cfg(test)]
mod tests {
    use reed_solomon_erasure::{Field, galois_16};

    use super::*;

    #[test]
    fn an_expanded_element_multiplies_as_the_scalar_field_does() {
        for sample in Matrix::random(2000, 4, "gf16 test", &[]).iter_rows() {
            let (a, b) = ([sample[0], sample[1]], [sample[2], sample[3]]);
            let pair = Matrix::new(2, a.to_vec());
            let product = expand(&pair).times(&Matrix::new(1, b.to_vec()));
            assert_eq!(product.elements(), galois_16::Field::mul(a, b));
            assert_eq!(contract(&expand(&pair)), pair);
        }
    }
}
