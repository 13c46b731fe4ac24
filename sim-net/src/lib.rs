//! Runs experiments: it makes the nodes of a cluster come and go, and measures the repairs.
//!
//! - [`harness`]: a [`Trial`](harness::Trial) says what one run is to do, and measures it.
//! - [`backend`]: the clusters that trials run on.
//! - [`churn`]: how long nodes stay, drawn from a seed.
//! - [`trace`]: real arrivals and departures, read from a file.
//!
//! The results are types of `planaria-report`, which also saves and draws them.

pub mod backend;
pub mod churn;
mod compat;
pub mod harness;
mod paper_trials;
mod simulation;
pub mod trace;

#[allow(deprecated)]
pub use compat::{Replay, Replayed, paper, replay, report, results, scratch_beside, statistics};

/// What only planaria's other crates use. It is not offered, and may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::harness::strata::why_not_stratified;
    pub use crate::paper_trials::{PAPER_OBJECT_BYTES, paper_trials};
    pub use crate::trace::generate::{Poisson, Waypoint};
    pub use crate::trace::positions::parse_length;
}
