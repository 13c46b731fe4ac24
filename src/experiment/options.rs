//! The options of `experiment`.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use planaria_controller::machine::PlacementRule;
use planaria_model::units;
use planaria_protocol::Transport;
use planaria_sim_net::churn::Churn;
use planaria_sim_net::harness::Content;

use crate::error::bad_arguments;
use crate::options::{
    BURST, CountParser, DEFAULT_SIZE, OBJECTS, check_range, count, flag_defaults, periodic,
    refuse_if,
};
use crate::{MixOptions, ModelOptions, Policy, Sampling, TraceOptions};

const CYCLES: CountParser = count::<10_000_000>;
const NODES: CountParser = count::<4096>;
/// Small, so that a repair is short beside the stays of a run that must end in minutes.
const REAL_TIME_SIZE: u64 = 1 << 20;

/// The options of [`experiment`](crate::experiment()). The default is 4 MiB at (30,20,25), under one
/// scheme of each strategy and under eager Reed–Solomon.
#[derive(clap::Args, Clone, Debug)]
#[non_exhaustive]
pub struct ExperimentOptions {
    /// The file to store, in place of random data
    pub file: Option<PathBuf>,
    /// Store this much random data, such as 64KiB or 1.5GB
    #[arg(long, conflicts_with = "file", value_parser = units::parse_size, allow_hyphen_values = true)]
    pub size: Option<u64>,
    /// The code, the threshold and the rates.
    #[command(flatten)]
    pub model: ModelOptions,
    /// Mixed thresholds.
    #[command(flatten)]
    pub mix: MixOptions,
    /// Repair whatever is missing at this interval, in place of a threshold
    #[arg(long, value_name = "DURATION[,…]", value_parser = periodic::parse_repair_period)]
    #[arg(value_delimiter = ',', allow_hyphen_values = true)]
    pub repair_every: Vec<f64>,
    /// Decides when repairs start and how nodes rank, in every run but the baseline. Runs that go at
    /// once share it. It needs the embedded or the simulated back end.
    #[arg(skip)]
    pub policy: Option<Arc<dyn Policy>>,
    /// Repair cycles in each run, over all of its objects [default: 40; simulated 2000, process 30, docker 15]
    #[arg(long, value_name = "N", value_parser = CYCLES, allow_hyphen_values = true)]
    #[arg(conflicts_with = "trace")]
    pub cycles: Option<usize>,
    /// Run until the 95% interval is this tight, such as 2%
    #[arg(long, value_name = "PERCENT", value_parser = precision, allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["cycles", "trace"])]
    pub precision: Option<f64>,
    /// Repeat the departures of an earlier experiment [default: random, and printed]
    #[arg(long)]
    pub seed: Option<u64>,
    /// How waits are drawn: stratified, for a rate with less noise, or independent, as in 0.2
    /// [default: stratified where that is sound]
    #[arg(long, value_name = "METHOD")]
    pub sampling: Option<Sampling>,
    /// What a node is
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub backend: Backend,
    /// The compose project that the docker back end churns [default: as compose would choose]
    #[arg(long, value_name = "NAME")]
    pub project: Option<String>,
    /// What carries the traffic: tcp, quic or memory
    #[arg(long, default_value_t)]
    pub transport: Transport,
    /// Objects that share the pool of nodes, so that one departure hits several
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = OBJECTS)]
    #[arg(allow_hyphen_values = true)]
    pub objects: usize,
    /// Nodes in the pool [default: n, or n + 4 in real time]; for a trace of outages, all nodes
    /// with those that never fail
    #[arg(long, value_name = "N", value_parser = NODES, allow_hyphen_values = true)]
    pub nodes: Option<usize>,
    /// How the controller chooses nodes for new fragments: lifetime, age, random or hash
    /// [default: lifetime]
    #[arg(long, value_name = "RULE")]
    pub placement: Option<PlacementRule>,
    /// How long nodes stay, always with mean 1/lambda
    #[arg(long, value_name = "exp|weibull:SHAPE", conflicts_with_all = ["trace", "burst"])]
    pub churn: Option<Churn>,
    /// Nodes depart this many at a time from the pool of --nodes; implies --timing continuing
    #[arg(long, value_name = "B", value_parser = BURST, allow_hyphen_values = true)]
    pub burst: Option<usize>,
    /// Real departures, in place of a rate.
    #[command(flatten)]
    pub trace: TraceOptions,
    /// A node that the trace adds again keeps its data
    #[arg(long, requires = "trace")]
    pub returns: bool,
    /// How long a node may be away before its fragments stop counting [default: 0]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    #[arg(allow_hyphen_values = true)]
    pub grace: Option<f64>,
    /// Also get each object at random times, this often on average, such as 6/h
    #[arg(long, value_name = "RATE", value_parser = units::parse_rate, allow_hyphen_values = true)]
    pub reads: Option<f64>,
    /// Runs at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count::<1024>, allow_hyphen_values = true)]
    pub jobs: Option<usize>,
    /// Write the file here, as it was read back after the last run
    #[arg(long, value_name = "PATH")]
    pub recovered: Option<PathBuf>,
    /// The `planaria` program that the process back end runs, if not the one on the `PATH`.
    #[arg(skip)]
    pub program: Option<PathBuf>,
}

/// What a node is.
#[derive(clap::ValueEnum, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A task of this process, under a clock that jumps to the next event
    #[default]
    Embedded,
    /// A model around the real controller and real plans, with no sockets and no coded bytes
    Simulated,
    /// A child process, in real time
    Process,
    /// A node container of a running compose project, in real time
    Docker,
}

impl Default for ExperimentOptions {
    fn default() -> Self {
        flag_defaults()
    }
}

impl ExperimentOptions {
    pub(super) fn check(&self) -> Result<()> {
        check_range("--cycles", self.cycles, CYCLES)?;
        check_range("--precision", self.precision, precision)?;
        check_range("--objects", Some(self.objects), OBJECTS)?;
        check_range("--nodes", self.nodes, NODES)?;
        check_range("--grace", self.grace, units::parse_duration)?;
        check_range("--reads", self.reads, units::parse_rate)?;
        let (traced, churns) = (self.trace.path.is_some(), self.churn.is_some());
        let lengths = [self.cycles.is_some(), self.precision.is_some(), traced];
        for (flags, given) in [
            (
                "a file and --size",
                &[self.file.is_some(), self.size.is_some()][..],
            ),
            ("--cycles, --precision and --trace", &lengths[..]),
            (
                "a policy and --repair-every",
                &[self.policy.is_some(), !self.repair_every.is_empty()][..],
            ),
            (
                "--churn, --burst and --trace",
                &[churns, self.burst.is_some(), traced][..],
            ),
        ] {
            let count = given.iter().filter(|&&is_given| is_given).count();
            refuse_if(count > 1, format_args!("give only one of {flags}"))?;
        }
        self.model.check()?;
        self.trace.check(&self.model, self.burst)
    }

    pub(super) fn content(&self) -> Result<Content> {
        let content = match &self.file {
            Some(path) => Content::file(path),
            None if matches!(self.backend, Backend::Embedded | Backend::Simulated) => {
                Content::random(self.size.unwrap_or(DEFAULT_SIZE))
            }
            None => Content::random(self.size.unwrap_or(REAL_TIME_SIZE)),
        };
        content.map_err(bad_arguments)
    }
}

fn precision(text: &str) -> Result<f64, String> {
    let share = match text.trim().strip_suffix('%') {
        Some(percent) => percent.trim().parse().map(|percent: f64| percent / 100.0),
        None => text.trim().parse(),
    };
    let share = share.ok().filter(|share| (0.001..=0.5).contains(share));
    share.ok_or_else(|| {
        format!("{text:?} is out of range: it must be from 0.1% to 50%, such as 2% or 0.02")
    })
}
