//! One run of an experiment: store objects, make nodes depart, and record what the controller does.
//!
//! The harness moves time and nodes, and nothing else. The controller notices each departure and
//! decides each repair. Every byte in the results was counted by the node that received it, or in
//! a simulation by the node whose order names it.

mod clocks;
mod cluster;
mod content;
mod learned;
mod ledger;
mod playback;
mod policy;
mod reads;
mod replay;
mod runner;
mod schedule;
mod stop_rule;
pub(crate) mod strata;
mod summary;
mod trial;

pub use cluster::{Chunks, Cluster};
pub use content::Content;
#[doc(hidden)]
pub use reads::EndedGet;
pub(crate) use reads::{End, MOST_GETS_IN_FLIGHT};
pub use trial::{Departures, Length, Trial};

#[allow(deprecated)]
pub use crate::compat::{Outcome, measure};
