//! Linear algebra over GF(2^8), from the SIMD kernel up to whole coding operations.

mod basis;
mod builder;
mod circuit;
pub(crate) mod gf16;
mod kernel;
mod matrix;

pub(crate) use basis::Basis;
pub(crate) use builder::{Builder, Gate, Symbol, Symbols};
pub(crate) use circuit::Circuit;
pub(crate) use kernel::Tables;
pub(crate) use matrix::Matrix;
pub(crate) use reed_solomon_erasure::galois_8::{div, exp, mul};
