//! What a controller tells of itself: the JSON of `/v1/status`, `/v1/objects` and `/v1/events`.

mod history;
mod objects;
mod packing;
mod placement;
mod route;
mod usage;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

pub use self::history::{Entry, Events, Happening, TraceEvent, TraceRow};
pub use self::objects::{ObjectState, ObjectStatus, QuarantineReason, QuarantinedVersion};
pub use self::packing::PackingStatus;
pub use self::placement::{PlacementStatus, Stays, SurvivalPoint};
pub use self::route::Route;
pub use self::usage::{BucketUsage, Usage};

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
    /// Objects that the catalog does not know, of which nodes hold fewer than k fragments. A pack
    /// whose members are not known counts as one.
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
    /// How full the store is. A controller before 0.3 does not say.
    #[serde(default)]
    pub usage: Option<Usage>,
    /// Whether the controller has yet to hear what its nodes hold. Meanwhile requests wait or get 503,
    /// and this status may lack objects.
    #[serde(default)]
    pub catching_up: bool,
    /// How nodes are chosen for new fragments. A controller before 0.3 does not say.
    #[serde(default)]
    pub placement: Option<PlacementStatus>,
    /// The packs that small objects are in, and the merges that make them.
    #[serde(default)]
    pub packing: PackingStatus,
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
        Self::over(&status.objects, status.quarantine.len())
    }

    #[doc(hidden)]
    pub fn over(objects: &[ObjectStatus], quarantined: usize) -> Self {
        let mut totals = Self {
            quarantined,
            ..Self::default()
        };
        for object in objects {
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
    /// How other nodes reach it, while it has a session and some way does.
    #[serde(default)]
    pub route: Option<Route>,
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
    /// The disk blocks that its fragment files take, while it has a session. A node before 0.3 does
    /// not say.
    #[serde(default)]
    pub disk_bytes: Option<u64>,
    /// Whether its file system can make no more files, whatever bytes it has free.
    #[serde(default)]
    pub out_of_inodes: bool,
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
    /// So many of those came through a relay.
    #[serde(default)]
    pub relayed_bytes: u64,
    /// Coded bytes received by newcomers that did not store their fragment.
    pub wasted_bytes: u64,
    /// All that the sockets of the controller and its nodes received, puts and gets included.
    pub wire_bytes: u64,
    /// Payload in bytes a second, over the time for which there have been objects.
    pub measured_rate: f64,
    /// The sum of r(τ) × coded size, under `continuing`, over the objects whose λ and μ are known.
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
    /// How many objects the model expects to be lost in a year, of those whose λ and μ are known.
    #[serde(default)]
    pub losses_per_year: Option<f64>,
    /// What these figures rest on. A controller before 0.3 does not say.
    #[serde(default)]
    pub basis: Option<Basis>,
}

/// What the estimates of λ and μ rest on, and the predictions that are made from them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Basis {
    /// The departures that λ is estimated from, or none if the controller was given λ.
    pub departures: Option<usize>,
    /// The repairs that μ is estimated from, or none if the controller was given μ.
    pub repairs: Option<usize>,
    /// How many objects the predictions cover. Each part of an upload counts as one, and so does
    /// each bucket's record.
    pub predicted_objects: usize,
    /// How many they leave out, as a rule because no repair of objects of their size has been timed.
    pub unpredicted_objects: usize,
    /// Whether they use an estimate from so few departures or repairs that the controller would not
    /// choose a threshold by it. The losses may then be wrong by many orders of magnitude.
    pub provisional: bool,
}

impl NodeState {
    pub(crate) const ALL: [Self; 3] = [Self::Live, Self::Suspect, Self::Departed];
}

impl fmt::Display for NodeState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
