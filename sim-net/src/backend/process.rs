//! Nodes as child processes, with real disks, killed by SIGKILL.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use planaria_controller::Client;
use planaria_controller::machine::PlacementRule;
use planaria_protocol::{ApiToken, Transport};
use planaria_wire::blocking;
use serde::Deserialize;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::remote::{Hosts, Remote};
use crate::harness::Trial;

const START_TIMEOUT: Duration = Duration::from_secs(60);
const ANY_PORT: &str = "127.0.0.1:0";

pub(super) struct Processes {
    trial: Trial,
    launcher: Launcher,
    controller: Child,
    node_arguments: Vec<String>,
    nodes: HashMap<u64, Child>,
    arrivals: u64,
}

struct Launcher {
    program: PathBuf,
    transport: Transport,
    folder: TempDir,
}

/// The line that a controller prints once it listens.
#[derive(Deserialize)]
struct Listening {
    listen: String,
    http: String,
}

/// Starts a controller with no nodes. It gives no grace, since no node returns.
pub(super) async fn start(
    trial: &Trial,
    transport: Transport,
    program: &Path,
) -> Result<Remote<Processes>> {
    let launcher = Launcher {
        program: program.into(),
        transport,
        folder: super::scratch()?,
    };
    let data = launcher.folder.path().join("controller");
    let mut command = launcher.command("controller", &data)?;
    command.args([
        "--listen", ANY_PORT, "--http", ANY_PORT, "--grace", "0", "--json",
    ]);
    command.args((trial.repair_every).map(|period| format!("--repair-every={period}")));
    // These are variables and not flags, since `program` may be one that does not know them.
    command.env("PLANARIA_MIN_STORE_MTTDL", "0");
    command.env("PLANARIA_REBALANCE", "off");
    command.env("PLANARIA_PACK_AFTER", "off");
    // One of 0.2 knows this variable, but would refuse the name of today's default.
    if trial.placement != PlacementRule::default() {
        command.env("PLANARIA_PLACEMENT", trial.placement.to_string());
    }
    let mut controller = command
        .stdout(Stdio::piped())
        .spawn()
        .context("cannot start a controller")?;
    let mut lines = BufReader::new(controller.stdout.take().context("no pipe")?).lines();
    let line = tokio::time::timeout(START_TIMEOUT, lines.next_line()).await;
    let Ok(Ok(Some(line))) = line else {
        bail!("the controller did not start: {}", last_log_line(&data))
    };
    let Listening { listen, http } = serde_json::from_str(&line)?;

    let client = Client::new(&http, ApiToken::read(&data.join("tokens/api"))?)?;
    let token = data.join("tokens/join").to_string_lossy().into();
    let node_arguments = vec!["--controller".into(), listen, "--token-file".into(), token];
    let processes = Processes {
        trial: trial.clone(),
        launcher,
        controller,
        node_arguments,
        nodes: HashMap::new(),
        arrivals: 0,
    };
    Ok(Remote::new(client, processes))
}

impl Launcher {
    fn command(&self, daemon: &str, data: &Path) -> Result<Command> {
        fs::create_dir(data)?;
        let mut command = Command::new(&self.program);
        command
            .arg(daemon)
            .arg("--data")
            .arg(data)
            .args(["--transport", &self.transport.to_string()]);
        // The daemon ends with this process, however that ends. It does not share the terminal's
        // Ctrl-C, because an interrupted run still reads its objects back.
        command
            .arg("--exit-with-stdin")
            .stdin(Stdio::piped())
            .kill_on_drop(true)
            .process_group(0);
        command
            .stdout(Stdio::null())
            .stderr(File::create(data.join("log"))?);
        // Variables meant for the user's own daemons must not change these.
        for (name, _) in std::env::vars_os() {
            if name.to_string_lossy().starts_with("PLANARIA_") && name != "PLANARIA_LOG" {
                command.env_remove(name);
            }
        }
        Ok(command)
    }

    fn node_data(&self, node: u64) -> PathBuf {
        self.folder.path().join(format!("node-{node}"))
    }
}

impl Hosts for Processes {
    type Node = u64;

    async fn start(&mut self) -> Result<u64> {
        self.arrivals += 1;
        let data = self.launcher.node_data(self.arrivals);
        let mut command = self.launcher.command("node", &data)?;
        let link = self.trial.link_rate(self.arrivals);
        command.args(link.map(|rate| format!("--link={rate:.0}")));
        let child = command.args(&self.node_arguments).spawn();
        let child = child.context("cannot start a node")?;
        self.nodes.insert(self.arrivals, child);
        Ok(self.arrivals)
    }

    async fn kill(&mut self, node: u64) -> Result<()> {
        let data = self.launcher.node_data(node);
        let mut child = self
            .nodes
            .remove(&node)
            .context("that node has departed already")?;
        if child.try_wait()?.is_some() {
            bail!("a node ended of its own accord: {}", last_log_line(&data));
        }
        child.kill().await?;
        blocking(move || fs::remove_dir_all(data))
            .await
            .context("cannot remove a departed node's data")
    }

    async fn close(self) -> Result<()> {
        for mut child in std::iter::once(self.controller).chain(self.nodes.into_values()) {
            child.kill().await?;
        }
        Ok(blocking(move || self.launcher.folder.close()).await?)
    }
}

fn last_log_line(data: &Path) -> String {
    let log = fs::read_to_string(data.join("log")).unwrap_or_default();
    log.lines().last().unwrap_or("it said nothing").into()
}
