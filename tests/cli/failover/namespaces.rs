//! A network of namespaces, in which a controller can be cut off from the database or from the nodes.
//!
//! The test itself runs in a new namespace, the hub, with the database, the nodes and the clients.
//! Each controller has its own, joined to the hub by a veth pair. Nothing leads out of them, and they
//! go when their processes do.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::{env, fs, thread};

use crate::binary::PATH;
use crate::cluster::Daemon;
use crate::optional::skip;

/// The addresses in the hub at which the database and the nodes listen.
pub(super) const DATABASE: &str = "10.9.0.1";
pub(super) const NODES: &str = "10.9.0.2";
const IS_INSIDE: &str = "PLANARIA_TEST_IN_HUB";

/// Runs the calling test again in a hub, where this calls `body`.
pub(super) fn in_hub(body: impl FnOnce()) {
    if env::var_os(IS_INSIDE).is_some() {
        shell(Command::new("sh"), "ip link set lo up");
        for address in [DATABASE, NODES] {
            shell(
                Command::new("sh"),
                &format!("ip address add {address} dev lo"),
            );
        }
        fs::write("/proc/sys/net/ipv4/ip_forward", "1").unwrap();
        return body();
    }
    let veth = "--net ip link add one type veth peer name two".split(' ');
    let tried = Command::new("unshare").args(veth).output();
    if !tried.is_ok_and(|it| it.status.success()) {
        return skip("it needs `unshare` and `ip`, and root to make network namespaces");
    }
    let mut again = Command::new("unshare");
    again.arg("--net").arg(env::current_exe().unwrap());
    again.args(["--exact", thread::current().name().unwrap(), "--nocapture"]);
    let output = again.env(IS_INSIDE, "1").output().unwrap();
    let text = String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned();
    println!("{text}");
    assert!(output.status.success() && text.contains(" 1 passed"));
}

/// A controller's namespace. Clients reach it on one subnet and nodes on another.
pub(super) struct Machine {
    number: usize,
    /// This keeps the namespace while no controller runs in it.
    holder: Child,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Peers {
    Database,
    Nodes,
}

impl Machine {
    pub(super) fn new(number: usize) -> Self {
        let mut holder = Command::new("unshare");
        holder.args(["--net", "sh", "-c", "echo ready; exec cat"]);
        let holder = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut holder = holder.unwrap();
        BufReader::new(holder.stdout.take().unwrap()).lines().next();
        let pid = holder.id();
        let machine = Self { number, holder };
        let link = |name: &str, host| {
            format!(
                "ip address add 10.{number}.0.{host}/24 dev {name}
                 ip address add 10.{number}.1.{host}/24 dev {name}
                 ip link set {name} up"
            )
        };
        let name = format!("to{number}");
        let pair = format!("ip link add {name} type veth peer name hub netns {pid}");
        shell(Command::new("sh"), &format!("{pair}\n{}", link(&name, 1)));
        machine.run(&link("hub", 2));
        machine.run(&format!(
            "ip link set lo up; ip route add default via 10.{number}.0.1"
        ));
        machine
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
        let (pid, http, listen) = (self.holder.id(), self.http(), self.listen());
        let words =
            format!("-n -t {pid} {PATH} controller --http {http} --listen {listen} {flags}");
        Daemon::spawn_program("nsenter".as_ref(), data, &words)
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
            self.run(&format!(
                "ip neighbour replace {nowhere} lladdr 02:00:00:00:00:99 dev hub
                 ip route {verb} {address} via {nowhere}"
            ));
        }
    }

    fn run(&self, script: &str) {
        let mut inside = Command::new("nsenter");
        inside.args(["-n", "-t", &self.holder.id().to_string(), "sh"]);
        shell(inside, script);
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}

#[track_caller]
fn shell(mut sh: Command, script: &str) {
    assert!(
        sh.args(["-ec", script]).status().unwrap().success(),
        "{script}"
    );
}
