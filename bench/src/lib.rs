//! What all benchmarks share.
//!
//! - [`measure`]: clocks, and medians of interleaved samples.
//! - [`table`]: rows that are selected by name, and printed with their ratio and target.

pub mod measure;
pub mod table;
