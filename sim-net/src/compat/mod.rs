//! What releases 0.1 and 0.2 offered and nothing here uses any more. Each item is re-exported at
//! its released path.

#![allow(deprecated)]

mod harness;
#[deprecated(note = "use the command `planaria paper`")]
#[doc(hidden)]
pub mod paper;
mod replay;
mod scratch;
mod trace;

pub use harness::{Outcome, measure};
pub use planaria_report::results;
pub use replay::{Replay, Replayed, replay};
pub use scratch::scratch_beside;

#[deprecated(note = "use `planaria_report`")]
#[doc(hidden)]
pub mod report {
    pub use planaria_report::{Page, SaveError, check_destination, of_model, of_results};
}

#[deprecated(note = "use `planaria_report::statistics`")]
#[doc(hidden)]
pub mod statistics {
    pub use planaria_report::statistics::Estimate;
}
