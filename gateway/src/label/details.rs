//! The part of a label that matters only to S3 and to buckets.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Details {
    /// Content headers and user metadata, as they were sent.
    pub(crate) headers: Vec<(String, Vec<u8>)>,
    /// Without its quotes.
    pub(crate) etag: Option<String>,
    pub(crate) checksum: Option<Checksum>,
    /// For a bucket, the query parameters that apply to every put in it.
    pub(crate) options: Vec<(String, String)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Checksum {
    pub(crate) algorithm: Algorithm,
    /// Whether it is a checksum of the parts' checksums, and not of the content.
    pub(crate) composite: bool,
    /// It is empty in the record of an upload, which only says what kind to make.
    pub(crate) digest: Vec<u8>,
}

/// Fragments record the number of the variant, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Algorithm {
    Crc32,
    Crc32c,
    Crc64Nvme,
    Sha1,
    Sha256,
}
