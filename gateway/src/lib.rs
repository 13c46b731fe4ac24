//! The data path between a user and the nodes. It decides nothing, and asks the controller for that.
//!
//! - [`Gateway`]: puts, gets and salvages. [`http`]: the object routes in front of it,
//!   and [`s3`]: the S3 API.
//! - A put is in `put/`, which feeds the nodes through `write.rs`. A get is in `get.rs`, which
//!   takes its stripes from `read/`. `controller.rs` has all that they ask of the controller,
//!   and `attachment/` carries that to a controller in another process.
//! - `pack/` stores small puts together, and carries out merges.

mod access_keys;
mod admission;
mod attachment;
mod bucket;
mod compat;
mod controller;
mod error;
mod forwarder;
mod gateway;
mod get;
pub mod http;
mod name;
mod offload;
mod pack;
mod put;
mod read;
pub mod s3;
mod salvage;
mod session;
mod speeds;
mod write;

pub use access_keys::{AccessKey, AccessKeyError, AccessKeys, ListedKey};
pub use bucket::Bucket;
pub use compat::*;
pub use error::{GatewayError, ReadError, Stopped};
pub use gateway::Gateway;
pub use get::Download;
pub use name::check_name;
pub use session::NodeSession;
pub use write::WriteOutcome;

/// What only planaria's other crates need. It is not offered to users, and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::attachment::api::serve as serve_api;
    pub use crate::attachment::{AttachError, Attachment, Detached, Target, Terms};
    pub use crate::controller::{Answer, RequestSender, TransferLease};
    pub use crate::pack::Merged;
    pub use crate::s3::door::routes as s3_routes;
    pub use crate::s3::metrics::Metrics as S3Metrics;
}
