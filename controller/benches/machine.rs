//! What the state machine costs with 1,000 nodes and 100,000 objects, beside a catalog a tenth the
//! size. No data moves: objects are empty, nodes answer each order at once, and only the machine's
//! own calls are timed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use planaria_coding::{FragmentIndex, Held, Manifest, ManifestBuilder, ObjectId};
use planaria_controller::Options;
use planaria_controller::machine::Settings;
use planaria_controller::machine::internal::{Action, Event, Greeting, Machine, Snapshot};
use planaria_protocol::{
    Address, Contact, Features, Fragment, Holding, Instruction, Integrity, NodeId, Notice, Order,
    Role, Tag,
};

const NODES: usize = 1000;
const OBJECTS: usize = 100_000;
const SAMPLES: usize = 5;
const ROOM: u64 = u64::MAX;

type Figures = Vec<(&'static str, f64)>;

fn main() {
    let a = measure(NODES, OBJECTS);
    let b = measure(NODES, OBJECTS / 10);
    let c = measure(NODES / 10, OBJECTS / 10);
    println!("d-mbr at (12,6,10), eager. Times are in microseconds.");
    println!("A: {NODES} nodes and {OBJECTS} objects. B: a tenth of the objects. C: of both.\n");
    println!(
        "{:32}{:>10}{:>10}{:>10}{:>7}{:>7}",
        "", "A", "B", "C", "A/B", "A/C"
    );
    for ((&(name, a), (_, b)), (_, c)) in a.iter().zip(b).zip(c) {
        println!(
            "{name:32}{a:10.2}{b:10.2}{c:10.2}{:7.2}{:7.2}",
            a / b,
            a / c
        );
    }
}

fn measure(nodes: usize, objects: usize) -> Figures {
    let mut bench = Bench::new(Snapshot::default());
    let mut contacts: Vec<_> = (0..nodes).map(contact).collect();
    contacts
        .iter()
        .for_each(|&node| bench.join(node, Vec::new()));
    let put = median(objects, |object| bench.timed(|bench| bench.put(object)));

    let beats = |bench: &mut Bench| contacts.iter().for_each(|node| bench.beat(node.id));
    let heartbeat = median(SAMPLES, |_| bench.timed(beats)) / nodes as f64;
    let status = |bench: &mut Bench| drop(bench.call(|machine, _| machine.status(false)));
    let status = median(SAMPLES, |_| bench.timed(status)) / objects as f64;
    let departed: Vec<_> = contacts
        .drain(..SAMPLES)
        .map(|n| bench.depart(n.id))
        .collect();
    let departure = |part: usize| median(SAMPLES, |sample| departed[sample][part]);
    let join = median(SAMPLES, |sample| {
        bench.timed(|bench| bench.join(contact(nodes + sample), Vec::new()))
    });
    let (start_up, rejoin) = restart(bench, &contacts);
    vec![
        ("fragments on a node (a count)", departure(0)),
        ("departure, per fragment", departure(1)),
        ("its repairs, per fragment", departure(2)),
        ("put", put),
        ("heartbeat", heartbeat),
        ("join of an empty node", join),
        ("join, per fragment", rejoin),
        ("status, per object", status),
        ("start-up, per object", start_up / objects as f64),
    ]
}

/// The time to start from the catalog, and then to hear of each fragment as the nodes join.
fn restart(bench: Bench, contacts: &[Contact]) -> (f64, f64) {
    let mut inventories: BTreeMap<NodeId, Vec<Fragment>> = BTreeMap::new();
    for source in bench.ids.iter().flat_map(|&id| bench.machine.sources(id)) {
        let inventory = inventories.entry(source.contact.id).or_default();
        inventory.push(Fragment::new(source.holding, Integrity::Sound, true));
    }
    let fragments: usize = inventories.values().map(Vec::len).sum();
    drop(bench.machine);
    let mut bench = Bench::new(bench.catalog);
    let start_up = bench.spent.as_secs_f64() * 1e6;
    let joins = bench.timed(|bench| {
        for &node in contacts {
            bench.join(node, inventories.remove(&node.id).unwrap_or_default());
        }
    });
    bench.assert_whole();
    (start_up, joins / fragments as f64)
}

struct Bench {
    machine: Machine,
    now: f64,
    /// In the machine's calls.
    spent: Duration,
    catalog: Snapshot,
    orders: VecDeque<(NodeId, Box<Order>)>,
    ids: Vec<ObjectId>,
    copies: u64,
}

impl Bench {
    fn new(catalog: Snapshot) -> Self {
        let mut settings = Settings::default();
        settings.seed = [1; 32];
        let start = Instant::now();
        Self {
            machine: Machine::new(settings, catalog, 0.0).unwrap(),
            spent: start.elapsed(),
            now: 0.0,
            catalog: Snapshot::default(),
            orders: VecDeque::new(),
            ids: Vec::new(),
            copies: 0,
        }
    }

    /// The microseconds that the machine takes over `work`.
    fn timed(&mut self, work: impl FnOnce(&mut Self)) -> f64 {
        let before = self.spent;
        work(self);
        (self.spent - before).as_secs_f64() * 1e6
    }

    fn call<T>(&mut self, call: impl FnOnce(&mut Machine, f64) -> T) -> T {
        let start = Instant::now();
        let result = call(&mut self.machine, self.now);
        let actions = self.machine.take_actions();
        self.spent += start.elapsed();
        for action in actions {
            match action {
                Action::Record(record) => self.catalog.apply(record),
                Action::Send(node, Instruction::Run(order)) => self.orders.push_back((node, order)),
                _ => {}
            }
        }
        result
    }

    fn handle(&mut self, event: Event) {
        self.call(|machine, now| machine.handle(now, event));
    }

    fn join(&mut self, contact: Contact, inventory: Vec<Fragment>) {
        let mut greeting = Greeting::new(contact, Features::NONE);
        (greeting.inventory, greeting.free) = (inventory, ROOM);
        self.handle(Event::Joined(greeting));
    }

    fn beat(&mut self, node: NodeId) {
        let (free, wire_bytes) = (ROOM, 0);
        self.handle(Event::Notice(node, Notice::Heartbeat { free, wire_bytes }));
    }

    fn put(&mut self, number: usize) {
        let options = Options::default();
        let upload = self.call(|machine, now| machine.begin_put(now, &options, Some(0), 1));
        let upload = upload.unwrap();
        let builder = ManifestBuilder::new(&upload.code, upload.id);
        let manifest = builder.finish(format!("photos/{number:08}.jpg"), 1, upload.policy);
        let manifest = Arc::new(manifest.unwrap());
        let written: Vec<_> = (FragmentIndex::all(upload.nodes.len()).zip(upload.nodes))
            .map(|(index, node)| (node.id, Some(self.store(&manifest, &Held::original(index)))))
            .collect();
        self.ids.push(upload.id);
        self.call(|machine, now| machine.finish_put(now, manifest, &written));
    }

    fn store(&mut self, manifest: &Manifest, held: &Held) -> Holding {
        self.copies += 1;
        Holding {
            object: manifest.id(),
            index: held.index,
            tag: Tag::new(&manifest.digest(), held),
            copy: self.copies,
        }
    }

    /// The node's fragments; the time for each until the first repairs are ordered; and the time
    /// for each from then until all are repaired.
    fn depart(&mut self, node: NodeId) -> [f64; 3] {
        let departure = self.timed(|bench| {
            bench.handle(Event::Disconnected(node));
            bench.now = bench.machine.next_deadline().expect("the grace runs out");
            bench.handle(Event::Tick);
        });
        let before = self.copies;
        let repairs = self.timed(|bench| while bench.carry_out_an_order() {});
        self.assert_whole();
        let fragments = (self.copies - before) as f64;
        [fragments, departure / fragments, repairs / fragments]
    }

    fn carry_out_an_order(&mut self) -> bool {
        let Some((node, order)) = self.orders.pop_front() else {
            return false;
        };
        let stored = order.steps.iter().find_map(|(_, step)| step.store.as_ref());
        let result = Ok(match (&order.role, stored) {
            (Role::Newcomer(manifest), Some(store)) => Some(self.store(manifest, &store.held)),
            _ => None,
        });
        let finished = Notice::Finished {
            job: order.job,
            received: 0,
            result,
        };
        self.handle(Event::Notice(node, finished));
        true
    }

    fn assert_whole(&self) {
        let objects = self.machine.status(false).objects;
        assert!(!objects.is_empty() && objects.iter().all(|object| object.live == object.n));
    }
}

fn contact(number: usize) -> Contact {
    Contact {
        id: NodeId::from_bytes(blake3::hash(&number.to_le_bytes()).into()),
        address: Address::Memory(number as u64),
    }
}

fn median(samples: usize, sample: impl FnMut(usize) -> f64) -> f64 {
    let mut samples: Vec<_> = (0..samples).map(sample).collect();
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
