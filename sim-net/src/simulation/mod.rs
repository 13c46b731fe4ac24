//! A cluster with no sockets, disks or threads, around the controller's real state machine.
//!
//! Everything that happens is a step on one agenda, so a run can be repeated. A `World` adds what
//! fragments hold and what can go wrong. The simulated back end runs in the [`Counted`] one. The
//! tests have another, with real bytes and every fault.

mod agenda;
mod cluster;
mod counted;
mod node;
mod put;
mod session;
mod shell;
#[cfg(test)]
mod tests;

pub(crate) use self::cluster::{Cluster, Number};
pub(crate) use self::counted::{Counted, pull_sizes};
