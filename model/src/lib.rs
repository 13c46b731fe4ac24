//! What threshold repair costs and how long it keeps a file. Pure arithmetic: sizes are in files
//! and times in seconds. `docs/reference/model.md` gives the formulas and the sections of the
//! paper.
//!
//! - [`Rates`], [`Timing`] and [`Link`] make up the [`Conditions`] under which a design runs. Those
//!   give a [`Model`], in which nodes depart alone or in [`Bursts`].
//! - [`Model::predict`] gives a design's [`Prediction`]: its repair rate r(τ) and its [`Mttdl`].
//! - [`Model::choose_threshold`] finds τ*, and [`Thresholds`] is a user's choice of τ. A [`Mix`]
//!   lets chance choose between thresholds.
//! - [`Model::predict_periodic`] gives the same for repairs at fixed times, with no threshold.
//! - [`Model::plan`] searches every design within [`Limits`]. When none fits,
//!   [`Model::relaxations`] says which limit to move and how far.
//! - A [`Load`] of objects shares the links. [`Model::max_bytes`] is the most that they can keep.
//! - [`fragment_size`] and [`repair_cost`] give α and c(τ), which need no conditions, and
//!   [`excess_over_formula`] says where no code reaches them.
//! - [`Regimes`] holds the values of ρ at which Propositions 1 to 3 move τ*.
//! - [`units`] reads and writes rates, durations and sizes.
//!
//! ```
//! use planaria_model::{Conditions, Model, Rates, Timing};
//! use planaria_scheme::{Params, Scheme};
//!
//! let model = Model::from(Conditions::new(Rates::new(1e-4, 1.0)?, Timing::Fixed));
//! let choice = model.choose_threshold(Scheme::DMbr, Params::new(30, 20, 25)?, None, None)?;
//! assert_eq!(choice.prediction.design.tau(), 25);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod burst_cycle;
mod bursts;
mod capacity;
mod compat;
mod conditions;
mod cost;
mod cycle;
mod error;
mod harmonic;
mod link;
mod link_rates;
mod load;
mod margins;
mod mix;
mod mixed_plan;
mod model;
mod mttdl;
mod periodic;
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
pub use capacity::Family;
#[allow(deprecated)]
pub use compat::{choose_threshold, plan, predict, relaxations};
pub use conditions::{Conditions, Rates};
pub use cost::{excess_over_formula, fragment_size, repair_cost};
pub use cycle::ChainCounts;
pub use error::ModelError;
pub use harmonic::harmonic;
pub use link::Link;
pub use link_rates::LinkRates;
pub use load::Load;
pub use margins::Margins;
pub use mix::Mix;
pub use model::Model;
pub use mttdl::Mttdl;
pub use plan::{Limits, Plan};
pub use predict::Prediction;
pub use regimes::Regimes;
pub use relax::Relaxations;
pub use start_chances::StartChances;
pub use threshold::{Choice, Thresholds};
pub use timing::{Clocks, Timing};
