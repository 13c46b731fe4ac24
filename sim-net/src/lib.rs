//! The laboratory: what it takes to churn a cluster and measure its repairs.
//!
//! - [`harness`]: one run of an experiment. [`backend`]: the clusters that it runs on.
//! - [`churn`]: how long nodes stay, drawn from a seed.
//! - [`trace`]: real arrivals and departures, read from a file.
//! - [`replay()`]: what a design would have done on one.
//! - [`statistics`]: when to stop measuring.
//! - [`paper`]: the runs that reproduce the paper's results.

pub mod backend;
pub mod churn;
pub mod harness;
pub mod paper;
mod replay;
mod scratch;
mod simulation;
pub mod statistics;
pub mod trace;

pub use planaria_report::results;
pub use replay::{Replay, Replayed, replay};
pub use scratch::scratch_beside;

/// HTML reports, re-exported from `planaria-report`.
pub mod report {
    pub use planaria_report::{Page, SaveError, check_destination, of_model, of_results};
}
