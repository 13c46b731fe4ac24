//! What can befall a node.

use planaria_coding::ObjectId;
use planaria_controller::NodeStatus;
use planaria_controller::machine::internal::Event;
use planaria_protocol::{Address, Integrity, NodeId, Notice};
use rand::RngExt;

use super::file::Damage;
use super::node::renumber;
use super::{Cluster, Number};

/// How a node stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    /// Its process is killed, and its sockets close.
    Killed,
    /// Its machine dies, and only silence tells.
    Silent,
}

impl Cluster {
    /// Starts a new peer with an empty store.
    pub(crate) fn arrive(&mut self) -> Number {
        let at = self.arrivals;
        let mut id: [u8; 32] = self.rng.random();
        *id.last_chunk_mut().unwrap() = (at as u32).to_le_bytes();
        self.log(format_args!("N{at} ARRIVES"));
        self.add_node(NodeId::from_bytes(id));
        self.node(at).host.zone = at.checked_rem(self.zones);
        at
    }

    /// Has a node drained, or takes that back.
    pub(crate) fn drain(&mut self, at: Number, draining: bool) {
        self.log(format_args!("N{at} DRAINS: {draining}"));
        let id = self.nodes[&at].contact.id;
        self.drive(|machine, now| machine.drain(now, id, draining));
    }

    /// What the controller says of a node.
    pub(crate) fn node_status(&self, at: Number) -> Option<NodeStatus> {
        let id = self.nodes[&at].contact.id.to_string();
        let nodes = self.machine().status(false).nodes;
        nodes.into_iter().find(|node| node.id == id)
    }

    /// The running nodes of a zone.
    pub(crate) fn zone(&self, zone: usize) -> Vec<Number> {
        let nodes = self.nodes.iter();
        let nodes = nodes.filter(|(_, node)| node.running && node.host.zone == Some(zone));
        nodes.map(|(&at, _)| at).collect()
    }

    /// Stops a node, which keeps its disk.
    pub(crate) fn stop(&mut self, at: Number, exit: Exit) {
        self.log(format_args!("N{at} STOPS: {exit:?}"));
        if exit == Exit::Killed {
            self.link(at).into_iter().for_each(|it| it.failing = true);
            return self.kill(at);
        }
        self.silence(at);
        self.end_session(at, false);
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
            let file = self.node(at).store.get_mut(&object).unwrap();
            file.body.identified = false;
            let condition = match (file.examine(false, false), file.fragment.integrity) {
                (Integrity::Sound, Integrity::Damaged) => Integrity::Damaged,
                (found, _) => found,
            };
            renumber(file, condition, copy);
        }
        self.sync_disk(at);
        self.start(at);
    }

    /// Empties a stopped node's store, and leaves it its identity.
    pub(crate) fn wipe(&mut self, at: Number) {
        self.log(format_args!("N{at} IS WIPED"));
        self.node(at).store.clear();
        self.sync_disk(at);
    }

    /// Removes a file behind its node's back, which the node finds out at once.
    pub(crate) fn remove_file(&mut self, at: Number, object: ObjectId) {
        if let Some(file) = self.node(at).store.remove(&object) {
            self.log(format_args!("N{at} LOSES its file of {object:.4}"));
            self.notify(at, Notice::Gone(file.holding()));
        }
    }

    pub(crate) fn corrupt(&mut self, at: Number, object: ObjectId, damage: Damage) {
        self.log(format_args!("N{at} HAS {damage:?} DAMAGE in {object:.4}"));
        let (salt, now) = (self.serial(), self.now);
        let file = self.node(at).store.get_mut(&object).unwrap();
        file.harm(damage, salt, now);
    }

    /// Ends a node's passing errors, which it finds out when it next tries its files.
    pub(crate) fn mend_disk(&mut self, at: Number) {
        self.set_unmounted(at, false);
        for object in self.nodes[&at].objects() {
            let generation = self.serial();
            let file = self.node(at).store.get_mut(&object).unwrap();
            if std::mem::take(&mut file.body.cannot_open) {
                file.body.generation = generation;
                self.examine(at, object, true);
            }
        }
    }

    pub(crate) fn set_unmounted(&mut self, at: Number, unmounted: bool) {
        if std::mem::replace(&mut self.node(at).host.unmounted, unmounted) != unmounted {
            self.log(format_args!("N{at} IS UNMOUNTED: {unmounted}"));
            self.notify(at, self.nodes[&at].store_fault());
        }
    }

    /// Holds a node to so many bytes a second, which it may declare when it next joins.
    pub(crate) fn set_slow(&mut self, at: Number, slow: Option<(f64, bool)>) {
        self.log(format_args!("N{at} IS SLOW: {slow:?}"));
        self.node(at).host.slow = slow;
    }

    /// Starts a second process on a copy of a node's folder, or has the one that runs try again.
    /// It is kept out while the first answers. Otherwise they change places, and the node is back
    /// with the files of an earlier time.
    pub(crate) fn start_copy(&mut self, at: Number) {
        self.log(format_args!("A COPY OF N{at} ASKS TO JOIN"));
        let node = self.node(at);
        let mut twin = node.host.twin.take().unwrap_or(node.store.clone());
        let id = node.contact.id;
        if !self.is_reachable(at) {
            self.stop(at, Exit::Killed);
            std::mem::swap(&mut self.node(at).store, &mut twin);
            self.restart(at);
        } else if self.is_responsive() {
            self.handle(Event::Copied(id, Address::Memory(u64::MAX)));
        }
        self.node(at).host.twin = Some(twin);
    }

    pub(crate) fn set_lying(&mut self, at: Number, lies: bool) {
        self.log(format_args!("N{at} LIES: {lies}"));
        // A liar is cured by a restart, which has the controller try its fragments again.
        if std::mem::replace(&mut self.node(at).host.lies, lies) && !lies {
            self.break_session(at, [0.0; 2]);
        }
    }

    pub(crate) fn set_capacity(&mut self, at: Number, capacity: Option<u64>) {
        self.log(format_args!("N{at} HAS CAPACITY {capacity:?}"));
        self.node(at).host.capacity = capacity;
        self.beat(at);
    }

    /// Cuts a node off from the controller. Its peers can still reach it.
    pub(crate) fn cut(&mut self, at: Number) {
        self.log(format_args!("N{at} IS CUT OFF"));
        self.node(at).host.cut = true;
        self.silence(at);
    }

    /// Keeps one node from dialling another.
    pub(crate) fn partition(&mut self, one: Number, other: Number) {
        self.log(format_args!("N{one} CANNOT DIAL N{other}"));
        self.world.partitions.insert((one, other));
    }

    /// Ends every cut and partition.
    pub(crate) fn reconnect(&mut self) {
        self.log(format_args!("THE NETWORK IS WHOLE"));
        self.world.partitions.clear();
        for at in self.numbers() {
            if std::mem::take(&mut self.node(at).host.cut) {
                self.redial(at);
            }
        }
    }
}
