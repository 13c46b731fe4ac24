//! A world in which nodes hold real fragments and carry out real orders, and anything can fail.
//!
//! Every draw comes from one seed, so a run can be repeated.

mod errands;
mod executor;
mod faults;
mod file;
mod gateway;
mod network;
mod node;
mod promise;
mod reading;
mod shell;
mod truth;

use std::collections::BTreeSet;
use std::fmt;
use std::ops::{Deref, DerefMut};

use planaria_coding::{ObjectId, Port};
use planaria_controller::Options;
use planaria_controller::machine::{Action, Event, Greeting, Salvage, Settings, Snapshot};
use planaria_model::Thresholds;
use planaria_scheme::Scheme;
use planaria_wire::NodeId;
use planaria_wire::message::v2::Instruction;
use planaria_wire::message::{Failure, JobId};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::executor::Packet;
pub(crate) use self::faults::Exit;
use self::file::Body;
pub(crate) use self::file::Damage;
use self::network::Link;
pub(crate) use self::network::Weather;
use self::node::Host;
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
    /// These two belong to the controller's start of this number, and die with it.
    Salvage(u64, Salvage),
    Event(u64, Box<Event>),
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
                    Own::Probe(..) | Own::Salvage(..) | Own::Event(..) | Own::EndStalledPut(_)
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
            Own::Salvage(start, _) | Own::Event(start, _)
                if start != cluster.world.starts || cluster.is_down() => {}
            Own::Salvage(_, salvage) => cluster.salvage(&salvage),
            Own::Event(_, event) => cluster.handle(*event),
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

    fn greet(cluster: &mut Cluster, at: Number, greeting: &mut Greeting) {
        cluster.add_to_greeting(at, greeting);
    }

    fn transmit(cluster: &mut Cluster, at: Number, message: Step) {
        cluster.send_through_weather(at, message);
    }

    fn accept(cluster: &mut Cluster, at: Number, file: &mut File) -> Result<(), Failure> {
        cluster.verify_new_file(at, file)
    }

    fn store_changed(cluster: &mut Cluster, at: Number) {
        if cluster.nodes[&at].host.capacity.is_some() {
            cluster.beat(at);
        }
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
