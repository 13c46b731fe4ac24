//! The storage daemon: a store of fragments and an executor of repair steps.
//!
//! A node knows no strategy and no code. It joins the active controller, reports what it holds, runs the
//! steps that the controller orders, and serves data only to the peers that an order names.
//!
//! - [`Node`]: a running daemon, started from a [`Config`].

mod config;
mod daemon;
mod disk_queue;
mod epoch;
mod executor;
mod gateway;
mod group_commit;
mod instructions;
mod join;
mod notices;
#[cfg(test)]
mod sample;
mod scrub;
mod session;
mod store;
mod streams;
mod switchboard;
#[cfg(test)]
mod tests;
mod watch;

pub use config::{Config, ControllerAddress};
pub use daemon::{Node, NodeError};
pub use instructions::MAX_JOBS;
