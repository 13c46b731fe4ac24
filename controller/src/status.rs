//! What a controller tells of itself: the JSON of `/v1/status`, `/v1/objects` and `/v1/events`.

use std::fmt;

use planaria_scheme::Scheme;
use serde::{Deserialize, Serialize};

/// The whole cluster at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Every node that is live or suspect, and the last few that departed.
    pub nodes: Vec<NodeStatus>,
    /// Every object, by name.
    pub objects: Vec<ObjectStatus>,
    /// Repairs since the controller started.
    pub repair: RepairStatus,
    /// The rates that the controller works with.
    pub model: ModelStatus,
    /// Objects that the catalog does not know, of which nodes hold fewer than k fragments.
    pub unclaimed: usize,
    /// The controller's clock, in seconds since it started.
    pub time: f64,
}

/// One node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeStatus {
    /// Its libp2p peer id.
    pub id: String,
    /// Whether it is there.
    pub state: NodeState,
    /// Where other nodes dial it, if it has joined since the controller started.
    pub address: Option<String>,
    /// How many fragments it holds that count.
    pub fragments: usize,
}

/// Whether a node is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    /// It has a session.
    Live,
    /// It has none, and its grace has not run out.
    Suspect,
    /// Its fragments no longer count.
    Departed,
}

/// One object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ObjectStatus {
    /// Its name.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Its scheme.
    pub scheme: Scheme,
    /// The number of fragments when it is whole.
    pub n: usize,
    /// The number of fragments that give it back.
    pub k: usize,
    /// The number of helpers in a regeneration.
    pub d: usize,
    /// Its threshold now.
    pub tau: usize,
    /// How many of its fragments are on live nodes.
    pub live: usize,
    /// What the controller is doing about it.
    pub state: ObjectState,
    /// Why τ is what it is, in words.
    pub reason: String,
    /// Its size with padding.
    pub coded_bytes: u64,
    /// The id of this version, which names its fragment files.
    pub id: String,
    /// The id of the live node that holds each fragment, if one does.
    pub holders: Vec<Option<String>>,
}

/// What the controller is doing about an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ObjectState {
    /// All n fragments are live.
    Whole,
    /// Some are not, and no repair is due.
    Degraded,
    /// A repair has begun, and goes on until n are back.
    Repairing,
    /// A repair is due, and no node can take a fragment or too few can help.
    Waiting,
    /// Fewer than k fragments are left. It recovers if enough nodes return.
    Lost,
}

/// Repairs since the controller started.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RepairStatus {
    /// Repairs in which every newcomer stored its fragment.
    pub finished: u64,
    /// Repairs that were given up.
    pub failed: u64,
    /// Repairs that are moving data now.
    pub in_flight: usize,
    /// Coded bytes received by newcomers that stored their fragment.
    pub payload_bytes: u64,
    /// Coded bytes received by newcomers that did not.
    pub wasted_bytes: u64,
    /// All that the sockets of the controller and its nodes received, puts and gets included.
    pub wire_bytes: u64,
    /// Payload in bytes a second, over the time for which there have been objects.
    pub measured_rate: f64,
    /// The sum over all objects of r(τ) × coded size, under `continuing`, once λ is known.
    pub predicted_rate: Option<f64>,
}

/// The rates that the controller works with, per second.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelStatus {
    /// λ as given, or else as estimated once a node has departed.
    pub lambda: Option<f64>,
    /// μ as given, or else as estimated once a repair has ended.
    pub mu: Option<f64>,
    /// Departures since the controller started.
    pub departures: u64,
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

/// A page of the controller's recent history.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Events {
    /// The entries, oldest first.
    pub entries: Vec<Entry>,
    /// Where the next page starts.
    pub next: u64,
    /// How many of the entries asked for are no longer kept.
    pub missed: u64,
}

impl NodeState {
    pub(crate) const ALL: [Self; 3] = [Self::Live, Self::Suspect, Self::Departed];
}

impl ObjectState {
    pub(crate) const ALL: [Self; 5] = [
        Self::Whole,
        Self::Degraded,
        Self::Repairing,
        Self::Waiting,
        Self::Lost,
    ];
}

impl fmt::Display for NodeState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for ObjectState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
