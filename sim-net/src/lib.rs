//! The laboratory: what it takes to churn a cluster, measure its repairs and show the outcome.
//!
//! - [`harness`]: one run of an experiment. [`backend`]: the clusters that it runs on.
//! - [`churn`]: how long nodes stay, drawn from a seed.
//! - [`trace`]: real arrivals and departures, read from a file.
//! - [`statistics`]: rates, means and counts with 95% intervals, and when to stop measuring.
//! - [`results`]: the saved form of an experiment, as JSON and CSV.
//! - [`report`]: HTML pages with SVG plots, of results or of the model alone.
//! - [`paper`]: the runs and the page that reproduce the paper's results.

pub mod backend;
pub mod churn;
pub mod harness;
mod input;
pub mod paper;
pub mod report;
pub mod results;
mod scratch;
pub mod statistics;
pub mod trace;

pub use scratch::scratch_beside;
