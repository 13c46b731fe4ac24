//! What can befall a node.

use planaria_coding::ObjectId;
use planaria_wire::{Address, Contact, NodeId};
use rand::RngExt;

use super::node::{Node, garble};
use super::{Cluster, Number};

/// How a node stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    /// Its process is killed, and its sockets close.
    Killed,
    /// Its machine dies, and only silence tells.
    Silent,
}

/// How a fragment goes bad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Damage {
    /// Any read finds it.
    Plain,
    /// The checksums match the wrong bytes, so only a check against the manifest finds it.
    Subtle,
}

impl Cluster {
    /// Starts a new peer with an empty store.
    pub(crate) fn arrive(&mut self) -> Number {
        let at = self.arrivals;
        self.arrivals += 1;
        let mut id: [u8; 32] = self.rng.random();
        *id.last_chunk_mut().unwrap() = (at as u32).to_le_bytes();
        let contact = Contact {
            id: NodeId::from_bytes(id),
            address: Address::Memory(at as u64),
        };
        self.log(format_args!("N{at} ARRIVES"));
        self.nodes.insert(at, Node::new(contact));
        self.redial(at);
        at
    }

    /// Stops a node, which keeps its disk.
    pub(crate) fn stop(&mut self, at: Number, exit: Exit) {
        self.log(format_args!("N{at} STOPS: {exit:?}"));
        match exit {
            Exit::Killed => {
                let wait = self.up_to(self.weather.latency);
                self.break_session(at, [wait, 0.0]);
            }
            Exit::Silent => self.silence(at),
        }
        self.end_session(at, exit == Exit::Killed);
        self.node(at).running = false;
    }

    /// Makes a node vanish with its data.
    pub(crate) fn depart(&mut self, at: Number, exit: Exit) {
        self.stop(at, exit);
        self.log(format_args!("N{at} IS GONE FOR GOOD"));
        self.nodes.remove(&at);
    }

    /// Starts a stopped node, which numbers its files afresh.
    pub(crate) fn restart(&mut self, at: Number) {
        self.log(format_args!("N{at} RESTARTS"));
        for object in self.nodes[&at].objects() {
            let copy = self.serial();
            self.node(at).store.get_mut(&object).unwrap().holding.copy = copy;
        }
        self.node(at).running = true;
        self.redial(at);
    }

    /// Empties a stopped node's store, and leaves it its identity.
    pub(crate) fn wipe(&mut self, at: Number) {
        self.log(format_args!("N{at} IS WIPED"));
        self.node(at).store.clear();
    }

    pub(crate) fn corrupt(&mut self, at: Number, object: ObjectId, damage: Damage) {
        self.log(format_args!("N{at} HAS {damage:?} DAMAGE in {object:.4}"));
        let salt = self.serial();
        let file = self.node(at).store.get_mut(&object).unwrap();
        if file.good && !file.blocks.is_empty() {
            file.blocks = garble(std::mem::take(&mut file.blocks), salt);
            (file.good, file.readable) = (false, damage == Damage::Subtle);
        }
    }

    pub(crate) fn set_lying(&mut self, at: Number, lies: bool) {
        self.log(format_args!("N{at} LIES: {lies}"));
        self.node(at).lies = lies;
    }

    pub(crate) fn set_capacity(&mut self, at: Number, capacity: Option<u64>) {
        self.log(format_args!("N{at} HAS CAPACITY {capacity:?}"));
        self.node(at).capacity = capacity;
        self.beat(at);
    }

    /// Cuts a node off from the controller. Its peers can still reach it.
    pub(crate) fn cut(&mut self, at: Number) {
        self.log(format_args!("N{at} IS CUT OFF"));
        self.node(at).cut = true;
        self.silence(at);
    }

    /// Cuts two nodes off from each other.
    pub(crate) fn partition(&mut self, one: Number, other: Number) {
        self.log(format_args!("N{one} AND N{other} ARE PARTITIONED"));
        self.partitions.insert((one.min(other), one.max(other)));
    }

    /// Ends every cut and partition.
    pub(crate) fn reconnect(&mut self) {
        self.log(format_args!("THE NETWORK IS WHOLE"));
        self.partitions.clear();
        for at in self.numbers() {
            if std::mem::take(&mut self.node(at).cut) {
                self.redial(at);
            }
        }
    }
}
