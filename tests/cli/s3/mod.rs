//! The S3 API, through a client that signs for itself and so can send what no SDK would.

mod bodies;
pub(crate) mod client;
mod decode;
mod encryption;
mod fixtures;
mod multipart;
mod objects;
mod recovery;
mod signatures;
mod support;
