//! The object routes, and what all routes of the HTTP API share: conditions, and errors as JSON.

mod checksum;
pub(crate) mod download;
mod objects;
mod preconditions;
pub(crate) mod range;
mod refusal;
mod request;

pub use objects::routes;
pub use preconditions::without_validators;
pub use refusal::{Problem, Refusal, errors_as_json};
pub use request::NoQuery;
