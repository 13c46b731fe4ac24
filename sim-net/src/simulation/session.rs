//! Sessions between nodes and the controller.

use planaria_controller::machine::internal::{Event, Greeting};
use planaria_protocol::{Features, Instruction, NodeId, Notice};

use super::cluster::{Cluster, Node, Number, Session, Step, World};

/// A node's backoff before it dials, in messages.
const BACKOFF: f64 = 200.0;

impl<W: World> Cluster<W> {
    /// Has a node ask for a session, after its backoff.
    pub(super) fn redial(&mut self, at: Number) {
        self.schedule_after(BACKOFF, Step::Dial(at));
    }

    /// A dial that fails is not repeated: whatever mends its cause has the node dial again.
    pub(super) fn dial(&mut self, at: Number) {
        let number = self.serial();
        let able = |node: &&mut Node<W>| {
            node.running && node.session.is_none() && W::is_online(&node.host)
        };
        let (Some(node), Some(_)) = (self.nodes.get_mut(&at).filter(able), &self.machine) else {
            return;
        };
        let mut greeting = Greeting::new(node.contact, Features::ALL);
        greeting.inventory = node.store.values().map(|file| file.fragment).collect();
        greeting.free = u64::MAX;
        let (node, link) = (node.contact.id, W::Link::default());
        if !W::admits(self, at, &mut greeting) {
            return;
        }
        self.node(at).session = Some(number);
        self.sessions.insert(at, Session { node, number, link });
        self.joined.insert(node, at);
        W::greet(self, at, &mut greeting);
        self.handle(Event::Joined(greeting));
    }

    /// The controller's end of this very session, unless that has been closed.
    pub(super) fn session(&self, at: Number, number: u64) -> Option<&Session<W>> {
        let session = self.sessions.get(&at);
        session.filter(|session| session.number == number)
    }

    /// Whether the node's end of this very session is open.
    pub(super) fn is_in_session(&self, at: Number, number: u64) -> bool {
        self.nodes.get(&at).and_then(|node| node.session) == Some(number)
    }

    pub(super) fn notify(&mut self, at: Number, notice: Notice) {
        if let Some(number) = self.nodes[&at].session
            && self.session(at, number).is_some()
        {
            W::transmit(self, at, Step::Notice(at, number, notice));
        }
    }

    pub(super) fn instruct(&mut self, node: NodeId, instruction: Instruction) {
        if let Some(&at) = self.joined.get(&node) {
            let number = self.sessions[&at].number;
            W::transmit(self, at, Step::Instruction(at, number, instruction));
        }
    }

    pub(super) fn deliver_notice(&mut self, at: Number, number: u64, notice: Notice) {
        if let Some(session) = self.session(at, number) {
            self.handle(Event::Notice(session.node, notice));
        }
    }

    pub(super) fn deliver_instruction(&mut self, at: Number, number: u64, told: Instruction) {
        if self.is_in_session(at, number) {
            self.obey(at, told);
        }
    }

    /// Dooms a node's session. The controller and the node find out after these many seconds.
    pub(super) fn close_session(&mut self, at: Number, [controller, node]: [f64; 2]) {
        if let Some(session) = self.sessions.get(&at) {
            let step = Step::ControllerHangsUp(at, session.number);
            self.schedule(self.now + controller, step);
        }
        if let Some(session) = self.nodes.get(&at).and_then(|node| node.session) {
            self.schedule(self.now + node, Step::NodeHangsUp(at, session));
        }
    }

    pub(super) fn controller_hangs_up(&mut self, at: Number, number: u64) {
        if let Some(&Session { node, .. }) = self.session(at, number) {
            self.sessions.remove(&at);
            self.joined.remove(&node);
            self.handle(Event::Disconnected(node));
        }
    }

    pub(super) fn node_hangs_up(&mut self, at: Number, number: u64) {
        if self.is_in_session(at, number) {
            self.end_session(at, true);
            self.redial(at);
        }
    }

    /// All work belongs to a session and ends with it. Peers hear of that if sockets are `closed`.
    pub(super) fn end_session(&mut self, at: Number, closed: bool) {
        self.node(at).session = None;
        W::drop_work(self, at, closed);
    }
}
