//! The controller's decisions, as a state machine with no socket, disk or clock. Users are offered
//! its [`Settings`]. The machine itself is in the module `internal`, which is for this project's other
//! crates and may change.
//!
//! Events and the time go in (`events.rs`), as do a gateway's requests (`requests.rs`), and actions
//! come out. The daemon is a thin shell around it, and a simulation can drive it through years of
//! churn in a second. Times are seconds on any clock that starts at zero or later and never goes back.
//!
//! `state/` has the types that hold what the controller knows, and `rules/` what it does about it.
//! `policy/` has the two decisions that a user may take over.
//! A put goes through the rules `puts`, `review`, `versions` and `marks`; a get through `answers` and
//! `sources`; and a repair through `sessions`, `review`, `schedule`, `launch`, `planner` and `jobs`.
//! A merge goes through `candidates`, `merges`, `batches`, `packs` and `copies`, and the delete of a
//! packed object through `versions`, `copies` and `notes`.

mod events;
mod intercept;
mod messages;
mod policy;
mod record;
mod requests;
mod rules;
mod settings;
mod snapshot;
mod state;
mod status;

pub use self::messages::{PlanRequest, QuarantineError, Salvage, SalvageEnd};
pub use self::policy::{Decision, NodeView, ObjectView, Policy, PolicyError, PolicyFailure};
pub use self::record::Placement;
pub use self::settings::{PlacementRule, RepairDelay, Settings};
pub use self::state::evidence::Evidence;
pub use self::state::history::ChurnEvent;
pub(crate) use self::state::thresholds::Forecast;
pub use self::state::wear::Wear;
pub use crate::compat::*;

#[doc(hidden)]
pub mod internal {
    pub use super::intercept::HeldBack;
    pub use super::messages::{
        Action, BegunPack, Event, Greeting, MergeEnd, Opened, Removal, WrittenPack,
    };
    pub use super::policy::{Periodic, Supervisor};
    pub use super::record::{Note, Record};
    pub use super::settings::Slices;
    pub use super::snapshot::Snapshot;
    pub use super::state::Machine;
    pub use super::state::catch_up::Past;
}
