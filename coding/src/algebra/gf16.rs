//! GF(2^16) on the GF(2^8) kernel.
//!
//! An element is the pair `[high, low]`, which stands for high·x + low modulo x² + 2x + 128. With
//! the high bytes of a symbol in its first half and the low bytes in its second, multiplying by an
//! element is a 2×2 matrix over GF(2^8) on the halves.

use super::{Builder, Matrix, Symbol, Symbols, mul};

/// From this many rows and columns on, three products and their sums are quicker than four.
const KARATSUBA_SIZE: usize = 40;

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

/// Each row as a symbol: its high bytes, and then its low bytes.
pub(crate) fn to_symbols(pairs: &Matrix) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(pairs.elements().len());
    for row in pairs.iter_rows() {
        bytes.extend(row.as_chunks().0.iter().map(|&[high, _]| high));
        bytes.extend(row.as_chunks().0.iter().map(|&[_, low]| low));
    }
    bytes
}

/// The inverse of [`to_symbols`], for symbols of this size.
pub(crate) fn from_symbols(bytes: &[u8], symbol: usize) -> Matrix {
    let mut pairs = Vec::with_capacity(bytes.len() / 2);
    for row in bytes.chunks_exact(symbol) {
        let (high, low) = row.split_at(symbol / 2);
        pairs.extend(high.iter().zip(low).map(|(&high, &low)| [high, low]));
    }
    Matrix::new(symbol, pairs.into_flattened())
}

/// `product` = x × `row`, for rows of pairs.
pub(super) fn times_x(row: &[u8], product: &mut [u8]) {
    // Without look-ups, so that the compiler can vectorize it.
    let double = |byte: u8| (byte << 1) ^ ((byte >> 7) * 0x1d);
    for (&[high, low], product) in row.as_chunks().0.iter().zip(product.as_chunks_mut().0) {
        *product = [
            low ^ double(high),
            (0..7).fold(high, |byte, _| double(byte)),
        ];
    }
}

/// A matrix of pairs times a column of symbols, each given as its two halves.
pub(crate) fn multiply(builder: &mut Builder, pairs: &Matrix, halves: &[Symbol]) -> Symbols {
    let (inputs, _) = halves.as_chunks::<2>();
    if pairs.rows().min(inputs.len()) < KARATSUBA_SIZE {
        return builder.multiply(&expand(pairs), halves);
    }
    // With S = h·(128·H + L), the element [h, l] takes the halves (H, L) to
    // (S + (l + 130·h)·H, S + (l + h)·L).
    let fold = builder.gate(&Matrix::new(2, vec![128, 1]));
    let folded = inputs.iter().map(|input| builder.apply(fold, input)[0]);
    let folded: Symbols = folded.collect();
    let [high, low] = [0, 1].map(|half| inputs.iter().map(|input| input[half]).collect());
    let [shared, high, low] = [(folded, 1, 0), (high, 130, 1), (low, 1, 1)].map(|(run, h, l)| {
        let elements = pairs.elements().as_chunks().0.iter();
        let elements = elements.map(|&[high, low]| mul(h, high) ^ (l * low));
        builder.multiply(&Matrix::new(run.len(), elements.collect()), &run)
    });
    let add = builder.gate(&Matrix::new(3, vec![1, 1, 0, 1, 0, 1]));
    (0..pairs.rows())
        .flat_map(|row| builder.apply(add, &[shared[row], high[row], low[row]]))
        .collect()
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

    #[test]
    fn a_row_times_x_is_what_the_scalar_field_gives() {
        let (row, mut product) = (Matrix::random(1, 2000, "gf16 test", &[]), [0; 2000]);
        times_x(row.elements(), &mut product);
        let pairs = row.elements().as_chunks().0.iter();
        assert!(
            pairs
                .flat_map(|&pair| galois_16::Field::mul([1, 0], pair))
                .eq(product)
        );
    }

    #[test]
    fn three_products_give_what_four_do() {
        let (rows, halves) = (KARATSUBA_SIZE, 2 * KARATSUBA_SIZE + 6);
        let pairs = Matrix::random(rows, halves, "gf16 test", &[1]);
        let data = Matrix::random(halves, 70, "gf16 test", &[2]);
        let (mut builder, inputs) = Builder::new(vec![halves]);
        let product = multiply(&mut builder, &pairs, &inputs[0]);
        let product = builder
            .finish(vec![product])
            .run(&[data.elements().to_vec().into()]);
        assert_eq!(product.unwrap()[0], expand(&pairs).times(&data).elements());
    }
}
