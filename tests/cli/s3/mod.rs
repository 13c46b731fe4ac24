//! The S3 API, through a client that signs for itself and so can send what no SDK would.

mod bodies;
pub(crate) mod client;
mod decode;
mod encryption;
mod fixtures;
mod hosts;
mod multipart;
mod objects;
mod ordinary;
mod pack_fixtures;
mod packs;
mod recovery;
mod signatures;
mod support;
mod visibility;
mod waits;
