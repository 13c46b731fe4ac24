//! What a controller tells of itself: the JSON of `/v1/status`, `/v1/objects` and `/v1/events`.

use std::collections::BTreeMap;
use std::fmt;

use planaria_scheme::Scheme;
use serde::{Deserialize, Serialize};

/// The whole cluster at one moment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// Every node that is live or suspect, and the last few that departed.
    pub nodes: Vec<NodeStatus>,
    /// Every object, by name. A summary has only the few that are nearest loss.
    pub objects: Vec<ObjectStatus>,
    /// Repairs since the controller started.
    pub repair: RepairStatus,
    /// The rates that the controller works with.
    pub model: ModelStatus,
    /// Objects that the catalog does not know, of which nodes hold fewer than k fragments.
    pub unclaimed: usize,
    /// The controller's clock, in seconds since it started.
    pub time: f64,
    /// The versions that are set aside. A summary has only the first few.
    #[serde(default)]
    pub quarantine: Vec<QuarantinedVersion>,
    /// Objects that are repaired but cannot be read, as a rule for want of their encryption key.
    #[serde(default)]
    pub locked: usize,
    /// Counts over all objects.
    #[serde(default)]
    pub totals: Totals,
    /// Moves since the controller started.
    #[serde(default)]
    pub moves: MoveStatus,
    /// With a catalog in PostgreSQL, the active controller and then the standbys.
    #[serde(default)]
    pub controllers: Vec<ControllerStatus>,
}

/// Counts over all objects.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Totals {
    /// How many objects there are.
    pub objects: usize,
    /// How many are in each state that any is in.
    pub states: BTreeMap<ObjectState, usize>,
    /// How many have each number of live fragments beyond k. All with fewer than k count under −1.
    pub margins: BTreeMap<isize, usize>,
    /// How many can lose each number of zones.
    pub can_lose_zones: BTreeMap<usize, usize>,
    /// How many versions are set aside.
    pub quarantined: usize,
}

/// The copying of single fragments, to drain nodes and to rebalance. None of it counts as repair.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MoveStatus {
    /// Moves whose copy took the place of the old file.
    pub finished: u64,
    /// Moves that were given up.
    pub failed: u64,
    /// Moves that are under way.
    pub in_flight: usize,
    /// Coded bytes that nodes received in either kind.
    pub bytes: u64,
}

/// One of the controllers that share a catalog.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ControllerStatus {
    /// Where the other controllers reach its HTTP API.
    pub address: String,
    /// Whether it is the one that decides.
    pub active: bool,
}

impl Totals {
    /// The totals of a status that lists everything.
    pub fn of(status: &Status) -> Self {
        let mut totals = Self {
            quarantined: status.quarantine.len(),
            ..Self::default()
        };
        for object in &status.objects {
            let margin = object.live as isize - object.k as isize;
            totals.add(1, object.state, margin, object.can_lose_zones);
        }
        totals
    }

    /// How many objects are in this state.
    pub fn count(&self, state: ObjectState) -> usize {
        self.states.get(&state).copied().unwrap_or(0)
    }

    pub(crate) fn add(&mut self, count: usize, state: ObjectState, margin: isize, zones: usize) {
        self.objects += count;
        *self.states.entry(state).or_default() += count;
        *self.margins.entry(margin.max(-1)).or_default() += count;
        *self.can_lose_zones.entry(zones).or_default() += count;
    }
}

/// A version that is set aside. It is not repaired, and can be brought back until its time is up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuarantinedVersion {
    /// Its id.
    pub id: String,
    /// The name that it was stored under.
    pub name: String,
    /// Its size in bytes.
    pub size: u64,
    /// Why it is set aside.
    pub reason: QuarantineReason,
    /// How many of its fragments can be read now.
    pub fragments: usize,
    /// The number of fragments that give it back.
    pub k: usize,
    /// For how much more of the controller's running time it is kept.
    pub seconds_left: f64,
}

/// Why a version is set aside. The catalog stores the number of the variant, so new ones go last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum QuarantineReason {
    /// Neither the catalog nor any node says that a name stood for it, as after a put that a crash
    /// cut short. It is listed by itself if a node that knows better returns.
    Unacknowledged,
    /// Its name has gone to another version or has been deleted, by a catalog that lacked one of them.
    Superseded,
    /// It belongs to a multipart upload that nobody completed or aborted in time.
    Abandoned,
    /// It may have been removed so long ago that the catalog no longer has a record of that. It is
    /// erased only on request, or once its name has gone to a newer version.
    Forgotten,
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
    /// How many more it holds that are damaged or cannot be read.
    #[serde(default)]
    pub damaged: usize,
    /// How many files it has renamed to `.stray`, for an operator to look at.
    #[serde(default)]
    pub strays: u32,
    /// Its room for more fragments in bytes, while it has a session.
    #[serde(default)]
    pub free: Option<u64>,
    /// Whether the controller can dial it at its address, while it has a session.
    #[serde(default)]
    pub reachable: Option<bool>,
    /// What is wrong with it, in words.
    #[serde(default)]
    pub problem: Option<String>,
    /// Its zone, if it has joined since the controller started.
    #[serde(default)]
    pub zone: Option<String>,
    /// About how many bytes its fragments take.
    #[serde(default)]
    pub used: u64,
    /// Whether it is being emptied or has been, and so gets no fragments.
    #[serde(default)]
    pub draining: bool,
    /// Whether that is done, so that it can be stopped.
    #[serde(default)]
    pub drained: bool,
}

/// Whether a node is there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum NodeState {
    /// It has a session, and can do its job.
    Live,
    /// It has no session and its grace has not run out, or it has one and cannot do its job.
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
    /// How many damaged fragments are kept beside the live ones, until they are replaced.
    #[serde(default)]
    pub damaged: usize,
    /// How many parts a multipart upload gave it. Its design, state and holders are then those of
    /// the part that is worst off.
    #[serde(default)]
    pub parts: usize,
    /// How many zones can be lost, whichever they are, with k live fragments left.
    #[serde(default)]
    pub can_lose_zones: usize,
}

/// What the controller is doing about an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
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
    /// The sum over all objects of r(τ) × coded size, under `continuing`, once λ and μ are known.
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
    /// How many objects the model expects to be lost in a year, once λ and μ are known.
    #[serde(default)]
    pub losses_per_year: Option<f64>,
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

impl fmt::Display for QuarantineReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unacknowledged => "nothing shows that its put was acknowledged",
            Self::Superseded => "its name has gone to another version, or has been deleted",
            Self::Abandoned => "its multipart upload was not completed in time",
            Self::Forgotten => "it may have been deleted long ago",
        })
    }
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
