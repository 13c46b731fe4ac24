//! The part of a label that matters only to S3 and to buckets.

#![allow(missing_docs, reason = "the names are S3's own")]

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    /// Content headers and user metadata, as they were sent.
    pub headers: Vec<(String, Vec<u8>)>,
    /// Without its quotes.
    pub etag: Option<String>,
    pub checksum: Option<Checksum>,
    /// For a bucket, the query parameters that apply to every put in it.
    pub options: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checksum {
    pub algorithm: Algorithm,
    /// Whether it is a checksum of the parts' checksums, and not of the content.
    pub composite: bool,
    /// It is empty in the record of an upload, which only says what kind to make.
    pub digest: Vec<u8>,
}

/// Fragments record the number of the variant, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}
