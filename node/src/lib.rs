//! The storage daemon: a store of fragments and an executor of repair steps.
//!
//! A node knows no strategy and no code. It joins the active controller, reports what it holds, runs the
//! steps that the controller orders, and serves data only to the peers that an order names.
//!
//! - [`Node`]: a running daemon, started from a [`Config`].
//! - A put or a get arrives in `streams.rs`, and `transfers.rs` serves it from `store/`. A repair's
//!   order arrives in `instructions.rs`, and `executor.rs` runs it.

mod config;
mod daemon;
mod discovery;
mod disk_queue;
mod epoch;
mod executor;
mod grants;
mod group_commit;
mod instructions;
mod join;
mod membership;
mod notices;
mod record;
#[cfg(test)]
mod sample;
mod scrub;
mod session;
mod store;
mod streams;
mod switchboard;
#[cfg(test)]
mod tests;
mod transfers;
mod watch;

pub use config::{Config, ControllerAddress};
pub use daemon::{Node, NodeError};
pub use instructions::MAX_JOBS;

/// What only planaria's other crates need. It is not offered to users, and may change.
#[doc(hidden)]
pub mod internal {
    pub use planaria_wire::internal::listen_address_for;
}
