//! Peer-to-peer storage that repairs itself at the lowest cost a model can find, and measures it.
//!
//! [`predict()`], [`plan()`], [`experiment()`], [`encode()`], [`decode()`] and [`mend()`] each do
//! the work of the command of that name, and a [`Client`] talks to a running cluster.
//!
//! ```no_run
#![doc = include_str!("../examples/plan_and_measure.rs")]
//! ```
//!
//! - Options are the command's flags, with the same defaults, and messages name them as flags.
//!   Times are in seconds, rates are per second and sizes are in bytes. [`units`] reads `1/30d`.
//! - A result serializes to what `--json` prints. One that has a table displays as that table.
//! - A [`Policy`] of your own can decide when an experiment repairs, and on which nodes.
//! - Nothing here prints or handles signals. A [`Monitor`] hears of progress, and can cancel.
//! - Every call blocks. From async code, make it inside `spawn_blocking`.
//! - Build with `--release`: coding and replays are many times slower without it.

mod client;
mod destination;
mod error;
mod experiment;
mod losses;
mod monitor;
mod offline;
mod options;
mod plan;
mod predict;
mod replays;
mod rows;
mod runtime;
mod shared_links;
mod stays;
mod text;

pub use planaria_coding::{FragmentIndex, ObjectId};
pub use planaria_controller::machine::{
    Decision, NodeView, ObjectView, PlacementRule, Policy, PolicyError, PolicyFailure,
};
pub use planaria_controller::{ClientError, ObjectPage, ObjectStatus, Status};
pub use planaria_model::{LinkRates, Mttdl, StartChances, Thresholds, Timing, units};
pub use planaria_protocol::{NodeId, Options as PutOptions, Transport};
pub use planaria_report::experiment::{Cycle, LearnedStays, Reads, Results, Run, Sampling};
pub use planaria_report::trace::{Figures, TraceFacts, TraceRecord};
pub use planaria_scheme::Scheme;
pub use planaria_sim_net::churn::Churn;
pub use planaria_sim_net::trace::{Area, DateOrder, TraceColumns, TraceRange, TraceUnit};

pub use client::{Client, ClientOptions, ListOptions};
pub use error::Error;
pub use experiment::{Backend, ExperimentOptions, Measurements, experiment};
pub use monitor::{Event, Monitor, Unit};
pub use offline::decode::{DecodeOptions, Decoded, decode};
pub use offline::encode::{EncodeOptions, Encoded, encode};
pub use offline::mend::{MendOptions, Mended, mend};
pub use offline::survey::{FolderOptions, Skipped};
pub use options::{MixOptions, ModelOptions, ReplayOptions, Schemes, TraceOptions};
pub use plan::{Check, Plan, PlanOptions, plan};
pub use predict::{Optimum, PredictOptions, Predictions, predict};
pub use rows::Row;

/// What the command line needs besides. It is not offered to users, and may change in any version.
#[doc(hidden)]
pub mod internal {
    pub use crate::client::options::{DEFAULT_URL, api_token, default_folder};
    pub use crate::client::request;
    pub use crate::destination::{Destination, is_stdout, is_taken};
    pub use crate::error::bad_arguments;
    pub use crate::experiment::Setup;
    pub use crate::experiment::sweep::{Sweep, seed_or_random};
    pub use crate::offline::encode::open_input;
    pub use crate::options::periodic::parse_repair_period;
    pub use crate::options::{count, refusal_of_flags, refuse_if};
    pub use crate::runtime::{cores, new_runtime, raise_open_files};
    pub use crate::stays::read_stays;
    pub use crate::text::{hang, plural, table};
}
