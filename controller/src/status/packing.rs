//! The status of packs, and of the merges that make them.

use serde::{Deserialize, Serialize};

/// How small objects are packed. None of the bytes of merges count as repair.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PackingStatus {
    /// How many packs there are.
    pub packs: usize,
    /// How many objects are in them.
    pub objects: usize,
    /// About how many bytes of those packs are no longer needed, before coding.
    pub garbage_bytes: u64,
    /// Objects and packs that are still to be looked at for a merge.
    pub waiting: usize,
    /// Merges that are under way.
    pub in_flight: usize,
    /// Merges whose pack has taken the place of what it was made of, since the controller started.
    pub merges: u64,
    /// Merges that were given up.
    pub merges_failed: u64,
    /// Coded bytes that merges of either kind have read from nodes.
    pub read_bytes: u64,
    /// Coded bytes that they have written to nodes.
    pub written_bytes: u64,
}
