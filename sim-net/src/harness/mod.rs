//! One run of an experiment: store objects, make nodes depart, and record what the controller does.
//!
//! The harness moves time and nodes, and nothing else. The controller notices each departure and
//! decides each repair. Every byte in the results was counted by the node that received it, or in
//! a simulation by the node whose order names it.

mod clocks;
mod cluster;
mod content;
mod ledger;
mod playback;
mod runner;
mod schedule;
mod summary;
mod trial;

pub use cluster::{Chunks, Cluster};
pub use content::Content;
pub use runner::measure;
pub(crate) use runner::measure_in_time;
pub use summary::Outcome;
pub use trial::{Departures, Length, Trial};
