//! Saves the results of experiments, and draws them. Nothing here knows a daemon.
//!
//! - [`experiment`]: what an experiment measured, and its JSON and CSV.
//! - [`trace`]: what is saved and shown of a trace.
//! - [`statistics`]: rates, means and counts with 95% intervals.
//! - [`Page`]: one HTML file with SVG plots, of results, of predictions or of the [`paper`].
//!
//! A page is made of `Section`s. A section holds text, tables and `Figure`s, and a figure holds
//! `Series` on two `Axis`es. Every string is taken as plain text and escaped when it is written.

mod axis;
mod compat;
mod curves;
mod draw;
pub mod experiment;
mod figure;
pub mod input;
mod learned_stays;
mod measured;
mod numbered_run;
mod page;
pub mod paper;
mod rivals;
mod run_figures;
mod save;
pub mod statistics;
mod style;
#[cfg(test)]
mod tests;
mod text;
pub mod trace;

#[allow(deprecated)]
pub use compat::pages::{of_experiments, of_mixes, of_mixes_on_trace, of_model, of_results};
#[allow(deprecated)]
pub use compat::results;
pub use page::Page;
pub use save::{SaveError, check_destination};

/// What only planaria's other crates use. It is not offered, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::experiment::csv_rows::is_cycles_csv;
    pub use crate::experiment::label::scheme_name;
    pub use crate::experiment::reads::ReadsTable;
    pub use crate::paper::parts::Paper;
    pub use crate::paper::table::{table_cells, table_headings};
    pub use crate::statistics::stratified::stratified_rate;
}
