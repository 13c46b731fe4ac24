//! A cluster with no sockets, disks or threads, around the real state machine.
//!
//! Its nodes hold real fragments in memory and carry out real orders. Everything that takes time is
//! a [`Step`] on one agenda, and every draw comes from one seed, so a run can be replayed.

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

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use planaria_coding::{ObjectId, Port};
use planaria_controller::machine::{Event, Machine, Salvage, Settings, Snapshot};
use planaria_controller::{Entry, Options};
use planaria_model::Thresholds;
use planaria_scheme::Scheme;
use planaria_wire::NodeId;
use planaria_wire::message::JobId;
use planaria_wire::message::v2::{Instruction, Notice};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::executor::Packet;
pub(crate) use self::faults::Exit;
pub(crate) use self::file::Damage;
use self::gateway::{Put, Write};
use self::network::Session;
pub(crate) use self::network::Weather;
use self::node::Node;
pub(crate) use self::shell::Crash;
use self::truth::{Knowledge, Truth};

/// The default time after which silence ends a session. Nodes wait twice as long.
pub(crate) const SILENCE: f64 = 5.0;
/// How much of its trail a failing test prints, unless `PLANARIA_TRAIL` says otherwise.
const TRAIL_LINES: usize = 120;

/// Stands for a node. Numbers follow the order of arrival.
pub(crate) type Number = usize;

pub(crate) struct Cluster {
    pub(crate) now: f64,
    pub(crate) rng: ChaCha8Rng,
    pub(crate) weather: Weather,
    /// All that controllers have noted, over all their restarts.
    pub(crate) history: Vec<Entry>,
    /// Coded bytes that have arrived at one node from another.
    pub(crate) moved_bytes: u64,
    /// How many salvages have decoded their object.
    pub(crate) salvages: usize,
    /// How far the controller's wall clock is ahead, in seconds.
    pub(crate) clock_error: f64,
    /// The size of a symbol, if objects are to have many short stripes.
    pub(crate) symbol_bytes: Option<usize>,
    /// Whether the promise is checked after every step.
    pub(crate) checked: bool,
    /// A crash that waits for the controller's next batch of actions.
    pub(crate) impending: Option<Crash>,
    /// Every node that exists, running or not.
    pub(crate) nodes: BTreeMap<Number, Node>,
    /// Pairs of nodes of which the first cannot dial the second.
    partitions: BTreeSet<(Number, Number)>,
    /// Whether any message has been repeated or overtaken.
    disordered: bool,

    machine: Option<Machine>,
    settings: Box<dyn Fn() -> Settings>,
    quarantine: f64,
    /// How often the controller has started.
    starts: u64,
    catalog: Snapshot,
    /// The catalog after each batch of records so far, and what it knew then.
    backups: Vec<(Snapshot, Knowledge)>,
    /// The file beside the catalog that keeps version numbers in order.
    versions_reserved: u64,
    /// The controller's end of each session.
    sessions: BTreeMap<Number, Session>,
    puts: BTreeMap<ObjectId, Put>,
    /// While the controller is paused, the steps that wait for it.
    held: Option<Vec<Step>>,

    truth: Truth,
    /// By the bits of the time, which sort as times do, and then by the order of scheduling.
    agenda: BTreeMap<(u64, u64), Step>,
    arrivals: Number,
    serial: u64,
    trail: Option<Vec<String>>,
}

/// Something that is due to happen. A `u64` is the number of a session.
#[derive(Clone)]
enum Step {
    Dial(Number),
    Notice(Number, u64, Notice),
    Instruction(Number, u64, Instruction),
    Probe(Number, u64),
    /// These two belong to the controller's start of this number, and die with it.
    Salvage(u64, Salvage),
    Event(u64, Box<Event>),
    ControllerHangsUp(Number, u64),
    NodeHangsUp(Number, u64),
    /// From the first node to the second.
    Packet(Number, Number, JobId, Packet),
    /// The first node gives up on a pull by the second that no order names.
    PullExpires(Number, Number, JobId, Port),
    Backstop(Number, JobId),
    Write(Write),
    EndPut(ObjectId),
    Resume,
}

impl Cluster {
    /// A running controller with no nodes. `settings` is asked again at each restart.
    pub(crate) fn new(seed: u64, settings: impl Fn() -> Settings + 'static) -> Self {
        let mut cluster = Self {
            now: 0.0,
            rng: ChaCha8Rng::seed_from_u64(seed),
            weather: Weather::CALM,
            history: Vec::new(),
            moved_bytes: 0,
            salvages: 0,
            clock_error: 0.0,
            symbol_bytes: None,
            checked: true,
            impending: None,
            nodes: BTreeMap::new(),
            partitions: BTreeSet::new(),
            disordered: false,
            machine: None,
            quarantine: settings().quarantine,
            settings: Box::new(settings),
            starts: 0,
            catalog: Snapshot::default(),
            backups: Vec::new(),
            versions_reserved: 0,
            sessions: BTreeMap::new(),
            puts: BTreeMap::new(),
            held: None,
            truth: Truth::default(),
            agenda: BTreeMap::new(),
            arrivals: 0,
            serial: 0,
            trail: None,
        };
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

    /// Lets time pass, and ends with a tick, as the shell gives one at every heartbeat.
    pub(crate) fn run_until(&mut self, time: f64) {
        while self.step(time) {}
        self.now = self.now.max(time);
        if self.is_responsive() {
            self.handle(Event::Tick);
        }
    }

    /// Takes the next step, or meets the machine's next deadline. False if neither is due by `limit`.
    pub(crate) fn step(&mut self, limit: f64) -> bool {
        let Some(time) = self.next_time().filter(|&time| time <= limit) else {
            return false;
        };
        self.now = self.now.max(time);
        let due = self.agenda.first_entry();
        match due.filter(|entry| f64::from_bits(entry.key().0) <= time) {
            Some(entry) => {
                let step = entry.remove();
                self.take(step);
            }
            None => self.handle(Event::Tick),
        }
        true
    }

    /// When something next happens by itself.
    pub(crate) fn next_time(&self) -> Option<f64> {
        let step = self.agenda.keys().next().map(|key| f64::from_bits(key.0));
        let awake = self.machine.as_ref().filter(|_| self.held.is_none());
        let deadline = awake.and_then(Machine::next_deadline);
        step.into_iter().chain(deadline).reduce(f64::min)
    }

    fn take(&mut self, step: Step) {
        let for_controller = matches!(
            step,
            Step::Dial(_)
                | Step::Notice(..)
                | Step::Probe(..)
                | Step::Salvage(..)
                | Step::Event(..)
                | Step::ControllerHangsUp(..)
                | Step::EndPut(_)
        );
        if let Some(held) = self.held.as_mut().filter(|_| for_controller) {
            return held.push(step);
        }
        match step {
            Step::Dial(node) => self.dial(node),
            Step::Notice(node, session, notice) => self.deliver_notice(node, session, notice),
            Step::Instruction(node, session, told) => self.deliver_instruction(node, session, told),
            Step::Probe(node, session) => self.end_probe(node, session),
            Step::Salvage(start, _) | Step::Event(start, _)
                if start != self.starts || self.is_down() => {}
            Step::Salvage(_, salvage) => self.salvage(&salvage),
            Step::Event(_, event) => self.handle(*event),
            Step::ControllerHangsUp(node, session) => self.controller_hangs_up(node, session),
            Step::NodeHangsUp(node, session) => self.node_hangs_up(node, session),
            Step::Packet(from, to, job, packet) => self.deliver_packet(from, to, job, packet),
            Step::PullExpires(node, peer, job, port) => self.expire_pull(node, peer, job, port),
            Step::Backstop(node, job) => self.cancel(node, job),
            Step::Write(write) => self.write(write),
            Step::EndPut(id) => self.end_put(id),
            Step::Resume => self.resume(),
        }
    }

    fn schedule(&mut self, time: f64, step: Step) {
        let serial = self.serial();
        self.agenda.insert((time.to_bits(), serial), step);
    }

    /// A number that nothing has had before.
    fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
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
        if let Some(trail) = &mut self.trail {
            trail.push(format!("{:10.3}  {line}", self.now));
        }
    }
}

impl Drop for Cluster {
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
