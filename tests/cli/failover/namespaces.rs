//! A network of namespaces, in which a controller can be cut off from the database or from the nodes.
//!
//! The hub has the database, the nodes and the clients. Each controller has a host of its own, joined
//! to the hub by a veth pair.

use std::fs;
use std::path::Path;

use crate::cluster::Daemon;
use crate::cluster::namespaces::{Host, shell};

/// The addresses in the hub at which the database and the nodes listen.
pub(super) const DATABASE: &str = "10.9.0.1";
pub(super) const NODES: &str = "10.9.0.2";

/// Gives the hub those addresses, and has it route between the machines.
pub(super) fn set_up_hub() {
    for address in [DATABASE, NODES] {
        shell(&format!("ip address add {address} dev lo"));
    }
    fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
}

/// A controller's namespace. Clients reach it on one subnet and nodes on another.
pub(super) struct Machine {
    number: usize,
    host: Host,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Peers {
    Database,
    Nodes,
}

impl Machine {
    pub(super) fn new(number: usize) -> Self {
        let host = Host::new();
        let link = |name: &str, end| {
            format!(
                "ip address add 10.{number}.0.{end}/24 dev {name}
                 ip address add 10.{number}.1.{end}/24 dev {name}
                 ip link set {name} up"
            )
        };
        let (name, pid) = (format!("to{number}"), host.pid());
        let pair = format!("ip link add {name} type veth peer name hub netns {pid}");
        shell(&format!("{pair}\n{}", link(&name, 1)));
        host.run(&link("hub", 2));
        host.run(&format!("ip route add default via 10.{number}.0.1"));
        Self { number, host }
    }

    /// Where its controller serves clients.
    pub(super) fn http(&self) -> String {
        format!("10.{}.0.2:7400", self.number)
    }

    /// Where its controller listens for nodes.
    pub(super) fn listen(&self) -> String {
        format!("10.{}.1.2:7401", self.number)
    }

    pub(super) fn start_controller(&self, data: &Path, flags: &str) -> Daemon {
        let (http, listen) = (self.http(), self.listen());
        let words = format!("controller --http {http} --listen {listen} {flags}");
        self.host.spawn(data, &words)
    }

    /// Its packets for these peers vanish, and neither side is told.
    pub(super) fn cut(&self, peers: Peers) {
        self.route("add", peers);
    }

    pub(super) fn heal(&self, peers: Peers) {
        self.route("delete", peers);
    }

    fn route(&self, verb: &str, peers: Peers) {
        let addresses = match peers {
            Peers::Database => vec![DATABASE.into()],
            Peers::Nodes => vec![NODES.into(), format!("10.{}.1.1", self.number)],
        };
        for address in addresses {
            // No host has this address, so it swallows what is sent by way of it.
            let nowhere = format!("10.{}.0.99", self.number);
            self.host.run(&format!(
                "ip neighbour replace {nowhere} lladdr 02:00:00:00:00:99 dev hub
                 ip route {verb} {address} via {nowhere}"
            ));
        }
    }
}
