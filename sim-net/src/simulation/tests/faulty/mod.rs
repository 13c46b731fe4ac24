//! A world in which nodes hold real fragments and carry out real orders, and anything can fail.
//!
//! Every draw comes from one seed, so a run can be repeated.

mod catch_up;
mod executor;
mod faults;
mod file;
mod foreign;
mod gateway;
mod multipart;
mod network;
mod node;
mod offloaded;
mod pack_promise;
mod packs;
mod power;
mod promise;
mod reading;
mod routes;
mod shell;
mod truth;

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use planaria_coding::{Manifest, ObjectId, Port};
use planaria_controller::Options;
use planaria_controller::machine::internal::{Action, Event, Greeting, Snapshot};
use planaria_controller::machine::{Salvage, Settings};
use planaria_model::Thresholds;
use planaria_protocol::internal::DeletionNote;
use planaria_protocol::{Failure, Holding, Instruction, JobId, NodeId, Notice};
use planaria_scheme::Scheme;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub(crate) use self::catch_up::Request;
use self::executor::Packet;
pub(crate) use self::faults::Exit;
use self::file::Body;
pub(crate) use self::file::Damage;
pub(crate) use self::multipart::MAX_PARTS;
use self::network::Link;
pub(crate) use self::network::Weather;
use self::node::Host;
pub(crate) use self::routes::Nat;
pub(crate) use self::shell::Crash;
use self::truth::{Knowledge, Truth};
pub(crate) use crate::simulation::cluster::Number;
use crate::simulation::cluster::{self, World};

/// The default time after which silence ends a session. Nodes wait twice as long.
pub(crate) const SILENCE: f64 = 5.0;
/// The most seconds that anything is put off for by latency, as for a node's backoff.
const LONGEST_DELAY: f64 = 4.0;
/// How much of its trail a failing test prints, unless `PLANARIA_TRAIL` says otherwise.
const TRAIL_LINES: usize = 120;

pub(crate) type Cluster = cluster::Cluster<Faulty>;
type Node = cluster::Node<Faulty>;
type File = cluster::File<Faulty>;
type Step = cluster::Step<Faulty>;

pub(crate) struct Faulty {
    pub(crate) rng: ChaCha8Rng,
    pub(crate) weather: Weather,
    /// Coded bytes that have arrived at one node from another.
    pub(crate) moved_bytes: u64,
    /// How many salvages have decoded their object.
    pub(crate) salvages: usize,
    /// How many fragments have been moved, and how often a standby has taken over.
    pub(crate) moves: usize,
    pub(crate) failovers: usize,
    /// How many uploads have been completed, requests have waited for a catch-up, nodes have lost
    /// power, and nodes of another cluster have been turned away.
    pub(crate) completions: usize,
    pub(crate) delayed_requests: usize,
    pub(crate) power_cuts: usize,
    pub(crate) refusals: usize,
    /// How many puts have lost their lease.
    pub(crate) expired_leases: usize,
    /// How many batches and merges have been listed, indexes have been read from nodes, and deletes
    /// have been answered with their notes on the nodes.
    pub(crate) batches: usize,
    pub(crate) merges: usize,
    pub(crate) index_reads: usize,
    pub(crate) noted_deletes: usize,
    /// The options that most puts have, in a run that is to pack them.
    pub(crate) usual_options: Option<Options>,
    /// Whether every node asks to be adopted.
    pub(crate) adopts: bool,
    /// How many zones new nodes take turns in. With none, they name no zone.
    pub(crate) zones: usize,
    /// How far the controller's wall clock is ahead, in seconds.
    pub(crate) clock_error: f64,
    /// The size of a symbol, if objects are to have many short stripes.
    pub(crate) symbol_bytes: Option<usize>,
    /// Whether the promise is checked after every step.
    pub(crate) checked: bool,
    /// A crash that waits for the controller's next batch of actions.
    pub(crate) impending: Option<Crash>,
    /// Pairs of nodes of which the first cannot dial the second.
    partitions: BTreeSet<(Number, Number)>,
    /// Whether any message has been repeated or overtaken.
    disordered: bool,

    settings: Box<dyn Fn() -> Settings>,
    quarantine: f64,
    /// How often the controller has started.
    starts: u64,
    /// When it last did, and the holders that its catalog named then.
    last_start: (f64, Vec<String>),
    /// The requests that wait for it to catch up.
    waiting: Vec<(Request, String)>,
    catalog: Snapshot,
    /// The catalog after each batch of records so far, and what it knew then.
    backups: Vec<(Snapshot, Knowledge)>,
    /// The file beside the catalog that keeps version numbers in order.
    versions_reserved: u64,
    /// The puts whose user goes away just before the end.
    abandoned: BTreeSet<ObjectId>,
    /// While the controller is paused, the steps that wait for it.
    held: Option<Vec<Step>>,

    truth: Truth,
    trail: Option<Vec<String>>,
}

/// The steps that this world adds. A `u64` is the number of a session.
pub(crate) enum Own {
    Probe(Number, u64),
    /// A node's sync has ended, and it has this to say.
    Synced(Number, u64, Notice),
    /// The same for a note of this pack, which came in this session with this serial number.
    NoteSynced(Number, (u64, u64), ObjectId, DeletionNote),
    /// These four belong to the controller's start of this number, and die with it.
    Salvage(u64, Salvage),
    ReadIndex(u64, Arc<Manifest>),
    Event(u64, Box<Event>),
    Request(u64, Request, String),
    /// From the first node to the second.
    Packet(Number, Number, JobId, Packet),
    /// The first node gives up on a pull by the second that no order names.
    PullExpires(Number, Number, JobId, Port),
    Backstop(Number, JobId),
    EndStalledPut(ObjectId),
    Resume,
}

impl World for Faulty {
    type Host = Host;
    type Body = Body;
    type Link = Link;
    type Step = Own;

    fn work(cluster: &mut Cluster, at: Number, instruction: Instruction) {
        cluster.follow_instruction(at, instruction);
    }

    fn drop_work(cluster: &mut Cluster, at: Number, closed: bool) {
        cluster.drop_parts(at, closed);
    }

    fn take(cluster: &mut Cluster, step: Step) {
        let for_controller = matches!(
            step,
            Step::Dial(_)
                | Step::Notice(..)
                | Step::ControllerHangsUp(..)
                | Step::EndPut(_)
                | Step::Own(
                    Own::Probe(..)
                        | Own::Salvage(..)
                        | Own::ReadIndex(..)
                        | Own::Event(..)
                        | Own::Request(..)
                        | Own::EndStalledPut(_)
                )
        );
        match (cluster.world.held.as_mut(), step) {
            (Some(held), step) if for_controller => held.push(step),
            (_, Step::EndPut(id)) => cluster.end_or_stall_put(id),
            (_, step) => {
                cluster.follow_session(&step);
                cluster.take(step);
            }
        }
    }

    fn take_own(cluster: &mut Cluster, step: Own) {
        match step {
            Own::Probe(node, session) => cluster.end_probe(node, session),
            Own::Synced(node, session, notice) => cluster.end_sync(node, session, notice),
            Own::NoteSynced(node, sent, pack, note) => cluster.keep_note(node, sent, pack, note),
            Own::Salvage(start, _)
            | Own::ReadIndex(start, _)
            | Own::Event(start, _)
            | Own::Request(start, ..)
                if start != cluster.world.starts || cluster.is_down() => {}
            Own::Salvage(_, salvage) => cluster.salvage(&salvage),
            Own::ReadIndex(_, pack) => cluster.read_index(&pack),
            Own::Event(_, event) => cluster.handle(*event),
            Own::Request(_, request, name) => cluster.request(request, &name),
            Own::Packet(from, to, job, packet) => cluster.deliver_packet(from, to, job, packet),
            Own::PullExpires(node, peer, job, port) => cluster.expire_pull(node, peer, job, port),
            Own::Backstop(node, job) => cluster.cancel(node, job),
            Own::EndStalledPut(id) => cluster.end_or_abandon_put(id),
            Own::Resume => cluster.resume(),
        }
    }

    fn is_paused(&self) -> bool {
        self.held.is_some()
    }

    fn delay(&mut self, messages: f64) -> f64 {
        self.rng.random::<f64>() * (self.weather.latency * messages).min(LONGEST_DELAY)
    }

    fn is_online(host: &Host) -> bool {
        !host.cut
    }

    fn admits(cluster: &mut Cluster, at: Number, greeting: &mut Greeting) -> bool {
        cluster.admits(at, greeting)
    }

    fn greet(cluster: &mut Cluster, at: Number, greeting: &mut Greeting) {
        cluster.add_to_greeting(at, greeting);
    }

    fn transmit(cluster: &mut Cluster, at: Number, message: Step) {
        cluster.send_through_weather(at, message);
    }

    fn accept(cluster: &mut Cluster, at: Number, file: &mut File) -> Result<(), Failure> {
        cluster.verify_new_file(at, file)
    }

    fn store_changed(cluster: &mut Cluster, at: Number, deleted: Option<File>) {
        match deleted {
            Some(file) => cluster.node(at).host.unsynced_deletes.push(file),
            None => cluster.sync_disk(at),
        }
        if cluster.nodes[&at].host.capacity.is_some() {
            cluster.beat(at);
        }
    }

    fn marked(cluster: &mut Cluster, at: Number, holding: Holding, listed: bool) {
        cluster.sync_mark(at, holding, listed);
    }

    fn perform(cluster: &mut Cluster, actions: Vec<Action>) {
        if cluster.sync(&actions) {
            cluster.act_after_sync(actions);
        }
    }
}

/// A test reads and sets the world's fields as if they were the cluster's.
impl Deref for Cluster {
    type Target = Faulty;

    fn deref(&self) -> &Faulty {
        &self.world
    }
}

impl DerefMut for Cluster {
    fn deref_mut(&mut self) -> &mut Faulty {
        &mut self.world
    }
}

impl Cluster {
    /// A running controller with no nodes. `settings` is asked again at each restart.
    pub(crate) fn new(seed: u64, settings: impl Fn() -> Settings + 'static) -> Self {
        let world = Faulty {
            rng: ChaCha8Rng::seed_from_u64(seed),
            weather: Weather::CALM,
            moved_bytes: 0,
            salvages: 0,
            moves: 0,
            failovers: 0,
            completions: 0,
            delayed_requests: 0,
            power_cuts: 0,
            refusals: 0,
            expired_leases: 0,
            batches: 0,
            merges: 0,
            index_reads: 0,
            noted_deletes: 0,
            usual_options: None,
            adopts: false,
            zones: 0,
            clock_error: 0.0,
            symbol_bytes: None,
            checked: true,
            impending: None,
            partitions: BTreeSet::new(),
            disordered: false,
            quarantine: settings().quarantine,
            settings: Box::new(settings),
            starts: 0,
            last_start: (0.0, Vec::new()),
            waiting: Vec::new(),
            catalog: Snapshot::default(),
            backups: Vec::new(),
            versions_reserved: 0,
            abandoned: BTreeSet::new(),
            held: None,
            truth: Truth::default(),
            trail: None,
        };
        let mut cluster = Self::around(None, world);
        cluster.start_controller();
        cluster
    }

    /// Keeps a trail from now on, which is printed if the test fails.
    pub(crate) fn keep_trail(&mut self) {
        self.trail = Some(Vec::new());
    }

    /// Lets so many seconds pass.
    pub(crate) fn run_for(&mut self, seconds: f64) {
        self.run_until(self.now + seconds);
    }

    /// True with this probability.
    pub(crate) fn chance(&mut self, probability: f64) -> bool {
        probability > 0.0 && self.rng.random_bool(probability)
    }

    /// A time of up to so many seconds.
    pub(crate) fn up_to(&mut self, seconds: f64) -> f64 {
        self.rng.random::<f64>() * seconds
    }

    fn log(&mut self, line: fmt::Arguments) {
        if let Some(trail) = &mut self.world.trail {
            trail.push(format!("{:10.3}  {line}", self.now));
        }
    }
}

impl Drop for Faulty {
    fn drop(&mut self) {
        if let Some(trail) = self.trail.as_ref().filter(|_| std::thread::panicking()) {
            let asked = std::env::var("PLANARIA_TRAIL").ok();
            let lines = asked.and_then(|lines| lines.parse().ok());
            let start = trail.len().saturating_sub(lines.unwrap_or(TRAIL_LINES));
            eprintln!("{}", trail[start..].join("\n"));
        }
    }
}

/// How to keep an object. Without a τ, the model chooses.
pub(crate) fn options(scheme: Scheme, [n, k, d]: [usize; 3], tau: Option<usize>) -> Options {
    let mut options = Options::default();
    (options.n, options.k, options.d) = (Some(n), Some(k), Some(d));
    options.scheme = Some(scheme);
    options.tau = tau.map(|tau| Thresholds::Listed(vec![tau]));
    options
}

/// A node's id ends with its number.
fn number(id: NodeId) -> Number {
    let last = id.as_bytes().last_chunk().unwrap();
    u32::from_le_bytes(*last) as Number
}
