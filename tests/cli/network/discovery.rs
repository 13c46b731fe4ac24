//! `--discover`, on a local network that is a bridge in the test's hub.

use std::fs;
use std::net::{Ipv4Addr, UdpSocket};

use assert_cmd::Command;
use planaria_controller::{NodeState, Status};
use planaria_protocol::{Contact, JoinToken};
use planaria_wire::internal::be_discoverable;
use planaria_wire::{Endpoint, Identity};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::binary::{Outcome, planaria};
use crate::cluster::namespaces::{Host, in_hub, shell};
use crate::cluster::{Daemon, PATIENCE, transport, wait_until};

const HUB: Ipv4Addr = Ipv4Addr::new(10, 5, 0, 1);
const MDNS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);

/// The network, 10.5.0.0/24, and one host on it for all nodes.
struct Lan {
    nodes: Host,
    folder: TempDir,
}

/// A controller on a host of its own.
struct Controller {
    daemon: Daemon,
    host: Host,
    number: u8,
}

impl Lan {
    fn new() -> Self {
        // With no router to ask who is listening, a bridge must pass every multicast on.
        shell(&format!(
            "ip link add lan type bridge mcast_snooping 0
             ip address add {HUB}/24 dev lan
             ip link set lan up"
        ));
        let (nodes, folder) = (plug_in(2), TempDir::new().unwrap());
        Self { nodes, folder }
    }

    fn controller(&self, number: u8, flags: &str) -> Controller {
        let host = plug_in(number);
        let words = format!("controller -n 2 -k 1 -d 1 --http 0.0.0.0:7400 {flags}");
        let daemon = host.spawn(&self.folder.path().join(number.to_string()), &words);
        Controller {
            daemon,
            host,
            number,
        }
    }

    fn node(&self, name: &str, of: &Controller, flags: &str) -> Daemon {
        let token = of.daemon.data.join("tokens/join");
        let words = format!("node --token-file {} {flags}", token.display());
        self.nodes.spawn(&self.folder.path().join(name), &words)
    }

    fn has_mdns_socket(&self) -> bool {
        let sockets = fs::read_to_string(format!("/proc/{}/net/udp", self.nodes.pid()));
        sockets.unwrap().contains(&format!(":{:04X} ", 5353))
    }
}

fn plug_in(number: u8) -> Host {
    let host = Host::new();
    shell(&format!(
        "ip link add to{number} master lan up type veth peer name lan netns {}",
        host.pid()
    ));
    host.run(&format!(
        "ip address add 10.5.0.{number}/24 dev lan; ip link set lan up"
    ));
    host
}

impl Controller {
    fn run(&self, words: &str) -> Command {
        let mut command = planaria(&format!("{words} --url 10.5.0.{}:7400", self.number));
        let token = self.daemon.data.join("tokens/api");
        command.arg("--token-file").arg(token);
        command
    }

    fn move_to(&mut self, number: u8) {
        self.host.run(&format!(
            "ip address flush dev lan; ip address add 10.5.0.{number}/24 dev lan"
        ));
        self.number = number;
    }

    /// Waits until it has these nodes, all live, and no others.
    #[track_caller]
    fn wait_for(&self, nodes: &[Daemon]) {
        wait_until("it has its nodes", || {
            let status: Status = serde_json::from_value(self.run("status --nodes").json()).unwrap();
            let is_own = |id: &str| nodes.iter().any(|node| node.says("id") == id);
            assert!(status.nodes.iter().all(|node| is_own(&node.id)));
            let live = status.nodes.iter().filter(|it| it.state == NodeState::Live);
            live.count() == nodes.len()
        });
    }
}

#[test]
fn nodes_find_their_own_of_two_controllers_also_after_it_has_moved() {
    in_hub(|| {
        let lan = Lan::new();
        let mut own = lan.controller(10, "--discover --listen 0.0.0.0:7401");
        let other = lan.controller(20, "--discover --listen 10.5.0.20:0");
        let nodes = ["a", "b"].map(|name| lan.node(name, &own, "--discover"));
        // The controller that it was given is gone, and one more way to find it does no harm.
        let others = [lan.node("c", &other, "--discover --controller 10.5.0.2:1")];
        own.wait_for(&nodes);
        other.wait_for(&others);
        own.run("put - file").write_stdin("kept").succeeds();

        own.daemon.terminate();
        for node in &nodes {
            node.wait_for_log("cannot find the controller on the local network");
        }
        own.move_to(11);
        own.daemon.start();
        own.wait_for(&nodes);
        assert_eq!(own.run("get file --out -").succeeds().stdout, "kept");

        // This time it goes on running.
        own.move_to(12);
        for node in &nodes {
            node.wait_for_log("joined the controller at 10.5.0.12:7401");
        }
        other.wait_for(&others);
    });
}

#[test]
fn a_node_sends_nothing_to_a_daemon_that_only_claims_to_be_its_controller() {
    in_hub(|| {
        let (lan, runtime) = (Lan::new(), Runtime::new().unwrap());
        let mut own = lan.controller(10, "--discover --listen 0.0.0.0:7401");
        own.daemon.kill();
        let token = JoinToken::read(&own.daemon.data.join("tokens/join")).unwrap();
        let (key, address) = (Identity::from_seed([1; 32]), (HUB, 7401).into());
        let address = transport().at(address);
        let (_impostor, mut streams) = runtime.block_on(Endpoint::listen(&key, address)).unwrap();
        let id = token.controller();
        runtime.spawn(be_discoverable(Contact { id, address }));

        // A first search on a busy machine may hear nothing, and only that would be a warning.
        let nodes = [lan.node("a", &own, "--discover PLANARIA_LOG=planaria=debug")];
        nodes[0].wait_for_log("another daemon than the expected one answered");
        own.daemon.start();
        own.wait_for(&nodes);
        assert!(streams.try_recv().is_err());
    });
}

#[test]
fn nothing_is_multicast_without_the_flag_nor_by_a_node_that_has_joined() {
    in_hub(|| {
        let lan = Lan::new();
        let listener = UdpSocket::bind("0.0.0.0:5353").unwrap();
        listener.join_multicast_v4(&MDNS, &HUB).unwrap();
        listener.set_read_timeout(Some(PATIENCE)).unwrap();
        let quiet = lan.controller(10, "--listen 0.0.0.0:7401");
        let nodes = [lan.node("a", &quiet, "--controller 10.5.0.10:7401")];
        quiet.wait_for(&nodes);

        let loud = lan.controller(20, "--discover --listen 0.0.0.0:7401");
        let (_, first) = listener.recv_from(&mut [0; 1500]).unwrap();
        assert_eq!(first.ip().to_string(), "10.5.0.20");

        let nodes = [lan.node("b", &loud, "--discover")];
        loud.wait_for(&nodes);
        wait_until("the node has stopped asking", || !lan.has_mdns_socket());
    });
}

#[test]
fn a_controller_that_nobody_could_find_and_a_node_with_nowhere_to_look_are_refused() {
    in_hub(|| {
        let folder = TempDir::new().unwrap();
        for (words, says) in [
            ("controller --discover", "--listen 0.0.0.0:7401"),
            ("controller --discover --listen [fd00::1]:7401", "IPv4"),
            ("node --token-file token", "--discover"),
        ] {
            let mut daemon = planaria(&format!("{words} --data data"));
            daemon.current_dir(&folder).env("PLANARIA_DISCOVER", "0");
            let error = daemon.fails(2);
            assert!(error.contains(says), "{error}");
        }
    });
}
