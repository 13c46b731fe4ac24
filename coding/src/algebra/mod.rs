//! Linear algebra over GF(2^8), from the SIMD kernel up to whole coding operations.

mod builder;
mod circuit;
mod echelon;
pub(crate) mod gf16;
mod kernel;
mod matrix;
mod pool;
mod schedule;

pub(crate) use builder::{Builder, Gate, Symbol, Symbols};
pub(crate) use circuit::Circuit;
pub(crate) use echelon::Rows;
pub use kernel::{check_kernel_choice, kernel_name};
pub(crate) use matrix::Matrix;
pub(crate) use reed_solomon_erasure::galois_8::{div, exp, mul};
