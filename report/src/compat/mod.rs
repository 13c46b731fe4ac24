//! What releases 0.1 and 0.2 offered and nothing here uses any more. Each item is re-exported at
//! its released path, and converts to the current types to do its work.

#![allow(deprecated)]

pub(crate) mod experiment;
pub(crate) mod pages;
pub(crate) mod paper;
#[deprecated(note = "use `planaria_report::experiment`")]
#[doc(hidden)]
pub mod results;
mod run;
#[cfg(test)]
mod tests;
