//! The S3 API. `s3s` does routing, XML and signatures, and docs/reference/s3.md says what is
//! supported.
//!
//! `door` takes a request through its steps. `signature` finds who sent it, and `hosts` whether its
//! host names a bucket. `sent` sets aside what `s3s` would parse too strictly. `access` and
//! `supported` decide whether it may run, and `operations` hands it to the module for its subject.
//! `answer` completes the answer, `early` sends its start if the work is long, and `record` counts it.

mod access;
mod answer;
mod body;
mod buckets;
mod checksum;
mod chunks;
mod complete;
mod conditions;
mod copy;
mod delete;
pub(crate) mod door;
mod early;
mod error;
mod hashing;
mod headers;
mod hosts;
mod list;
pub(crate) mod metrics;
mod operations;
mod read;
mod record;
mod refusals;
mod sent;
mod settings;
mod signature;
mod store;
mod supported;
mod uploads;
mod write;

#[allow(deprecated)]
pub use crate::compat::s3::routes;
