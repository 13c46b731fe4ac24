//! What is kept of a trace, and how a report shows it.
//!
//! This is a stored format: add fields, each with a default, and never rename or remove one.

mod figures;
mod record;
mod saved;

pub(crate) use figures::sections;
pub use record::{Comparison, Figures, TraceFacts, TraceRecord};
pub use saved::Experiment;
