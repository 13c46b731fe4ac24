//! The flags that name a trace, and say how to read it.

use std::path::PathBuf;

use anyhow::{Context, Result};
use planaria_sim_net::trace::{
    DateOrder, Reading, TraceColumns, TraceOptions, TraceRange, TraceUnit,
};

use crate::exit::bad_arguments;
use crate::output;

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
        let mut options = TraceOptions::default();
        (options.unit, options.columns) = (self.trace_unit, self.trace_columns.clone());
        (options.dates, options.range) = (self.trace_dates, self.trace_range);
        options.nodes = nodes;
        let read =
            |path| Reading::of_file(path, &options).with_context(|| format!("the trace {path:?}"));
        let reading = self.trace.as_deref().map(read).transpose();
        reading.map_err(bad_arguments)
    }
}

/// Says on stderr what was understood of a trace, so that a misreading cannot go unseen.
pub(crate) fn announce(reading: &Reading) {
    output::log(format_args!("trace: {}", reading.summary));
    reading.warnings.iter().for_each(output::warn);
}
