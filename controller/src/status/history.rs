//! What has happened: the entries of `/v1/events`, and the rows of a cluster's own trace.

use serde::{Deserialize, Serialize};

/// A page of the controller's recent history.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Events {
    /// The entries, oldest first.
    pub entries: Vec<Entry>,
    /// Where the next page starts.
    pub next: u64,
    /// How many of the entries asked for are no longer kept.
    pub missed: u64,
}

/// Something that happened to an object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// When, on the controller's clock.
    pub time: f64,
    /// The object's name.
    pub object: String,
    /// How many of its fragments were live afterwards.
    pub live: usize,
    /// What happened.
    #[serde(flatten)]
    pub event: Happening,
}

/// The kinds of [`Entry`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Happening {
    /// It entered the catalog, by a put or from the fragments that nodes reported.
    Stored,
    /// The number of its live fragments changed.
    Changed,
    /// It fell to its threshold, and a repair began.
    Triggered,
    /// One attempt at the repair ended, well or not.
    Attempted {
        /// Coded bytes received by newcomers that stored their fragment.
        payload_bytes: u64,
        /// Coded bytes received by newcomers that did not.
        wasted_bytes: u64,
        /// Newcomers that regenerated, if the attempt succeeded.
        regenerations: usize,
        /// Newcomers whose fragment came by reconstruction, if the attempt succeeded.
        reconstructions: usize,
    },
    /// The repair ended with all n fragments live.
    Restored,
    /// It fell below k fragments.
    Lost,
    /// It had been lost, and enough nodes returned.
    Recovered,
    /// It was deleted or overwritten.
    Removed,
}

/// One row of a cluster's own trace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TraceRow {
    /// When, in milliseconds that controllers with this catalog have been running. That is the unit
    /// in which a trace is read by default.
    pub time: f64,
    /// The node's peer id.
    pub node: String,
    /// What it did.
    pub event: TraceEvent,
}

/// What a node did.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TraceEvent {
    /// It arrived.
    Add,
    /// Its grace ran out.
    Remove,
}
