//! The node processes of a local cluster. One that ends stays ended, as a departed node does.

use std::env;
use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use planaria::LinkRates;
use planaria_files::create_private_folder;
use planaria_protocol::Transport;
use tokio::process::{ChildStdin, Command};
use tokio::task::JoinSet;

use crate::daemon::dialable;

const STOP_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Nodes {
    program: PathBuf,
    data: PathBuf,
    flags: Vec<String>,
    link: Option<LinkRates>,
    /// Each node's pid, and the pipe whose closing stops it.
    started: Vec<(u32, Option<ChildStdin>)>,
    /// Dropping this kills the nodes that are still running.
    running: JoinSet<(usize, std::io::Result<ExitStatus>)>,
}

impl Nodes {
    /// The nodes listen on the controller's interfaces, so that others can join from wherever it
    /// can be reached.
    pub(super) fn new(
        data: &Path,
        controller: SocketAddr,
        transport: Transport,
        link: Option<LinkRates>,
        adopt: bool,
    ) -> Result<Self> {
        let mut flags = vec![
            format!("--controller={}", dialable(controller)),
            format!("--listen={}", SocketAddr::new(controller.ip(), 0)),
        ];
        flags.extend((transport != Transport::Tcp).then(|| format!("--transport={transport}")));
        flags.extend(adopt.then(|| "--adopt".into()));
        Ok(Self {
            program: env::current_exe().context("cannot find this program, to start nodes")?,
            data: data.into(),
            flags,
            link,
            started: Vec::new(),
            running: JoinSet::new(),
        })
    }

    /// How many nodes have a folder from an earlier run.
    pub(super) fn stored(&self) -> usize {
        (0..)
            .take_while(|&index| self.folder(index).exists())
            .count()
    }

    pub(super) fn pids(&self) -> Vec<u32> {
        self.started.iter().map(|&(pid, _)| pid).collect()
    }

    pub(super) fn start(&mut self) -> Result<()> {
        let index = self.started.len();
        let folder = self.folder(index);
        let log = create_private_folder(&folder).and_then(|()| File::create(folder.join("log")));
        let log = log.with_context(|| format!("cannot write in {}", folder.display()))?;
        let link = self.link.map(|rates| rates.of_node(index as u64));
        let mut command = Command::new(&self.program);
        command
            .args(["node", "--exit-with-stdin"])
            .args(&self.flags)
            .args(link.map(|rate| format!("--link={rate:.0}")));
        command
            .arg("--data")
            .arg(folder)
            .arg("--token-file")
            .arg(self.token());
        // These variables are not meant for the nodes of a local cluster, or are in `flags`.
        for name in [
            "PLANARIA_ADVERTISE",
            "PLANARIA_SHARE_DATA",
            "PLANARIA_TRANSPORT",
        ] {
            command.env_remove(name);
        }
        command
            .stdin(Stdio::piped())
            .stdout(log.try_clone()?)
            .stderr(log);
        // A process group of its own keeps Ctrl-C from stopping the node before the controller.
        let child = command.process_group(0).kill_on_drop(true).spawn();
        let mut child = child.context("cannot start a node")?;
        self.started
            .push((child.id().unwrap_or_default(), child.stdin.take()));
        self.running
            .spawn(async move { (index, child.wait().await) });
        Ok(())
    }

    /// Waits for a node to end, and returns a message about it for the user.
    pub(super) async fn next_end(&mut self) -> String {
        let Some(Ok((index, status))) = self.running.join_next().await else {
            return std::future::pending().await;
        };
        let (folder, pid) = (self.folder(index), self.started[index].0);
        if status.is_ok_and(|status| status.code().is_some_and(|code| code != 0)) {
            let log = fs::read_to_string(folder.join("log")).unwrap_or_default();
            let last = log.lines().last().unwrap_or("it said nothing");
            return format!(
                "node {index} failed: {}",
                last.trim_start_matches("error: ")
            );
        }
        format!(
            "node {index} (pid {pid}) has ended. To bring it back: planaria node --data {} \
             --token-file {} {}",
            quoted(&folder),
            quoted(&self.token()),
            self.flags.join(" ")
        )
    }

    pub(super) async fn stop(self) {
        drop(self.started);
        let _ = tokio::time::timeout(STOP_TIMEOUT, self.running.join_all()).await;
    }

    fn folder(&self, index: usize) -> PathBuf {
        self.data.join(format!("nodes/{index:03}"))
    }

    fn token(&self) -> PathBuf {
        self.data.join("tokens/join")
    }
}

/// A path as a shell needs it typed.
pub(super) fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    match text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-".contains(c))
    {
        true => text.into(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
