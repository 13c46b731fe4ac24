//! The flags that name a trace, and say how to read it and how to replay it.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use planaria_controller::machine::PlacementRule;
use planaria_sim_net::trace::{
    DateOrder, Reading, Trace, TraceColumns, TraceOptions, TraceRange, TraceUnit,
};

use crate::exit::bad_arguments;
use crate::flags::count;
use crate::output;
use crate::replays::Replayer;
use crate::return_flags::ReturnFlags;

#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
pub(crate) struct TraceFlags {
    /// Replay real departures: events, sessions, outages or .avt, as text, JSON or JSON Lines
    #[arg(long, value_name = "PATH", conflicts_with_all = ["lambda", "burst"])]
    pub trace: Option<PathBuf>,
    /// The unit of the trace's times [default: ms, or s for .avt]
    #[arg(long, value_name = "UNIT", requires = "trace")]
    trace_unit: Option<TraceUnit>,
    /// The trace's columns by heading or number: node=A,time=B,event=C for events,
    /// node=,start=,end= for sessions or node=,down=,up= for outages
    #[arg(long, value_name = "ROLE=COLUMN,…", requires = "trace")]
    trace_columns: Option<TraceColumns>,
    /// The order of a date such as 01/02/2024, where no row of the trace settles it
    #[arg(long, value_name = "dmy|mdy", requires = "trace")]
    trace_dates: Option<DateOrder>,
    /// Use only this part of the trace, counted from its start: ..50%, 50%.. or 30d..90d
    #[arg(long, value_name = "FROM..TO", requires = "trace")]
    #[arg(allow_hyphen_values = true)]
    trace_range: Option<TraceRange>,
}

impl TraceFlags {
    /// The trace, if there is one. `nodes` counts all the nodes of a trace of outages.
    pub(crate) fn read(&self, nodes: Option<usize>) -> Result<Option<Reading>> {
        self.read_with(nodes, false)
    }

    /// The same, where `nodes` is the size of a cluster, and so may come with any kind of trace.
    pub(crate) fn read_for_cluster(&self, nodes: Option<usize>) -> Result<Option<Reading>> {
        self.read_with(nodes, true)
    }

    fn read_with(&self, nodes: Option<usize>, may_ignore_nodes: bool) -> Result<Option<Reading>> {
        let mut options = TraceOptions::default();
        (options.unit, options.columns) = (self.trace_unit, self.trace_columns.clone());
        (options.dates, options.range) = (self.trace_dates, self.trace_range);
        (options.nodes, options.may_ignore_nodes) = (nodes, may_ignore_nodes);
        let read =
            |path| Reading::of_file(path, &options).with_context(|| format!("the trace {path:?}"));
        let reading = self.trace.as_deref().map(read).transpose();
        reading.map_err(bad_arguments)
    }
}

/// How `predict` and `plan` replay a trace.
#[derive(clap::Args, Debug)]
#[command(about = None, long_about = None)]
#[command(mut_arg("grace", |flag| flag.requires("trace")))]
pub(crate) struct ReplayFlags {
    #[command(flatten)]
    pub returns: ReturnFlags,
    /// How the controller chooses nodes for new fragments: age, random or hash [default: age]
    #[arg(long, value_name = "RULE", requires = "trace")]
    placement: Option<PlacementRule>,
    /// Objects in each replay [default: from 4 to 200, and fewer on a long trace]
    #[arg(long, value_name = "N", value_parser = count::<10_000>)]
    #[arg(requires = "trace", allow_hyphen_values = true)]
    objects: Option<usize>,
    /// The seed of each replay's placement and repair times [default: 1]
    #[arg(long, requires = "trace")]
    seed: Option<u64>,
}

impl ReplayFlags {
    /// What replays designs of up to `n` fragments on `trace`.
    pub(crate) fn replayer(&self, trace: Trace, n: usize) -> Replayer {
        Replayer {
            objects: (self.objects).unwrap_or_else(|| Replayer::default_objects(&trace, n)),
            trace: Arc::new(trace),
            returns: self.returns.returns,
            placement: self.placement.unwrap_or_default(),
            seed: self.seed.unwrap_or(1),
        }
    }
}

/// Says on stderr what was understood of a trace, so that a misreading cannot go unseen.
pub(crate) fn announce(reading: &Reading) {
    output::log(format_args!("trace: {}", reading.summary));
    reading.warnings.iter().for_each(output::warn);
}
