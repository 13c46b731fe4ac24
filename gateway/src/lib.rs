//! The data path between a user and the nodes. It decides nothing, and knows no controller.
//!
//! - [`Gateway`]: puts, gets and salvages. [`http`]: the object routes in front of it.
//! - [`Decisions`]: all that a gateway asks of whoever keeps the catalog.
//! - [`Options`]: how a user asks for an object to be kept. [`Policy`]: what of that is stored.

mod access_keys;
mod admission;
mod condition;
mod decisions;
mod error;
mod gateway;
mod get;
pub mod http;
mod mixing;
mod options;
mod policy;
mod put;
mod read;
mod salvage;
mod speeds;
mod write;

pub use access_keys::{AccessKey, AccessKeyError, AccessKeys, ListedKey};
pub use condition::{Condition, Versions};
pub use decisions::{Decisions, Lease, SessionEnd, Source, Upload};
pub use error::{GatewayError, PutError, ReadError, Stopped};
pub use gateway::{Gateway, check_name};
pub use get::Download;
pub use mixing::Mixing;
pub use options::{BadOptions, Options};
pub use policy::{GivenRates, Policy};
pub use write::WriteOutcome;
