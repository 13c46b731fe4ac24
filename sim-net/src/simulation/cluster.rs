//! The state of a simulation, and what a world adds to it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use planaria_coding::{FragmentHeader, Manifest, ObjectId};
use planaria_controller::Entry;
use planaria_controller::machine::internal::{Action, Greeting, Machine};
use planaria_protocol::{Contact, Failure, Fragment, Holding, Instruction, NodeId, Notice};

use super::agenda::Agenda;

/// Stands for a node. Numbers follow the order of arrival.
pub(crate) type Number = usize;

pub(crate) struct Cluster<W: World> {
    pub(crate) now: f64,
    /// What controllers have noted, over all their restarts.
    pub(crate) history: Vec<Entry>,
    /// Every node that exists, running or not.
    pub(crate) nodes: BTreeMap<Number, Node<W>>,
    pub(super) world: W,
    /// None while the controller is down.
    pub(super) machine: Option<Machine>,
    /// The controller's end of each session, and the number of each node that has one.
    pub(super) sessions: BTreeMap<Number, Session<W>>,
    pub(super) joined: HashMap<NodeId, Number>,
    pub(super) puts: BTreeMap<ObjectId, Put>,
    pub(super) agenda: Agenda<Step<W>>,
    pub(super) arrivals: Number,
    serial: u64,
}

pub(crate) struct Node<W: World> {
    pub(super) contact: Contact,
    pub(super) running: bool,
    pub(super) session: Option<u64>,
    pub(super) store: BTreeMap<ObjectId, File<W>>,
    pub(super) host: W::Host,
}

pub(crate) struct File<W: World> {
    /// What its node believes of it.
    pub(super) fragment: Fragment,
    /// The header that its node goes by.
    pub(super) header: FragmentHeader,
    #[cfg_attr(not(test), expect(dead_code, reason = "only the tests have bytes"))]
    pub(super) body: W::Body,
}

pub(super) struct Session<W: World> {
    pub(super) node: NodeId,
    pub(super) number: u64,
    #[cfg_attr(not(test), expect(dead_code, reason = "only the tests have weather"))]
    pub(super) link: W::Link,
}

pub(super) struct Put {
    pub(super) manifest: Arc<Manifest>,
    /// How many nodes it is sent to, and the answers so far.
    pub(super) nodes: usize,
    pub(super) written: Vec<(NodeId, Option<Holding>)>,
}

/// Something that is due to happen. A `u64` is the number of a session.
pub(crate) enum Step<W: World> {
    Dial(Number),
    Notice(Number, u64, Notice),
    Instruction(Number, u64, Instruction),
    ControllerHangsUp(Number, u64),
    NodeHangsUp(Number, u64),
    /// One fragment of a put reaches its node, within the session that the put began in.
    Write(Number, NodeId, u64, FragmentHeader, W::Body),
    EndPut(ObjectId),
    #[cfg_attr(not(test), expect(dead_code, reason = "only the tests add steps"))]
    Own(W::Step),
}

/// What a simulation leaves open. By default nothing takes time, and nothing fails.
pub(crate) trait World: Sized {
    /// What a node has besides its store.
    type Host: Default;
    /// What a fragment file has besides its header.
    type Body;
    /// What a session has besides its ends.
    type Link: Default;
    /// The steps that this world adds.
    type Step;

    /// Has a node follow an instruction that concerns the bytes of its fragments.
    fn work(cluster: &mut Cluster<Self>, at: Number, instruction: Instruction);

    /// Ends the work of a node's session. Peers hear of that if its sockets are `closed`.
    fn drop_work(_: &mut Cluster<Self>, _at: Number, _closed: bool) {}

    /// Takes a step that is due, unless it is to be held back or changed.
    fn take(cluster: &mut Cluster<Self>, step: Step<Self>) {
        cluster.take(step);
    }

    /// Takes one of its own steps.
    fn take_own(cluster: &mut Cluster<Self>, step: Self::Step);

    /// Whether the controller is paused, and so misses its deadlines.
    fn is_paused(&self) -> bool {
        false
    }

    /// The time of something that takes up to so many times as long as a message.
    fn delay(&mut self, _messages: f64) -> f64 {
        0.0
    }

    /// Whether a node can reach the controller.
    fn is_online(_: &Self::Host) -> bool {
        true
    }

    /// Whether the controller lets in a node that greets it so.
    fn admits(_: &mut Cluster<Self>, _at: Number, _: &mut Greeting) -> bool {
        true
    }

    /// Adds to what a node says as it joins.
    fn greet(_: &mut Cluster<Self>, _at: Number, _: &mut Greeting) {}

    /// Sends a notice or an instruction along a session that is open.
    fn transmit(cluster: &mut Cluster<Self>, _at: Number, message: Step<Self>) {
        cluster.schedule(cluster.now, message);
    }

    /// Whether a node's disk takes a fragment.
    fn accept(_: &mut Cluster<Self>, _at: Number, _: &mut File<Self>) -> Result<(), Failure> {
        Ok(())
    }

    /// A file has been added to a node's store, or this one has been deleted from it.
    fn store_changed(_: &mut Cluster<Self>, _at: Number, _deleted: Option<File<Self>>) {}

    /// A node has changed a file's mark, and is to say so.
    fn marked(cluster: &mut Cluster<Self>, at: Number, holding: Holding, listed: bool) {
        cluster.notify(at, Notice::Marked(holding, listed));
    }

    /// Carries out one batch of the machine's actions.
    fn perform(cluster: &mut Cluster<Self>, actions: Vec<Action>) {
        actions.into_iter().for_each(|action| cluster.act(action));
    }
}

impl<W: World> Cluster<W> {
    /// A cluster with no nodes, at time zero.
    pub(crate) fn around(machine: Option<Machine>, world: W) -> Self {
        Self {
            now: 0.0,
            history: Vec::new(),
            nodes: BTreeMap::new(),
            world,
            machine,
            sessions: BTreeMap::new(),
            joined: HashMap::new(),
            puts: BTreeMap::new(),
            agenda: Agenda::new(),
            arrivals: 0,
            serial: 0,
        }
    }

    pub(super) fn schedule(&mut self, time: f64, step: Step<W>) {
        self.agenda.add(time, step);
    }

    /// Schedules a step that takes up to so many times as long as a message.
    pub(super) fn schedule_after(&mut self, messages: f64, step: Step<W>) {
        let time = self.now + self.world.delay(messages);
        self.schedule(time, step);
    }

    /// A number that nothing has had before.
    pub(super) fn serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }
}
