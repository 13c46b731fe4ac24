//! The data path between a user and the nodes. It decides nothing, and knows no controller.
//!
//! - [`Gateway`]: puts, gets and salvages. [`http`]: the object routes in front of it,
//!   and [`s3`]: the S3 API.
//! - [`Decisions`]: all that a gateway asks of whoever keeps the catalog.
//! - [`Label`]: what an object is to its owner, which only a key reveals if it is encrypted.
//! - [`Options`]: how a user asks for an object to be kept. [`Policy`]: what of that is stored.

mod access_keys;
mod admission;
mod bucket;
mod condition;
mod decisions;
mod error;
mod gateway;
mod get;
pub mod http;
mod label;
mod listing;
mod mixing;
mod name;
mod offload;
mod options;
mod policy;
mod put;
mod read;
pub mod s3;
mod salvage;
mod session;
mod speeds;
mod write;

pub use access_keys::{AccessKey, AccessKeyError, AccessKeys, ListedKey};
pub use bucket::Bucket;
pub use condition::{Condition, Versions};
pub use decisions::{Decisions, Lease, Source, Upload};
pub use error::{GatewayError, LabelError, PutError, ReadError, Stopped};
pub use gateway::Gateway;
pub use get::Download;
pub use label::{Decryptor, Index, Label, Part, Role};
pub use listing::{Listing, Page};
pub use mixing::Mixing;
pub use name::{Name, Space, UploadId, check_name, is_bucket_name};
pub use options::{BadOptions, Options};
pub use policy::{GivenRates, Policy};
pub use session::NodeSession;
pub use write::WriteOutcome;
