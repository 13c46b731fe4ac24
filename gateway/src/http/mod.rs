//! The routes of objects and buckets, and what all routes of the HTTP API share: conditions, and errors as JSON.

mod buckets;
mod checksum;
pub(crate) mod download;
mod objects;
mod preconditions;
pub(crate) mod range;
mod refusal;
mod request;

pub use buckets::{BucketListing, bucket_routes};
pub use objects::routes;
pub use preconditions::without_validators;
pub use refusal::{Problem, Refusal, errors_as_json};
pub use request::{NoBody, NoQuery};
