//! What is kept of an experiment, and how it is shown. Nothing here knows a daemon.
//!
//! - [`results`]: the saved form of an experiment, as JSON and CSV.
//! - [`trace`]: what is saved and shown of a trace.
//! - [`statistics`]: rates, means and counts with 95% intervals.
//! - [`of_results`], [`of_mixes`] and [`paper`] each give a [`Page`]: one HTML file with SVG plots.
//!
//! A page is made of `Section`s. A section holds text, `Table`s and `Figure`s, and a figure holds
//! `Series` on two `Axis`es. Every string is taken as plain text and escaped when it is written.

mod axis;
mod curves;
mod draw;
mod figure;
pub mod input;
mod measured;
mod numbered_run;
mod page;
pub mod paper;
pub mod results;
mod run_figures;
mod save;
pub mod statistics;
mod style;
#[cfg(test)]
mod tests;
mod text;
pub mod trace;

pub use curves::{of_mixes, of_mixes_on_trace, of_model};
pub use measured::{of_experiments, of_results};
pub use page::Page;
pub use save::{SaveError, check_destination};
