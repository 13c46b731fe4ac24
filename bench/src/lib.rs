//! What all benchmarks share.
//!
//! - [`machine`]: what the figures were measured on.
//! - [`measure`]: clocks, and medians of interleaved samples.
//! - [`table`]: rows that are selected by name, and printed with their ratio and target.

pub mod machine;
pub mod measure;
pub mod table;
