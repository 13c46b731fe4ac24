//! docker-compose.yml and the Dockerfile, on an image of the binary under test.

mod failover;

use std::sync::{Arc, Weak};
use std::{env, fs, process};

use assert_cmd::Command;
use parking_lot::Mutex;
use planaria_controller::{NodeState, ObjectState, Status};
use serde_json::Value;
use tempfile::TempDir;

use crate::binary::{Outcome, PATH, planaria};
use crate::cluster::{PATIENCE, eventually, wait_until};
use crate::optional::skip;
use crate::s3::client::S3;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The image of the binary under test, by its tag. Dropping it removes it.
struct Image(String);

impl Image {
    /// Tests that run at the same time share one image, since a build writes the binary to disk
    /// several times, and that holds up the syncs of the other tests' daemons.
    fn shared(tag: &str) -> Arc<Self> {
        static IN_USE: Mutex<Weak<Image>> = Mutex::new(Weak::new());
        let mut in_use = IN_USE.lock();
        in_use.upgrade().unwrap_or_else(|| {
            command(&["bash", "docker/build-offline.sh", tag, PATH]).succeeds();
            let image = Arc::new(Self(tag.into()));
            *in_use = Arc::downgrade(&image);
            image
        })
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        works(&["docker", "rmi", &self.0]);
    }
}

/// A compose project with a name of its own. Dropping it removes all that it made.
struct Project {
    name: String,
    image: Arc<Image>,
    compose: &'static [&'static str],
    /// It holds a copy of the compose file, and the project's `.env`.
    folder: TempDir,
    url: String,
    token: String,
}

fn command(words: &[&str]) -> Command {
    let mut command = Command::new(words[0]);
    command
        .args(&words[1..])
        .current_dir(ROOT)
        .timeout(4 * PATIENCE);
    command
}

fn works(words: &[&str]) -> bool {
    command(words).ok().is_ok()
}

#[track_caller]
fn docker(words: &str) -> String {
    command(&["docker"])
        .args(words.split_whitespace())
        .succeeds()
        .stdout
}

impl Project {
    fn build(purpose: &str, file: &str) -> Option<Self> {
        if env::var_os("PLANARIA_TEST_ALL").is_none_or(|value| value != "1") {
            skip("it starts containers, which PLANARIA_TEST_ALL=1 allows");
            return None;
        }
        let v2 = works(&["docker", "compose", "version"]);
        let name = format!("planaria-test-{purpose}-{}", process::id());
        let project = Self {
            image: Image::shared(&name),
            name,
            compose: if v2 {
                &["docker", "compose"]
            } else {
                &["docker-compose"]
            },
            folder: TempDir::new().unwrap(),
            url: String::new(),
            token: String::new(),
        };
        let copy = project.folder.path().join("docker-compose.yml");
        fs::copy(format!("{ROOT}/{file}"), copy).unwrap();
        Some(project)
    }

    fn compose(&self, words: &str) -> Command {
        let mut compose = command(self.compose);
        compose
            .current_dir(&self.folder)
            .args(["-p", &self.name])
            .args(words.split_whitespace());
        compose
            .env("PLANARIA_IMAGE", &self.image.0)
            .env("POSTGRES_IMAGE", self.postgres_image());
        // An empty port is any that is free.
        for port in ["PORT", "S3_PORT", "GATEWAY_PORT", "GATEWAY_S3_PORT"] {
            compose.env(format!("PLANARIA_{port}"), "");
            compose.env(format!("PLANARIA_{port}_2"), "");
        }
        compose.env("COMPOSE_HTTP_TIMEOUT", "300");
        compose
    }

    fn postgres_image(&self) -> String {
        format!("{}-postgres", self.name)
    }

    /// Where the host reaches a port of a service.
    fn published(&self, service: &str, port: u16) -> String {
        let printed = self.compose(&format!("port {service} {port}")).succeeds();
        printed.stdout.trim().into()
    }

    /// Waits until this controller has the API token.
    fn token_of(&self, service: &str) -> String {
        let words = format!("exec -T {service} planaria token");
        let printed = eventually("there is a token", || self.compose(&words).ok().ok());
        String::from_utf8(printed.stdout).unwrap()
    }

    /// Sets the number of nodes as the docs say to, and brings it up.
    fn scale(&mut self, nodes: usize) {
        let settings = format!("PLANARIA_NODES={nodes}\n");
        fs::write(self.folder.path().join(".env"), settings).unwrap();
        self.up(nodes);
    }

    /// Brings it up, and waits until so many nodes are live.
    fn up(&mut self, nodes: usize) {
        self.compose("up -d --no-build").succeeds();
        assert_eq!(self.inspect("node").len(), nodes);
        self.url = self.published("controller", 7400);
        self.token = self.token_of("controller");
        self.wait(|status| count(status, NodeState::Live) == nodes);
    }

    /// A client on the host.
    fn client(&self, words: &str) -> Command {
        let mut client = planaria(words);
        client
            .env("PLANARIA_URL", &self.url)
            .env("PLANARIA_TOKEN", &self.token);
        client
    }

    /// An S3 client on the host, with the key that the controller has printed.
    fn s3(&self) -> S3 {
        let printed = self.compose("logs --no-color controller").succeeds().stdout;
        let value = |name: &str| {
            let mut words = printed.split_whitespace();
            words.find_map(|word| word.strip_prefix(name)).unwrap()
        };
        S3 {
            host: self.published("controller", 7410),
            access_key: value("AWS_ACCESS_KEY_ID=").into(),
            secret_key: value("AWS_SECRET_ACCESS_KEY=").into(),
        }
    }

    #[track_caller]
    fn wait(&self, holds: impl Fn(&Status) -> bool) -> Status {
        eventually("the status is as expected", || {
            let output = self.client("status --nodes --json").ok().ok()?;
            Some(serde_json::from_slice(&output.stdout).unwrap()).filter(&holds)
        })
    }

    /// What `docker inspect` says of the running containers of a service.
    fn inspect(&self, service: &str) -> Vec<Value> {
        let label = "--filter label=com.docker.compose";
        let ids = docker(&format!(
            "ps -q {label}.project={} {label}.service={service}",
            self.name
        ));
        serde_json::from_str(&docker(&format!("inspect {ids}"))).unwrap()
    }

    /// Kills the containers that hold these fragments of the first object.
    fn kill_holders(&self, status: &Status, fragments: std::ops::Range<usize>) {
        let containers = self.inspect("node");
        let network = format!("{}_fragments", self.name);
        for holder in &status.objects[0].holders[fragments] {
            let node = status
                .nodes
                .iter()
                .find(|node| Some(&node.id) == holder.as_ref());
            let (ip, _) = node
                .unwrap()
                .address
                .as_ref()
                .unwrap()
                .split_once(':')
                .unwrap();
            let has_ip = |c: &&Value| c["NetworkSettings"]["Networks"][&network]["IPAddress"] == ip;
            let container = containers.iter().find(has_ip).unwrap();
            docker(&format!("kill {}", container["Id"].as_str().unwrap()));
        }
    }

    #[track_caller]
    fn assert_reads(&self, name: &str, expected: &[u8]) {
        assert!(self.client(&format!("get {name} --out -")).unwrap().stdout == expected);
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let logs = self.compose("logs --no-color --tail 25").output();
            eprintln!(
                "{}",
                String::from_utf8_lossy(&logs.map_or(Vec::new(), |logs| logs.stdout))
            );
        }
        let _ = self.compose("down --volumes --remove-orphans").ok();
        works(&["docker", "rmi", &self.postgres_image()]);
    }
}

fn count(status: &Status, state: NodeState) -> usize {
    status
        .nodes
        .iter()
        .filter(|node| node.state == state)
        .count()
}

/// Only the ports for clients are published, and only on loopback. Nodes have no way out, and no
/// token but their own.
fn assert_enclosed(project: &Project, server: &str, node: &str) {
    let (server, nodes) = (project.inspect(server).remove(0), project.inspect(node));
    let ports = server["HostConfig"]["PortBindings"].as_object().unwrap();
    assert_eq!(ports.keys().collect::<Vec<_>>(), ["7400/tcp", "7410/tcp"]);
    assert!(ports.values().all(|port| port[0]["HostIp"] == "127.0.0.1"));
    let network = format!("{}_fragments", project.name);
    assert_eq!(
        docker(&format!("network inspect -f {{{{.Internal}}}} {network}")),
        "true\n"
    );
    let networks = nodes[0]["NetworkSettings"]["Networks"].as_object().unwrap();
    assert_eq!(networks.keys().collect::<Vec<_>>(), [&network]);
    for container in [&server, &nodes[0]] {
        assert_eq!(container["Config"]["User"], "7400:7400");
        assert!(!container["Mounts"].to_string().contains("docker.sock"));
    }
    for mount in nodes[0]["Mounts"].as_array().unwrap() {
        let (id, folder) = (nodes[0]["Id"].as_str(), mount["Destination"].as_str());
        let files = docker(&format!("cp {}:{} -", id.unwrap(), folder.unwrap()));
        assert!(files.contains("planaria-") && !files.contains(project.token.trim()));
        assert!(!files.contains("planaria-gateway-"));
    }
}

#[test]
fn the_compose_cluster_heals_at_its_threshold_and_survives_down_and_up() {
    let Some(mut project) = Project::build("heal", "docker-compose.yml") else {
        return;
    };
    project.up(16);
    assert_enclosed(&project, "controller", "node");
    let file = fs::read(format!("{ROOT}/Cargo.lock")).unwrap();
    let mut put = project.compose("exec -T controller planaria put - box/file --tau 9");
    put.write_stdin(file.clone()).succeeds();

    let whole = project.wait(|status| status.objects.len() == 1);
    project.kill_holders(&whole, 0..2);
    let status = project.wait(|status| count(status, NodeState::Departed) == 2);
    let object = &status.objects[0];
    assert_eq!((object.live, object.state), (10, ObjectState::Degraded));
    assert_eq!(
        (status.repair.finished, status.repair.payload_bytes),
        (0, 0)
    );
    project.kill_holders(&whole, 2..3);
    let healed = project
        .wait(|status| status.objects[0].state == ObjectState::Whole && status.repair.finished > 0);
    assert_eq!(healed.objects[0].live, 12);
    project.assert_reads("box/file", &file);
    project.s3().assert_reads("box/file", &file);
    let healthy = |container: &Value| container["State"]["Health"]["Status"] == "healthy";
    for service in ["controller", "node"] {
        wait_until("it is healthy", || {
            project.inspect(service).iter().all(healthy)
        });
    }

    // Of the 16 folders, the 13 containers must take those whose nodes were alive.
    project.compose("down").succeeds();
    project.scale(13);
    let status = project.wait(|status| status.objects[0].state == ObjectState::Whole);
    assert_eq!(status.objects[0].holders, healed.objects[0].holders);
    assert_eq!((status.repair.finished, status.repair.failed), (0, 0));
    project.assert_reads("box/file", &file);
}

#[test]
fn the_image_has_certificate_authorities() {
    let Some(project) = Project::build("authorities", "docker-compose.yml") else {
        return;
    };
    let words = "run --rm --network none";
    let mut run = command(&["docker"]);
    run.args(words.split(' ')).arg(&project.image.0);
    let error = run
        .args(["health", "--url", "https://127.0.0.1:7400"])
        .fails(1);
    // A client that has no authorities says so before it dials.
    assert!(error.to_lowercase().contains("refused"), "{error}");
}

#[test]
fn the_churn_profile_warns_of_other_objects_and_replaces_only_its_own_nodes() {
    let Some(mut project) = Project::build("churn", "docker-compose.yml") else {
        return;
    };
    project.scale(6);
    project.scale(7);
    // A plain `up` keeps the nodes that were added.
    project.up(7);
    assert_eq!(project.wait(|_| true).nodes.len(), 7);
    project
        .client("put - mine -n 6 -k 1 -d 1")
        .write_stdin("precious")
        .succeeds();
    let before = project.wait(|_| true);
    let controller = project.inspect("controller").remove(0);

    let flags = "--scheme d-rs -n 5 -k 2 -d 2 --tau 4 --size 64KiB --cycles 4 --seed 1 --json";
    let printed = project
        .compose(&format!("run --rm -T churn {flags}"))
        .succeeds();
    assert!(
        printed
            .stderr
            .contains("warning: the cluster holds 1 other"),
        "{}",
        printed.stderr
    );
    let run = &serde_json::from_str::<Value>(&printed.stdout).unwrap()["runs"][0];
    assert!(run["verified"] == true && run["cycles"] == 4, "{run}");
    assert!(run["payload_bytes"].as_u64() >= Some(4 * 65_536), "{run}");

    // Every container is back, those that were killed as new peers, and only one object is left.
    let after = project.wait(|status| count(status, NodeState::Live) == 7);
    let is_live = |id| {
        after
            .nodes
            .iter()
            .any(|n| n.id == id && n.state == NodeState::Live)
    };
    assert!(!before.nodes.iter().all(|node| is_live(&*node.id)));
    assert_eq!(after.objects.len(), 1);
    project.assert_reads("mine", b"precious");
    let started = |container: &Value| container["State"]["StartedAt"].clone();
    assert_eq!(
        started(&project.inspect("controller")[0]),
        started(&controller)
    );
    let elsewhere = project
        .compose("run --rm -T churn --project another")
        .exits(1);
    assert!(
        elsewhere.stderr.contains("may churn no other"),
        "{}",
        elsewhere.stderr
    );

    let settings = "PLANARIA_NODES=7\nPLANARIA_PACK_AFTER=1s\n";
    fs::write(project.folder.path().join(".env"), settings).unwrap();
    project.compose("up -d --no-build controller").succeeds();
    let mut churn = project.compose(&format!("run --rm -T churn {flags}"));
    let refusal = churn.exits(2).stderr;
    assert!(refusal.contains("packs small objects"), "{refusal}");
}
