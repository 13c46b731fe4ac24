//! Every kernel that this CPU can run, against the scalar field, on seeded bytes.

use super::*;
use crate::algebra::{Matrix, mul};

/// These sit around each vector width, each pair of vectors, and each mix of widths.
const LENGTHS: [usize; 21] = [
    1, 15, 16, 17, 31, 32, 33, 63, 64, 65, 96, 97, 127, 128, 129, 160, 192, 224, 255, 256, 300,
];

/// What follows each output, and must stay as it is.
const GUARD: [u8; 67] = [0xAA; 67];

/// The kernels on offer, and those that `rusty_erasure` would give a lesser CPU.
fn kernels() -> Vec<Kernel> {
    let names = ["ssse3", "avx2", "gfni", "neon"];
    let named = names.into_iter().filter_map(rusty_erasure::kernels_named);
    let mut kernels = Kernel::available();
    kernels.extend(named.map(Library::new).map(Kernel::of_library));
    kernels
}

fn random(rows: usize, columns: usize, seed: u8) -> Matrix {
    Matrix::random(rows, columns, "kernel test", &[seed])
}

fn scalar_product(matrix: &Matrix, data: &Matrix) -> Matrix {
    Matrix::from_fn(matrix.rows(), data.columns(), |row, at| {
        let terms = matrix.row(row).iter().zip(data.iter_rows());
        terms.fold(0, |sum, (&factor, input)| sum ^ mul(factor, input[at]))
    })
}

fn guarded<'a>(runs: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
    runs.flat_map(|run| [run, &GUARD])
        .collect::<Vec<_>>()
        .concat()
}

#[test]
fn every_kernel_of_this_cpu_agrees_with_the_scalar_field() {
    let kernels = kernels();
    // 37 × 7 elements cover the field, and 300 inputs are taken a part at a time.
    let shapes = (1..=21).map(|rows| (rows, 1 + rows % 4));
    for (rows, columns) in shapes.chain([(37, 7), (11, 300)]) {
        let matrix = Matrix::from_fn(rows, columns, |row, at| (2 + row * columns + at) as u8);
        for length in LENGTHS {
            let (data, before) = (random(columns, length, 0), random(rows, length, 1));
            let product = scalar_product(&matrix, &data);
            let sum = Matrix::from_fn(rows, length, |row, at| {
                before.row(row)[at] ^ product.row(row)[at]
            });
            for kernel in &kernels {
                let case = (kernel.name, rows, columns, length);
                let mut bytes = guarded(before.iter_rows());
                let outputs = bytes.chunks_mut(length + GUARD.len());
                kernel.multiply::<true>(matrix.iter_rows(), data.iter_rows(), outputs, length);
                assert_eq!(bytes, guarded(sum.iter_rows()), "{case:?}");
                let outputs = bytes.chunks_mut(length + GUARD.len());
                kernel.multiply::<false>(matrix.iter_rows(), data.iter_rows(), outputs, length);
                assert_eq!(bytes, guarded(product.iter_rows()), "{case:?}");
            }
        }
    }
}

#[test]
fn every_kernel_gives_balanced_rows_and_copies_of_inputs_and_outputs() {
    let (kernels, points) = (kernels(), Vec::from_iter(1..=12));
    for count in 1..=points.len() {
        let matrix = Matrix::erasures(&points[..count], &[], &[20, 21, 22]);
        assert!(matrix.is_balanced() && !matrix.select_rows(1..count).is_balanced());
        let rows = Vec::from_iter(0..count as u32);
        let inputs = [0, 1, 2].map(|at| Place::new(0, at));
        let outputs = Vec::from_iter((0..count).map(|row| Place::new(1, row)));
        let copies = [
            [inputs[1], Place::new(1, count)],
            [outputs[count - 1], Place::new(1, count + 1)],
        ];
        for length in LENGTHS {
            let data = random(3, length, 2);
            let product = scalar_product(&matrix, &data);
            let copied = [data.row(1), product.row(count - 1)];
            let expected = guarded(product.iter_rows().chain(copied));
            for kernel in &kernels {
                let mut bytes = vec![GUARD[0]; expected.len()];
                let mut memory = Memory::with_kernel(kernel, length);
                memory.share(data.elements(), length);
                memory.lend(&mut bytes, length + GUARD.len());
                memory.multiply(&matrix, &rows, true, &inputs, &outputs, &copies);
                assert_eq!(bytes, expected, "{:?}", (kernel.name, count, length));
            }
        }
    }
}

#[test]
fn every_kernel_adds_every_multiple_of_every_element() {
    let elements = Vec::from_iter((0..=u8::MAX).cycle().take(300));
    for kernel in kernels() {
        for factor in 0..=u8::MAX {
            for length in LENGTHS {
                let (before, row) = (random(1, length, factor), &elements[..length]);
                let mut sum = before.row(0).to_vec();
                kernel.add_multiple(&mut sum, factor, row);
                let expected = (0..length).map(|at| before.row(0)[at] ^ mul(factor, row[at]));
                assert!(expected.eq(sum), "{:?}", (kernel.name, factor, length));
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[test]
fn the_cpu_is_offered_each_kernel_that_it_has_the_features_for() {
    let avx2 = is_x86_feature_detected!("avx2");
    let avx512 = avx2 && is_x86_feature_detected!("avx512bw");
    let gfni = avx2 && is_x86_feature_detected!("gfni");
    let all = [
        ("AVX-512 GFNI", avx512 && gfni),
        ("AVX2 GFNI", gfni),
        ("AVX-512", avx512),
        ("AVX2", avx2),
        (
            rusty_erasure::best_kernels().name,
            is_x86_feature_detected!("ssse3"),
        ),
        ("reed-solomon-erasure", true),
    ];
    let expected = Vec::from_iter(all.iter().filter(|kernel| kernel.1).map(|kernel| kernel.0));
    let offered = Vec::from_iter(Kernel::available().iter().map(|kernel| kernel.name));
    assert_eq!(offered, expected);
    assert_eq!(kernel_name(), expected[0]);
}

#[test]
fn a_kernel_is_chosen_by_name_and_a_wrong_name_is_told_the_right_ones() {
    let refusal = choice::named("abacus").err().unwrap();
    for Kernel { name, .. } in Kernel::available() {
        assert_eq!(choice::named(&name.to_lowercase()).unwrap().name, name);
        assert!(refusal.contains(name), "{refusal}");
    }
}
