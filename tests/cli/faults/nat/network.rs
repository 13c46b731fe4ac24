//! A small internet. The hub routes between sites, and has the controller. A site is a machine with a
//! public address, or a home, whose router does NAT with nftables.

use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::{fs, thread};

use planaria_controller::NodeState;

use crate::cluster::Cluster;
use crate::cluster::namespaces::{Host, in_hub, shell};
use crate::optional::skip;

pub(super) const HUB: &str = "10.0.0.1";

/// Runs the calling test in a hub.
pub(super) fn on_the_internet(body: impl FnOnce()) {
    if Command::new("nft").arg("--version").output().is_err() {
        return skip("it needs `nft`");
    }
    in_hub(|| {
        shell(&format!(
            "ip address add {HUB} dev lo; echo 1 > /proc/sys/net/ipv4/ip_forward"
        ));
        body();
    });
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Nat {
    None,
    /// It keeps a connection's source port, so holes can be punched.
    KeepsPorts,
    /// It draws a port for each connection, so they cannot.
    DrawsPorts,
}

pub(super) struct Site {
    number: u8,
    /// The last byte of its public address.
    host: u8,
    /// What has the public address: the router, or the one machine.
    edge: Host,
    /// The machines of a home. Every home has the same private addresses.
    inside: Vec<Host>,
}

impl Site {
    pub(super) fn new(nat: Nat) -> Self {
        static SITES: AtomicU8 = AtomicU8::new(1);
        let (number, edge) = (SITES.fetch_add(1, Relaxed), Host::new());
        shell(&format!(
            "ip link add site{number} type veth peer name wan netns {}
             ip address add 10.{number}.0.1/24 dev site{number}
             ip link set site{number} up",
            edge.pid()
        ));
        let mut site = Self {
            number,
            host: 2,
            edge,
            inside: Vec::new(),
        };
        site.take_address();
        if nat != Nat::None {
            site.become_router(nat);
            site.add_machine();
        }
        site
    }

    pub(super) fn address(&self) -> String {
        format!("10.{}.0.{}", self.number, self.host)
    }

    /// Where its next daemon or command runs.
    pub(super) fn machine(&self) -> &Host {
        self.inside.last().unwrap_or(&self.edge)
    }

    /// Nodes that start from now on run on one more machine of this home.
    pub(super) fn add_machine(&mut self) {
        let (machine, host) = (Host::new(), self.inside.len() + 2);
        self.edge.run(&format!(
            "ip link add port{host} type veth peer name lan netns {}
             ip link set port{host} master lan up",
            machine.pid()
        ));
        machine.run(&format!(
            "ip address add 192.168.1.{host}/24 dev lan; ip link set lan up
             ip route add default via 192.168.1.1"
        ));
        self.inside.push(machine);
    }

    /// It gets another public address. What is sent to the old one vanishes, and nobody is told.
    pub(super) fn change_address(&mut self) {
        let (old, link) = (self.address(), format!("site{}", self.number));
        shell(&format!(
            "ip neighbour replace {old} lladdr 02:00:00:00:00:99 dev {link}"
        ));
        self.host += 1;
        self.take_address();
    }

    pub(super) fn limit_upload(&self, rate: &str) {
        (self.edge).run(&format!(
            "tc qdisc add dev wan root tbf rate {rate} burst 16k limit 32k"
        ));
    }

    /// The bytes that it has sent to the hub.
    pub(super) fn sent(&self) -> u64 {
        let links = fs::read_to_string("/proc/thread-self/net/dev").unwrap();
        let (_, counts) = links.split_once(&format!("site{}:", self.number)).unwrap();
        counts.split_whitespace().next().unwrap().parse().unwrap()
    }

    fn take_address(&self) {
        self.edge.run(&format!(
            "ip address flush dev wan; ip address add {}/24 dev wan; ip link set wan up
             ip route replace default via 10.{}.0.1",
            self.address(),
            self.number
        ));
    }

    fn become_router(&self, nat: Nat) {
        let ports = if nat == Nat::DrawsPorts {
            "fully-random"
        } else {
            ""
        };
        self.edge.run(&format!(
            "ip link add lan type bridge; ip address add 192.168.1.1/24 dev lan; ip link set lan up
             echo 1 > /proc/sys/net/ipv4/ip_forward
             nft 'add table ip home
                  add chain ip home out {{ type nat hook postrouting priority srcnat; }}
                  add rule ip home out oifname wan masquerade {ports}
                  add chain ip home strays {{ type filter hook input priority filter; }}
                  add rule ip home strays iifname wan drop'"
        ));
    }
}

impl Cluster {
    /// A controller in the hub, with no nodes yet.
    pub(super) fn in_hub(flags: &str) -> Self {
        let mut cluster = Self::start(0, flags);
        let words = &mut cluster.controller.words;
        let listen = words.iter().position(|word| word == "--listen").unwrap();
        words[listen + 1] = format!("{HUB}:0").into();
        cluster.controller.start();
        cluster
    }

    pub(super) fn node_words(&self, flags: &str) -> String {
        format!(
            "node --controller {} --token-file {} {flags}",
            self.controller.says("listen"),
            self.controller.data.join("tokens/join").display()
        )
    }

    /// Starts a node at each site, and waits until all are live.
    pub(super) fn add_nodes_at<'a>(
        &mut self,
        sites: impl IntoIterator<Item = &'a Site>,
        flags: &str,
    ) {
        let words = self.node_words(flags);
        let first = self.nodes.len();
        for site in sites {
            let data = self.path(&format!("node-{}", self.nodes.len()));
            self.nodes.push(site.machine().spawn(&data, &words));
        }
        (first..self.nodes.len()).for_each(|node| self.wait_for_node(node, NodeState::Live));
    }

    /// Kills these nodes, which depart as soon as they are missed, however long the grace is.
    pub(super) fn lose(&mut self, nodes: impl IntoIterator<Item = usize>) {
        self.runtime
            .block_on(self.client.waive_grace(600.0))
            .unwrap();
        let nodes = Vec::from_iter(nodes);
        nodes.iter().for_each(|&node| self.nodes[node].kill());
        (nodes.iter()).for_each(|&node| self.wait_for_node(node, NodeState::Departed));
        self.runtime.block_on(self.client.waive_grace(0.0)).unwrap();
    }
}

pub(super) fn sites<const N: usize>(nat: Nat) -> [Site; N] {
    thread::scope(|scope| {
        [(); N]
            .map(|()| scope.spawn(|| Site::new(nat)))
            .map(|it| it.join().unwrap())
    })
}
