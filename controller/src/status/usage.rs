//! How full the store is.

use serde::{Deserialize, Serialize};

/// What users have stored, and what it takes on the nodes' disks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Usage {
    /// How many objects there are. Unfinished uploads and versions that are set aside are none.
    pub objects: usize,
    /// Their sizes, before encryption and coding.
    pub bytes: u64,
    /// The disk blocks that all fragment files take, on the nodes that report them. It is unknown
    /// if there are nodes and none of them does.
    pub disk_bytes: Option<u64>,
    /// How many nodes `disk_bytes` leaves out, because they are away or older than 0.3.
    pub unreported_nodes: usize,
    /// The room for more fragments, on the nodes that are live and not draining.
    pub free_bytes: u64,
    /// How many buckets there are.
    pub bucket_count: usize,
    /// The buckets, largest first. A summary has only the first few.
    pub buckets: Vec<BucketUsage>,
}

/// What one bucket holds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BucketUsage {
    /// Its name.
    pub name: String,
    /// How many objects it has.
    pub objects: usize,
    /// Their sizes, before encryption and coding.
    pub bytes: u64,
}
