//! What is kept of a trace, and how a report shows it.
//!
//! This is a stored format: add fields, each with a default, and never rename or remove one.

mod area;
mod evidence;
mod figures;
mod record;

pub use area::AreaRecord;
#[doc(hidden)]
pub use evidence::{qualified, refutes};
pub(crate) use figures::sections;
pub use record::{Comparison, Figures, TraceFacts, TraceRecord};

#[allow(deprecated)]
pub use crate::compat::experiment::Experiment;
