//! A cluster of real processes on loopback, for tests to store objects in and to harm.

mod daemon;
mod engines;
mod gateways;
#[cfg(target_os = "linux")]
pub(crate) mod namespaces;
mod packs;
pub(crate) mod postgres;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use assert_cmd::Command;
use planaria_controller::{
    Client, ClientError, Entry, Happening, NodeState, ObjectState, ObjectStatus, Status,
};
use planaria_protocol::{ApiToken, Transport};
use planaria_wire::{Endpoint, Identity};
use tempfile::TempDir;
use tokio::runtime::Runtime;

pub(crate) use self::daemon::{Daemon, signal};
pub(crate) use self::engines::{Engine, on_each_engine};
pub(crate) use self::packs::files_id;
pub(crate) use self::postgres::Postgres;
use crate::binary::{Outcome, PATH, planaria};

/// The longest wait for anything. It only bounds a failing test, so it allows for a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(90);
/// A restarted controller needs its ports back. No outgoing connection takes one on this address.
const HOST: &str = if cfg!(target_os = "linux") {
    "127.0.0.2"
} else {
    "127.0.0.1"
};

pub(crate) struct Cluster {
    pub controller: Daemon,
    /// With the catalog in PostgreSQL: another controller if there is one, and the server.
    pub standby: Option<Daemon>,
    pub database: Option<Postgres>,
    /// Every node that was ever added, in that order.
    pub nodes: Vec<Daemon>,
    pub client: Client,
    pub runtime: Runtime,
    root: TempDir,
}

impl Cluster {
    /// Starts a controller with `flags`, and waits until this many nodes have joined it.
    pub(crate) fn start(nodes: usize, flags: &str) -> Self {
        Self::start_program(PATH.as_ref(), nodes, flags)
    }

    /// As [`Self::start`], with another binary than the one under test. Nodes that are added run
    /// the binary that the controller has then.
    pub(crate) fn start_program(program: &Path, nodes: usize, flags: &str) -> Self {
        let mut cluster = Self::start_at(program, flags, [0, 0]);
        cluster.add_nodes(nodes, "");
        cluster
    }

    fn start_at(program: &Path, flags: &str, [listen, http]: [u16; 2]) -> Self {
        let root = TempDir::new().unwrap();
        let words = format!("controller {flags} --listen {HOST}:{listen} --http {HOST}:{http}");
        let mut controller =
            Daemon::spawn_program(program, &root.path().join("controller"), &words);
        let (listen, http) = (controller.says("listen"), controller.says("http"));
        let token = ApiToken::read(&controller.data.join("tokens/api")).unwrap();
        let client = Client::new(http, token).unwrap();
        let ports = ["--listen", listen, "--http", http].map(Into::into);
        controller.words.splice(controller.words.len() - 4.., ports);
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        Self {
            controller,
            standby: None,
            database: None,
            nodes: Vec::new(),
            client,
            runtime: runtime.worker_threads(1).enable_all().build().unwrap(),
            root,
        }
    }

    /// Starts more nodes with `flags`, and waits until they have joined.
    pub(crate) fn add_nodes(&mut self, count: usize, flags: &str) {
        let (listen, first) = (self.controller_addresses(), self.nodes.len());
        let token = self.controller.data.join("tokens/join");
        let words = format!(
            "node --controller {listen} --token-file {} {flags}",
            token.display()
        );
        for index in first..first + count {
            self.nodes.push(Daemon::spawn_program(
                &self.controller.program,
                &self.path(&format!("node-{index}")),
                &words,
            ));
        }
        (first..first + count).for_each(|index| self.wait_for_node(index, NodeState::Live));
    }

    fn controller_addresses(&self) -> String {
        let controllers = [&self.controller].into_iter().chain(&self.standby);
        Vec::from_iter(controllers.map(|it| it.says("listen"))).join(",")
    }

    /// A path in the folder where [`Self::run`] runs, which goes with the cluster.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub(crate) fn url(&self) -> String {
        self.controller.url()
    }

    /// The API token's text.
    pub(crate) fn token(&self) -> String {
        let token = fs::read_to_string(self.controller.data.join("tokens/api"));
        token.unwrap().trim().into()
    }

    /// A client command, such as `ls`, that is told of this cluster by its environment.
    pub(crate) fn run(&self, words: &str) -> Command {
        let mut command = planaria(words);
        command
            .env("PLANARIA_URL", self.url())
            .env("PLANARIA_TOKEN", self.token());
        command.current_dir(self.root.path());
        command
    }

    /// Stores `size` bytes that follow from `name`, with `planaria put`, and returns them.
    #[track_caller]
    pub(crate) fn put(&self, name: &str, size: usize, flags: &str) -> Vec<u8> {
        let data = content(name, size);
        let file = tempfile::NamedTempFile::new_in(self.root.path()).unwrap();
        fs::write(&file, &data).unwrap();
        self.run(&format!("put {flags} --"))
            .arg(file.path())
            .arg(name)
            .succeeds();
        data
    }

    /// Asserts that `planaria get` gives exactly `expected`.
    #[track_caller]
    pub(crate) fn assert_reads(&self, name: &str, expected: &[u8]) {
        let output = self.run("get --out - --").arg(name).output().unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        assert!(output.stdout == expected, "{name:?} came back changed");
    }

    /// The status now, with holders.
    #[track_caller]
    pub(crate) fn status(&self) -> Status {
        self.runtime.block_on(self.client.status(true)).unwrap()
    }

    /// What has happened to objects since the controller started.
    pub(crate) fn history(&self) -> Vec<Entry> {
        self.runtime
            .block_on(self.client.events(0))
            .unwrap()
            .entries
    }

    /// How many repairs have begun since the controller started.
    pub(crate) fn repairs_begun(&self) -> usize {
        let history = self.history();
        history
            .iter()
            .filter(|entry| entry.event == Happening::Triggered)
            .count()
    }

    /// The indexes in [`Self::nodes`] of the live nodes that hold the object, by fragment.
    pub(crate) fn holders(&self, name: &str) -> Vec<usize> {
        let object = self.wait_for_object(name, |_| true);
        let index = |id: &String| self.nodes.iter().position(|node| node.says("id") == id);
        object.holders.iter().flatten().filter_map(index).collect()
    }

    /// Waits for a status that satisfies `holds`, and returns it.
    #[track_caller]
    pub(crate) fn wait(&self, holds: impl Fn(&Status) -> bool) -> Status {
        self.wait_on(|| self.client.status(true), holds)
    }

    /// As [`Self::wait`], at a cost that does not grow with the catalog.
    #[track_caller]
    pub(crate) fn wait_for_summary(&self, holds: impl Fn(&Status) -> bool) -> Status {
        self.wait_on(|| self.client.summary(), holds)
    }

    #[track_caller]
    pub(crate) fn summary(&self) -> Status {
        self.runtime.block_on(self.client.summary()).unwrap()
    }

    #[track_caller]
    fn wait_on<F: Future<Output = Result<Status, ClientError>>>(
        &self,
        ask: impl Fn() -> F,
        holds: impl Fn(&Status) -> bool,
    ) -> Status {
        let mut last = None;
        let found = poll(|| {
            let status = last.insert(self.runtime.block_on(ask()));
            status.as_ref().ok().filter(|status| holds(status)).cloned()
        });
        match found {
            Some(status) => status,
            None => panic!("the status never became as expected; the last was {last:#?}"),
        }
    }

    #[track_caller]
    pub(crate) fn wait_for_node(&self, index: usize, state: NodeState) {
        let id = self.nodes[index].says("id");
        self.wait(|status| {
            status
                .nodes
                .iter()
                .any(|node| node.id == id && node.state == state)
        });
    }

    #[track_caller]
    pub(crate) fn wait_for_object(
        &self,
        name: &str,
        holds: impl Fn(&ObjectStatus) -> bool,
    ) -> ObjectStatus {
        let fits = |object: &ObjectStatus| object.name == name && holds(object);
        let status = self.wait(|status| status.objects.iter().any(fits));
        status.objects.into_iter().find(fits).unwrap()
    }

    #[track_caller]
    pub(crate) fn wait_for_state(&self, name: &str, state: ObjectState) -> ObjectStatus {
        self.wait_for_object(name, |object| object.state == state)
    }

    /// Kills these nodes, and waits until the controller counts them as departed.
    #[track_caller]
    pub(crate) fn depart(&mut self, nodes: &[usize]) {
        nodes.iter().for_each(|&index| self.nodes[index].kill());
        let resetters = Vec::from_iter(nodes.iter().filter_map(|&index| self.resetter(index)));
        for &index in nodes {
            self.wait_for_node(index, NodeState::Departed);
        }
        for endpoint in resetters {
            self.runtime.block_on(endpoint.close());
        }
    }

    /// The kernel resets the TCP connections of a killed node, but over QUIC it only falls silent,
    /// like the nodes that a test holds with SIGSTOP. An endpoint with its key and port sends the
    /// resets, as the node itself would if it were started again. That takes up to 10 s.
    fn resetter(&self, index: usize) -> Option<Endpoint> {
        let (node, key) = (&self.nodes[index], self.nodes[index].data.join("key"));
        if transport() != Transport::Quic || !key.exists() {
            return None;
        }
        let identity = Identity::read_or_create(&key).unwrap();
        let address = Transport::Quic.at(node.says("listen").parse().unwrap());
        let bound = self.runtime.block_on(Endpoint::listen(&identity, address));
        bound.ok().map(|(endpoint, _)| endpoint)
    }
}

/// What daemons use unless a test says otherwise: TCP, or as `PLANARIA_TEST_TRANSPORT` says.
pub(crate) fn transport() -> Transport {
    let chosen = env::var("PLANARIA_TEST_TRANSPORT");
    chosen.map_or(Transport::Tcp, |name| name.parse().unwrap())
}

/// A free port below those that the kernel hands out, so that it stays free while its server is down
/// or stands by.
pub(crate) fn reserve_port() -> u16 {
    static TAKEN: AtomicU32 = AtomicU32::new(0);
    eventually("a port is free", || {
        let number = std::process::id() % 64 * 250 + TAKEN.fetch_add(1, Ordering::Relaxed);
        let port = (10_000 + number % 16_000) as u16;
        TcpListener::bind((HOST, port)).ok().map(|_| port)
    })
}

/// Runs the cases side by side, so that their waits overlap. A failure names its case.
pub(crate) fn each<T: std::fmt::Debug + Send>(
    cases: impl IntoIterator<Item = T>,
    test: impl Fn(T) + Sync,
) {
    thread::scope(|scope| {
        for case in cases {
            let thread = thread::Builder::new().name(format!("{case:?}"));
            thread.spawn_scoped(scope, || test(case)).unwrap();
        }
    });
}

/// Bytes that look random and follow from `seed`.
pub(crate) fn content(seed: &str, size: usize) -> Vec<u8> {
    let mut data = vec![0; size];
    blake3::Hasher::new()
        .update(seed.as_bytes())
        .finalize_xof()
        .fill(&mut data);
    data
}

/// Waits until `look` finds something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, look: impl FnMut() -> Option<T>) -> T {
    match poll(look) {
        Some(found) => found,
        None => panic!("gave up waiting until {what}"),
    }
}

/// Waits until `holds` is true.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    eventually(what, || holds().then_some(()));
}

fn poll<T>(mut look: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match look() {
            None if Instant::now() < deadline => thread::sleep(Duration::from_millis(20)),
            found => return found,
        }
    }
}
