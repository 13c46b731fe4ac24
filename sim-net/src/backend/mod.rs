//! The clusters that experiments run on. All but the simulated one run the daemons that users
//! deploy.

mod docker;
mod embedded;
mod process;
mod remote;
mod shared;
mod simulated;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use futures::{Stream, StreamExt, stream};
use planaria_controller::Clock;
use planaria_protocol::Transport;
use planaria_report::experiment::Outcome;
use tokio_util::sync::CancellationToken;

pub use self::docker::Project;
pub use self::embedded::Embedded;
pub(crate) use self::shared::measure as measure_on_links;
pub(crate) use self::simulated::{Ids, Simulated};
use crate::harness::{MOST_GETS_IN_FLIGHT, Trial};

/// What a node is, and what it means for one to depart.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Backend {
    /// A task in this process with a swarm of its own. It departs by being dropped.
    Embedded(Transport),
    /// A child process of this program. It departs by SIGKILL.
    Process(Transport, PathBuf),
    /// A container of a running compose project. It departs by being killed.
    Docker(Project),
    /// A model of a node around the controller's real state machine. It has no socket, and counts
    /// the bytes that its orders name.
    Simulated,
}

impl Backend {
    /// Why the back ends in real time refuse a policy.
    pub const NO_POLICY: &str = "a policy cannot reach a controller in another process: use the \
        embedded or the simulated back end";
    /// Why the Docker back end refuses periodic repair.
    pub const NO_PERIOD: &str = "the controller of a compose project is running already, and goes \
        by thresholds: use --repair-every with --backend embedded, simulated or process";

    /// What moves its time.
    pub fn clock(&self) -> Clock {
        match self {
            Self::Embedded(_) | Self::Simulated => Clock::Warp,
            _ => Clock::Real,
        }
    }

    /// How many files this process may need to have open for one run.
    pub fn open_files(&self, trial: &Trial) -> u64 {
        let (nodes, n) = (trial.most_nodes() as u64, trial.design.params().n() as u64);
        // Both ends of a connection are in this process, and any two nodes that have shared an
        // object may have one. Cooperative newcomers dial each other at once, and so have two.
        let connected = (nodes * nodes).min(2 * trial.objects as u64 * n * n);
        let sockets = match self {
            Self::Embedded(Transport::Tcp) => connected + (trial.design.group_size() as u64).pow(2),
            Self::Simulated => return 0,
            Self::Embedded(_) => 0,
            _ => trial.reads.map_or(0, |_| MOST_GETS_IN_FLIGHT as u64),
        };
        sockets + 4 * nodes + n * trial.objects.min(64) as u64
    }

    /// Runs trials, `jobs` at a time, each on a cluster of its own, and yields each with its index
    /// as it ends. `progress` hears of a trial's index and its cycles so far. Once `interrupt` is
    /// cancelled, those under way end early and no more begin.
    pub fn run_all<'a>(
        &'a self,
        trials: &'a [Trial],
        jobs: usize,
        interrupt: &'a CancellationToken,
        progress: &'a impl Fn(usize, usize),
    ) -> impl Stream<Item = (usize, Result<Outcome>)> + 'a {
        let pending = trials.iter().take_while(|_| !interrupt.is_cancelled());
        let runs = stream::iter(pending.enumerate()).map(move |(index, trial)| async move {
            progress(index, 0);
            let outcome = self.run(trial, interrupt, |cycles| progress(index, cycles));
            (index, outcome.await.with_context(|| trial.label()))
        });
        // A compose project is one cluster, and two runs would churn each other's objects.
        let shared = matches!(self, Self::Docker(_));
        runs.buffer_unordered(if shared { 1 } else { jobs.max(1) })
    }

    /// Runs one trial on a cluster of its own, and calls `progress` with the cycles so far.
    pub async fn run(
        &self,
        trial: &Trial,
        interrupt: &CancellationToken,
        mut progress: impl FnMut(usize),
    ) -> Result<Outcome> {
        ensure!(
            trial.policy.is_none() || self.clock() == Clock::Warp,
            Self::NO_POLICY
        );
        let is_docker = matches!(self, Self::Docker(_));
        ensure!(trial.repair_every.is_none() || !is_docker, Self::NO_PERIOD);
        match self {
            Self::Embedded(transport) => {
                let settings = shared::settings(trial)?;
                let mut cluster = Embedded::with_settings(trial, *transport, settings).await?;
                let progress = |cycles, _| progress(cycles);
                let outcome = shared::measure(trial, &mut cluster, interrupt, progress).await;
                cluster.close().await;
                outcome
            }
            Self::Simulated => simulated::measure(trial, interrupt, progress).await,
            Self::Process(transport, program) => {
                let cluster = process::start(trial, *transport, program).await?;
                cluster.measure(trial, interrupt, progress).await
            }
            Self::Docker(project) => {
                let cluster = docker::start(project).await?;
                cluster.measure(trial, interrupt, progress).await
            }
        }
    }
}

/// A folder for a cluster's data, removed when dropped.
fn scratch() -> Result<tempfile::TempDir> {
    let private = std::os::unix::fs::PermissionsExt::from_mode(0o700);
    let folder = tempfile::Builder::new()
        .prefix("planaria-")
        .permissions(private)
        .tempdir();
    folder.context("cannot make a temporary folder; TMPDIR says where")
}
