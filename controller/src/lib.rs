//! The controller: it keeps the catalog, watches the nodes, chooses each object's threshold from
//! the model and orders repairs. Repair data never passes through it.
//!
//! - [`machine`]: all of its decisions, as a state machine with no socket, disk or clock.
//! - [`Controller`]: the daemon around that machine, started from a [`Config`]. It also runs a
//!   gateway, which stores and reads objects, and serves HTTP.
//! - [`FailoverController`]: one of several such daemons, which share a catalog in PostgreSQL.
//! - [`Client`]: the other end of that HTTP API.
//! - [`Options`]: how an object is to be kept. [`Status`] and [`Events`]: what is happening.

mod catalog;
mod client;
mod compat;
mod failover;
mod gateways;
mod http;
pub mod machine;
mod pem;
mod shell;
mod standalone;
mod status;
mod trust;

pub use catalog::{CatalogError, CatalogLocation, DatabaseUrl, copy_catalog};
pub use client::{Client, ClientError, check_health};
pub use failover::{Failover, FailoverController};
pub use http::{ObjectPage, TlsFiles};
pub use pem::TlsError;
pub use planaria_gateway::{
    AccessKey, AccessKeyError, AccessKeys, Bucket, Download, GatewayError, ListedKey, Stopped,
};
pub use planaria_protocol::{BadOptions, Options};
pub use shell::{Clock, Config, Controller, ControllerError, Handle, Pulse};
pub use status::{
    Basis, BucketUsage, ControllerStatus, Entry, Events, Happening, ModelStatus, MoveStatus,
    NodeState, NodeStatus, ObjectState, ObjectStatus, PackingStatus, PlacementStatus,
    QuarantineReason, QuarantinedVersion, RepairStatus, Route, Status, Stays, SurvivalPoint,
    Totals, TraceEvent, TraceRow, Usage,
};
pub use trust::Trust;

/// What only planaria's other crates need. It is not offered to users, and may change.
#[doc(hidden)]
pub mod internal {
    pub use planaria_wire::internal::listen_address_for;

    pub use crate::client::direct::DirectClient;
    pub use crate::standalone::GatewayDaemon;
}
