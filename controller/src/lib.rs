//! The controller: it keeps the catalog, watches the nodes, chooses each object's threshold from
//! the model and orders repairs. Repair data never passes through it.
//!
//! - [`machine`]: all of its decisions, as a state machine with no socket, disk or clock.
//! - [`Controller`]: the daemon around that machine, started from a [`Config`]. It also stores and
//!   reads objects, and serves them over HTTP.
//! - [`Client`]: the other end of that HTTP gateway.
//! - [`Options`]: how an object is to be kept. [`Status`] and [`Events`]: what is happening.

mod catalog;
mod client;
mod gateway;
mod http;
pub mod machine;
mod options;
mod policy;
mod shell;
mod status;

pub use catalog::CatalogError;
pub use client::{Client, ClientError};
pub use gateway::{Download, GatewayError};
pub use options::{BadOptions, Options};
pub use shell::{Clock, Config, Controller, ControllerError, Handle, Pulse, Stopped};
pub use status::{
    Entry, Events, Happening, ModelStatus, NodeState, NodeStatus, ObjectState, ObjectStatus,
    RepairStatus, Status,
};
