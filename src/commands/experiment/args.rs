//! The flags of `experiment`.

use std::path::PathBuf;

use anyhow::Result;
use planaria_controller::machine::PlacementRule;
use planaria_model::units;
use planaria_sim_net::churn::Churn;
use planaria_sim_net::harness::Content;
use planaria_wire::Transport;

use super::files::Files;
use crate::exit::bad_arguments;
use crate::flags::{SharedFlags, count};
use crate::model_flags::{BurstFlag, MixFlags};
use crate::output::Format;
use crate::return_flags::ReturnFlags;
use crate::trace_flags::TraceFlags;

const DEFAULT_SIZE: u64 = 4 << 20;
/// Small, so that a repair is short beside the stays of a run that must end in minutes.
const REAL_TIME_SIZE: u64 = 1 << 20;

#[derive(clap::Args, Debug)]
#[command(after_help = "\
By default: 4 MiB of random data, (30,20,25), rho = 1e-4 and the fixed timing, for d-mbr, c-msr and \
d-mbcr each at its cheapest threshold, with eager d-rs as the baseline.

The real-time back ends default to 1 MiB, (12,6,10), 16 nodes, the continuing timing and a departure rate \
that ends in a few minutes. They compare with the prediction at the repair rate that they measure.")]
pub(crate) struct Args {
    /// The file to store, in place of random data
    file: Option<PathBuf>,
    /// Store this much random data, such as 64KiB or 1.5GB
    #[arg(long, conflicts_with = "file", value_parser = units::parse_size, allow_hyphen_values = true)]
    size: Option<u64>,
    #[command(flatten)]
    pub shared: SharedFlags,
    #[command(flatten)]
    pub mix: MixFlags,
    /// Repair cycles in each run, over all of its objects [default: 40; simulated 2000, process 30, docker 15]
    #[arg(long, value_name = "N", value_parser = count::<10_000_000>, allow_hyphen_values = true)]
    #[arg(conflicts_with = "trace")]
    pub cycles: Option<usize>,
    /// Run until the 95% interval is this tight, such as 2%
    #[arg(long, value_name = "PERCENT", value_parser = precision, allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["cycles", "trace"])]
    pub precision: Option<f64>,
    /// Repeat the departures of an earlier experiment [default: random, and printed]
    #[arg(long)]
    pub seed: Option<u64>,
    /// What a node is
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub backend: BackendName,
    /// The compose project that the docker back end churns [default: as compose would choose]
    #[arg(long, value_name = "NAME")]
    pub project: Option<String>,
    /// What carries the traffic: tcp, quic or memory
    #[arg(long, default_value_t)]
    pub transport: Transport,
    /// Objects that share the pool of nodes, so that one departure hits several
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count::<10_000>)]
    #[arg(allow_hyphen_values = true)]
    pub objects: usize,
    /// Nodes in the pool [default: n, or n + 4 in real time]; for a trace of outages, all nodes
    /// with those that never fail
    #[arg(long, value_name = "N", value_parser = count::<4096>, allow_hyphen_values = true)]
    pub nodes: Option<usize>,
    /// How the controller chooses nodes for new fragments: age, random or hash [default: age]
    #[arg(long, value_name = "RULE")]
    pub placement: Option<PlacementRule>,
    /// How long nodes stay, always with mean 1/lambda
    #[arg(long, value_name = "exp|weibull:SHAPE", conflicts_with_all = ["trace", "burst"])]
    pub churn: Option<Churn>,
    #[command(flatten)]
    pub burst: BurstFlag,
    #[command(flatten)]
    pub trace: TraceFlags,
    #[command(flatten)]
    pub returns: ReturnFlags,
    /// Runs at once [default: one for each core]
    #[arg(long, value_name = "N", value_parser = count::<1024>, allow_hyphen_values = true)]
    pub jobs: Option<usize>,
    #[command(flatten)]
    pub files: Files,
    #[command(flatten)]
    pub format: Format,
}

#[derive(clap::ValueEnum, Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum BackendName {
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

impl BackendName {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Embedded => "embedded",
            Self::Simulated => "simulated",
            Self::Process => "process",
            Self::Docker => "docker",
        }
    }
}

impl Args {
    pub(super) fn content(&self) -> Result<Content> {
        let content = match &self.file {
            Some(path) => Content::file(path),
            None if matches!(self.backend, BackendName::Embedded | BackendName::Simulated) => {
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
