//! What threshold repair costs and how long it keeps a file. Pure arithmetic: sizes are in files
//! and times in seconds. `docs/model.md` gives the formulas and the sections of the paper.
//!
//! - [`Rates`], [`Timing`] and [`Link`] make up the [`Conditions`] under which a design runs.
//! - [`predict`] gives a design's [`Prediction`]: its repair rate r(τ) and its [`Mttdl`].
//! - [`choose_threshold`] finds τ*, and [`Thresholds`] is a user's choice of τ.
//! - [`fragment_size`] and [`repair_cost`] give α and c(τ), which need no conditions, and
//!   [`excess_over_formula`] says where no code reaches them.
//! - [`Regimes`] holds the values of ρ at which Propositions 1 to 3 move τ*.
//! - [`plan`] searches every design within [`Limits`]; when none fits, [`relaxations`] says which
//!   limit to move and how far.
//! - A [`Model`] answers the same questions when nodes depart in [`Bursts`], and prices a [`Mix`]
//!   of thresholds.
//! - [`units`] reads and writes rates, durations and sizes.
//!
//! ```
//! use planaria_model::{Conditions, Rates, Timing, choose_threshold};
//! use planaria_scheme::{Params, Scheme};
//!
//! let conditions = Conditions::new(Rates::new(1e-4, 1.0)?, Timing::Fixed);
//! let choice = choose_threshold(Scheme::DMbr, Params::new(30, 20, 25)?, None, &conditions, None)?;
//! assert_eq!(choice.prediction.design.tau(), 25);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod burst_cycle;
mod bursts;
mod conditions;
mod cost;
mod cycle;
mod error;
mod harmonic;
mod link;
mod mix;
mod mixed_plan;
mod model;
mod mttdl;
mod plan;
mod predict;
mod regimes;
mod relax;
mod start_chances;
mod threshold;
mod timing;
pub mod units;
mod wide;

pub use bursts::Bursts;
pub use conditions::{Conditions, Rates};
pub use cost::{excess_over_formula, fragment_size, repair_cost};
pub use cycle::ChainCounts;
pub use error::ModelError;
pub use harmonic::harmonic;
pub use link::Link;
pub use mix::Mix;
pub use model::Model;
pub use mttdl::Mttdl;
pub use plan::{Limits, Plan, plan};
pub use predict::{Prediction, predict};
pub use regimes::Regimes;
pub use relax::{Relaxations, relaxations};
pub use start_chances::StartChances;
pub use threshold::{Choice, Thresholds, choose_threshold};
pub use timing::{Clocks, Timing};
