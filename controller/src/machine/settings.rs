//! What the state machine is told at start.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use planaria_protocol::{Heartbeat, Keyring, Options};

use super::policy::Supervisor;
use super::state::catch_up::Past;

/// The state machine's settings. Start from the default and change what differs.
#[non_exhaustive]
pub struct Settings {
    /// How to keep an object, where its put does not say.
    pub defaults: Options,
    /// For how many seconds a node may be away before its fragments stop counting.
    pub grace: f64,
    /// How soon silence ends a session. The machine's other waits are multiples of it.
    pub heartbeat: Heartbeat,
    /// The seconds that those waits are multiples of instead, where the machine's clock is not the
    /// one that sessions are timed by.
    pub wait_unit: Option<f64>,
    /// Whether λ, μ and bursts are estimated. That is wasted work where every put gives its rates.
    /// How long nodes stay is learned in any case, but a restart forgets it without this.
    pub learns: bool,
    /// The most repairs that move data at once.
    pub max_repairs: usize,
    /// The most repairs that one node takes part in at once.
    pub max_repairs_per_node: usize,
    /// Object ids and the coefficients of repairs follow from this. It must differ at each start
    /// with the same catalog, as the default does.
    pub seed: [u8; 32],
    /// Signs the ids of the objects that this controller stores. It must be the same at each
    /// start, and unknown to nodes. The daemon derives it from its key.
    pub mark: [u8; 32],
    /// Holds repairs back as a timing of the model asks. A deployed controller has none.
    pub delay: Option<Box<dyn RepairDelay>>,
    /// For how many seconds of the controller's running time a version stays set aside.
    pub quarantine: f64,
    /// The lowest mean time to the first loss of any object, in seconds. With none it is 100 years,
    /// and does not bind objects whose own floor is lower than that.
    pub store_floor: Option<f64>,
    /// How nodes are chosen for new fragments.
    pub placement: PlacementRule,
    /// The keys that encrypt objects. The machine needs them only to read names.
    pub keys: Option<Keyring>,
    /// For how many seconds a multipart upload may get no part before it is set aside.
    pub upload_expiry: f64,
    /// How many bytes a second are moved to even out zones and fill levels, if any are.
    pub rebalance: Option<f64>,
    /// For how many seconds a small object may wait to be merged into a pack. With none, nothing is
    /// packed or rewritten, and the packs that exist still work.
    pub pack_after: Option<f64>,
    /// How many of the latest removed versions are remembered.
    pub max_tombstones: usize,
    /// Whether the controller relays for nodes that cannot dial each other.
    pub relays: bool,
    /// Whether plans that take long are left to the shell, to make on another thread.
    pub plans_apart: bool,
    /// Whether the machine goes on while records are written, and is told when they are safe.
    #[doc(hidden)]
    pub commits_apart: bool,
    /// Whether nodes may hold objects of this cluster that the catalog lacks.
    #[doc(hidden)]
    pub past: Past,
    /// How work on many objects is cut up, so that requests are answered in between.
    #[doc(hidden)]
    pub slices: Slices,
    /// An experiment's policy, which comes before the thresholds and after the placement rule.
    #[doc(hidden)]
    pub policy: Option<Arc<Supervisor>>,
}

/// So many objects are looked at in one step, with a pause of so many seconds before the next.
#[derive(Clone, Copy)]
pub struct Slices {
    /// This must be 1 or more.
    pub objects: usize,
    /// This must be above 0, unless one slice takes any number of objects.
    pub pause: f64,
}

impl Slices {
    /// All in one step, for a clock on which deciding takes no time.
    const WHOLE: Self = Self {
        objects: usize::MAX,
        pause: 0.0,
    };
    /// A few milliseconds of deciding, and a few tens for the catalog to write.
    pub(crate) const REAL_TIME: Self = Self {
        objects: 256,
        pause: 0.001,
    };
}

/// How nodes are chosen for new fragments, among those that are equally healthy and have room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlacementRule {
    /// The longest present of four drawn at random. Where stays are heavy-tailed, those stay longest.
    Age,
    /// At random.
    Random,
    /// By a hash of node and object. In repairs that favours nodes that have just arrived.
    Hash,
    /// Of eight drawn at random, the one that is expected to stay longest, by the stays that the
    /// controller has seen. While those are too few or look exponential, any of the eight.
    #[default]
    Lifetime,
}

impl PlacementRule {
    fn name(self) -> &'static str {
        match self {
            Self::Age => "age",
            Self::Random => "random",
            Self::Hash => "hash",
            Self::Lifetime => "lifetime",
        }
    }
}

impl fmt::Display for PlacementRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for PlacementRule {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut rules = [Self::Lifetime, Self::Age, Self::Random, Self::Hash].into_iter();
        rules
            .find(|rule| rule.name().eq_ignore_ascii_case(name))
            .ok_or("choose from lifetime, age, random, hash")
    }
}

/// An experiment's repair clocks. They say how long a repair waits, and never what it repairs.
pub trait RepairDelay: Send {
    /// Whether each missing fragment has a clock of its own. If not, one serves the whole repair.
    fn per_fragment(&self) -> bool;

    /// How many seconds a new clock for this object runs before it rings.
    fn draw(&mut self, object: &str) -> f64;
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            defaults: Options::default(),
            grace: 10.0,
            heartbeat: Heartbeat::default(),
            wait_unit: None,
            learns: true,
            max_repairs: 64,
            max_repairs_per_node: 8,
            seed: rand::random(),
            mark: [0; 32],
            delay: None,
            quarantine: 7.0 * 24.0 * 3600.0,
            store_floor: None,
            keys: None,
            upload_expiry: 7.0 * 86_400.0,
            placement: PlacementRule::default(),
            rebalance: None,
            pack_after: None,
            max_tombstones: 1_000_000,
            relays: true,
            plans_apart: false,
            commits_apart: false,
            past: Past::None,
            slices: Slices::WHOLE,
            policy: None,
        }
    }
}

impl Settings {
    /// The same for another start, with a new seed. An experiment's clocks are left out.
    pub(crate) fn for_next_start(&self) -> Self {
        Self {
            defaults: self.defaults.clone(),
            keys: self.keys.clone(),
            seed: rand::random(),
            delay: None,
            policy: self.policy.clone(),
            ..*self
        }
    }

    /// The policy that the controller was given, unless it has failed.
    pub(super) fn policy(&self) -> Option<&Supervisor> {
        self.policy.as_deref().filter(|it| !it.has_failed())
    }

    pub(super) fn silence(&self) -> f64 {
        (self.wait_unit).unwrap_or(self.heartbeat.silence.as_secs_f64())
    }

    /// The grace of an object that one more departure would lose. It is not zero, because nodes
    /// that are being shut down together pass through that state, and a repair then is waste.
    pub(super) fn grace_at_risk(&self) -> f64 {
        self.grace.min(self.silence() * 0.6)
    }

    /// How long to wait for more nodes when some are coming back, from a restart or a partition.
    pub(super) fn return_time(&self) -> f64 {
        self.silence() * 2.0
    }

    /// How long a repair may move no byte. It doubles with each failure, in case the object is
    /// just slow to set up or to sync.
    pub(super) fn stall_time(&self, failures: u32) -> f64 {
        self.silence() * 4.0 * f64::from(1 << failures.min(5))
    }

    /// How long a job may run before its helpers' speeds are measured.
    pub(super) fn lag_time(&self) -> f64 {
        self.silence() / 2.0
    }

    /// How long a measured speed is believed.
    pub(super) fn speed_memory(&self) -> f64 {
        self.silence() * 60.0
    }

    /// How long a lost session, or a second process with a node's key, is held against that node.
    pub(super) fn fault_memory(&self) -> f64 {
        self.silence() * 12.0
    }

    /// How long an answer waits for nodes to mark their fragments as listed, or to keep a note.
    pub(super) fn marking_time(&self) -> f64 {
        self.silence().min(5.0)
    }

    /// How long a new node must have stayed before rebalancing gives it fragments.
    pub(super) fn settling_time(&self) -> f64 {
        self.silence() * 12.0
    }

    /// How long to wait for the last reports of a cancelled repair.
    pub(super) fn wind_down_time(&self) -> f64 {
        self.silence()
    }

    /// The pause before the next attempt. One failure is usually a departure, and earns none.
    pub(super) fn backoff(&self, failures: u32) -> f64 {
        match failures {
            0 | 1 => 0.0,
            _ => self.silence() / 100.0 * f64::from(1 << failures.min(10)),
        }
    }

    /// Bytes that follow from the seed, a subject and a count. Unlike draws from one generator,
    /// they do not depend on the order in which concurrent repairs happen to end.
    pub(super) fn derive<const N: usize>(&self, subject: &[u8], count: u64) -> [u8; N] {
        let mut hasher = blake3::Hasher::new_keyed(&self.seed);
        hasher.update(subject).update(&count.to_le_bytes());
        let mut bytes = [0; N];
        hasher.finalize_xof().fill(&mut bytes);
        bytes
    }
}
