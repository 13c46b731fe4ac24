//! The controller's decisions, as a state machine with no socket, disk or clock.
//!
//! [`Event`]s and the time go in, and [`Action`]s come out. The daemon is a thin shell around it,
//! and a simulation can drive it through years of churn in a second. Times are seconds on any
//! clock that starts at zero or later and never goes back.

mod claims;
mod evidence;
mod holdings;
mod jobs;
mod launch;
mod marks;
mod members;
mod names;
mod object;
mod record;
mod report;
mod review;
mod settings;
mod thresholds;
mod timers;
mod uploads;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use planaria_coding::ObjectId;
pub use planaria_gateway::{PutError, Source, Upload};
use planaria_wire::message::{Command, Holding, JobId, Report};
use planaria_wire::{Contact, NodeId};

use self::claims::Spare;
pub use self::evidence::Evidence;
use self::jobs::Job;
use self::members::Member;
use self::object::Object;
pub use self::record::{Change, Placement, Snapshot};
pub use self::settings::{RepairDelay, Settings};
use self::thresholds::Classes;
use self::timers::{Timer, Timers};
use self::uploads::Write;
use crate::{BadOptions, Entry, Happening, RepairStatus};

/// Something that the controller has learned.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// A node has started a session. Any earlier session of that node is over.
    Joined {
        /// The node.
        contact: Contact,
        /// All that it holds.
        inventory: Vec<Holding>,
        /// Its room for more, in bytes.
        free: u64,
    },
    /// A node's session has closed or fallen silent.
    Disconnected(NodeId),
    /// A node has said something.
    Report(NodeId, Report),
    /// The controller itself was paused or cut off, so the silence of nodes proves nothing.
    Interrupted,
    /// For this many seconds, a node that goes away will not be coming back.
    GraceWaived(f64),
    /// Time has passed.
    Tick,
}

/// Something for the shell to do. All [`Action::Record`]s of a batch must be on disk before
/// anything else in it is done.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Action {
    /// Write this to the catalog.
    Record(Change),
    /// Send this to a node.
    Send(NodeId, Command),
    /// Answer the put of this object.
    Answer(ObjectId, Result<(), PutError>),
    /// Add this to the history.
    Note(Entry),
}

/// The controller's state.
pub struct Machine {
    settings: Settings,
    now: f64,
    actions: Vec<Action>,
    timers: Timers,

    members: BTreeMap<NodeId, Member>,
    connected: usize,
    departed: VecDeque<NodeId>,
    /// Until then, nobody is declared departed: the controller has only just come back.
    amnesty_until: f64,
    /// Until then, a node that goes away gets no grace.
    waiver_until: f64,

    objects: HashMap<ObjectId, Object>,
    names: BTreeMap<String, ObjectId>,
    /// Versions that the catalog did not know and that have too few fragments to publish.
    found: BTreeSet<(String, ObjectId)>,
    spares: BTreeMap<ObjectId, Vec<Spare>>,
    /// Versions whose fragments may be deleted. A put's version stands here until it is published,
    /// so that a put that never finishes is cleaned up even after a crash.
    tombstones: HashSet<ObjectId>,
    /// For each put under way, its nodes.
    uploads: BTreeMap<ObjectId, BTreeMap<NodeId, Write>>,
    puts: u64,
    last_version: u64,

    evidence: Evidence,
    evidence_unsaved: bool,
    classes: Classes,

    // Sets of objects, kept so that no event has to look at the whole catalog.
    to_review: BTreeSet<ObjectId>,
    unsaved: BTreeSet<ObjectId>,
    degraded: BTreeSet<ObjectId>,
    waiting: BTreeSet<ObjectId>,
    /// Repairs that are due, by how many more departures their object can bear.
    ready: BTreeSet<(usize, ObjectId)>,
    may_launch: bool,
    jobs: HashMap<JobId, Job>,

    totals: RepairStatus,
    departures: u64,
    /// For how long there has been something to repair.
    storing_time: f64,
}

impl Machine {
    /// A controller that starts at `now` with this catalog.
    pub fn new(settings: Settings, snapshot: Snapshot, now: f64) -> Result<Self, BadOptions> {
        settings.defaults.check()?;
        let mut machine = Self {
            classes: Classes::new(settings.defaults.rates()?),
            settings,
            now,
            actions: Vec::new(),
            timers: Timers::default(),
            members: BTreeMap::new(),
            connected: 0,
            departed: VecDeque::new(),
            amnesty_until: 0.0,
            waiver_until: 0.0,
            objects: HashMap::new(),
            names: BTreeMap::new(),
            found: BTreeSet::new(),
            spares: BTreeMap::new(),
            tombstones: HashSet::new(),
            uploads: BTreeMap::new(),
            puts: 0,
            last_version: 0,
            evidence: Evidence::default(),
            evidence_unsaved: false,
            to_review: BTreeSet::new(),
            unsaved: BTreeSet::new(),
            degraded: BTreeSet::new(),
            waiting: BTreeSet::new(),
            ready: BTreeSet::new(),
            may_launch: false,
            jobs: HashMap::new(),
            totals: RepairStatus::default(),
            departures: 0,
            storing_time: 0.0,
        };
        machine.restore(snapshot);
        machine.settle();
        Ok(machine)
    }

    /// Takes in one event.
    pub fn handle(&mut self, now: f64, event: Event) {
        self.at(now, |machine| match event {
            Event::Joined {
                contact,
                inventory,
                free,
            } => machine.join(contact, &inventory, free),
            Event::Disconnected(node) => machine.disconnect(node),
            Event::Report(node, report) => machine.hear(node, report),
            Event::Interrupted => machine.grant_amnesty(),
            Event::GraceWaived(seconds) => machine.waiver_until = machine.now + seconds,
            Event::Tick => machine.reconsider_thresholds(),
        });
    }

    /// All that has been decided since the last call.
    pub fn take_actions(&mut self) -> Vec<Action> {
        self.save_placements();
        self.save_evidence();
        std::mem::take(&mut self.actions)
    }

    /// When the machine next wants an [`Event::Tick`].
    pub fn next_deadline(&self) -> Option<f64> {
        self.timers.next()
    }

    /// How many nodes have a session.
    pub fn connected(&self) -> usize {
        self.connected
    }

    /// How many repairs are moving data.
    pub fn repairs_in_flight(&self) -> usize {
        self.jobs.len()
    }

    /// Every way in goes through here: time moves on, something changes, and all that follows from
    /// either is decided.
    fn at<T>(&mut self, now: f64, change: impl FnOnce(&mut Self) -> T) -> T {
        let elapsed = (now - self.now).max(0.0);
        self.now = self.now.max(now);
        self.evidence.watch(self.connected as f64 * elapsed);
        if !self.names.is_empty() {
            self.storing_time += elapsed;
        }
        let result = change(self);
        self.settle();
        result
    }

    fn settle(&mut self) {
        loop {
            if let Some(timer) = self.timers.pop_due(self.now) {
                match timer {
                    Timer::Grace(node) => self.depart(node),
                    Timer::Rest(node) => self.offer_to_waiting(node),
                    Timer::Review(object) => drop(self.to_review.insert(object)),
                    Timer::Stall(job) => self.time_out(job),
                }
            } else if let Some(object) = self.to_review.pop_first() {
                self.review(object);
            } else if std::mem::take(&mut self.may_launch) {
                self.launch_ready();
            } else {
                return;
            }
        }
    }

    fn hear(&mut self, node: NodeId, report: Report) {
        if !self.members.get(&node).is_some_and(Member::is_live) {
            return;
        }
        match report {
            Report::Heartbeat { free, wire_bytes } => {
                self.totals.wire_bytes = self.totals.wire_bytes.saturating_add(wire_bytes);
                self.set_free(node, free);
            }
            Report::Progress { job, received } => self.progress(job, node, received),
            Report::Finished {
                job,
                received,
                result,
            } => self.finish(job, node, received, result),
            Report::Stored(holding) => self.reconcile(node, holding),
            Report::Gone(holding) => self.forget(node, holding),
            Report::Header(holding, header) => self.adopt(node, holding, header),
            // It has a meaning only at the start of a session, where it is part of `Joined`.
            Report::Inventory(_) => {}
        }
    }

    fn send(&mut self, node: NodeId, command: Command) {
        self.actions.push(Action::Send(node, command));
    }

    /// Adds to the history of an object that users can see.
    fn note(&mut self, id: ObjectId, event: Happening) {
        if let Some(object) = self.objects.get(&id).filter(|object| object.is_listed()) {
            self.actions.push(Action::Note(Entry {
                time: self.now,
                object: object.manifest.name().into(),
                live: object.live(),
                event,
            }));
        }
    }

    /// Bytes that follow from the seed, a subject and a count. Unlike draws from one generator,
    /// they do not depend on the order in which concurrent repairs happen to end.
    fn derive<const N: usize>(&self, subject: &[u8], count: u64) -> [u8; N] {
        let mut hasher = blake3::Hasher::new_keyed(&self.settings.seed);
        let mut bytes = [0; N];
        hasher
            .update(subject)
            .update(&count.to_le_bytes())
            .finalize_xof()
            .fill(&mut bytes);
        bytes
    }
}
