//! The options that name a trace, and say how to read it and how to replay it.

use std::path::PathBuf;

use anyhow::{Context, Result};
use planaria_controller::machine::PlacementRule;
use planaria_model::units;
use planaria_sim_net::trace::{
    self, Area, DateOrder, Reading, TraceColumns, TraceRange, TraceUnit,
};

use super::{BURST, CountParser, ModelOptions, check_range, count, refuse_if};
use crate::error::bad_arguments;
use crate::{Event, Monitor};

const OBJECTS: CountParser = count::<1_000_000_000>;

/// A file of real departures. Without a `path`, the rest is ignored.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct TraceOptions {
    /// Replay real departures: events, sessions, outages or .avt, as text, JSON or JSON Lines; or
    /// with --area, positions as a table, ns-2 movement, SUMO's FCD or ONE's external movement
    #[arg(id = "trace", long = "trace", value_name = "PATH", conflicts_with_all = ["lambda", "burst"])]
    pub path: Option<PathBuf>,
    /// The unit of the trace's times [default: ms, or s for .avt and simulators' files]
    #[arg(long = "trace-unit", value_name = "UNIT", requires = "trace")]
    pub unit: Option<TraceUnit>,
    /// The trace's columns by heading or number: node=A,time=B,event=C for events,
    /// node=,start=,end= for sessions, node=,down=,up= for outages, or node=,time= with lat=,lon= or
    /// x=,y= for positions. A+B joins two columns
    #[arg(
        long = "trace-columns",
        value_name = "ROLE=COLUMN,…",
        requires = "trace"
    )]
    pub columns: Option<TraceColumns>,
    /// The order of a date such as 01/02/2024, where no row of the trace settles it
    #[arg(long = "trace-dates", value_name = "dmy|mdy|ymd", requires = "trace")]
    pub dates: Option<DateOrder>,
    /// Use only this part of the trace, counted from its start: ..50%, 50%.. or 30d..90d
    #[arg(long = "trace-range", value_name = "FROM..TO", requires = "trace")]
    #[arg(allow_hyphen_values = true)]
    pub range: Option<TraceRange>,
    /// Where a device in a trace of positions counts as present: circle:A,B,RADIUS or
    /// box:A1,B1,A2,B2, in latitude and longitude or in metres, such as circle:48.14,11.58,2km
    #[arg(long, value_name = "SHAPE:NUMBERS", requires = "trace")]
    pub area: Option<Area>,
    /// The longest time between two fixes of a device that stays [default: 10min]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    #[arg(requires = "area", allow_hyphen_values = true)]
    pub max_gap: Option<f64>,
    /// Leave out the trace's rows that cannot be read, and say how many and why
    #[arg(long, requires = "trace")]
    pub skip_bad_rows: bool,
}

impl TraceOptions {
    /// Checks the other options that say how nodes depart, which cannot go with a trace.
    pub(crate) fn check(&self, model: &ModelOptions, burst: Option<usize>) -> Result<()> {
        check_range("--burst", burst, BURST)?;
        let is_twice = self.path.is_some() && (model.lambda.is_some() || burst.is_some());
        refuse_if(is_twice, "--trace cannot be used with --lambda or --burst")
    }

    /// The trace, if there is one. `nodes` counts all the nodes of a trace of outages. It may come
    /// with any kind of trace if it `is_cluster_size` too.
    pub(crate) fn read(
        &self,
        nodes: Option<usize>,
        is_cluster_size: bool,
        monitor: &Monitor,
    ) -> Result<Option<Reading>> {
        let mut options = trace::TraceOptions::default();
        (options.unit, options.columns) = (self.unit, self.columns.clone());
        (options.dates, options.range) = (self.dates, self.range);
        (options.nodes, options.may_ignore_nodes) = (nodes, is_cluster_size);
        (options.area, options.max_gap) = (self.area, self.max_gap);
        options.skip_bad_rows = self.skip_bad_rows;
        options.stop = Some(monitor.stop.clone());
        let read =
            |path| Reading::of_file(path, &options).with_context(|| format!("the trace {path:?}"));
        let reading = self.path.as_deref().map(read).transpose();
        monitor.check_cancelled()?;
        reading.map_err(bad_arguments)
    }
}

/// How `predict` and `plan` replay a trace. Without one, these are ignored with a warning, but for
/// the objects that share links.
#[derive(clap::Args, Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// A node that the trace adds again keeps its data
    #[arg(long, requires = "trace")]
    pub returns: bool,
    /// How long a node may be away before its fragments stop counting [default: 0]
    #[arg(long, value_name = "DURATION", value_parser = units::parse_duration)]
    #[arg(requires = "trace", allow_hyphen_values = true)]
    pub grace: Option<f64>,
    /// How the controller chooses nodes for new fragments: lifetime, age, random or hash
    /// [default: lifetime]
    #[arg(long, value_name = "RULE", requires = "trace")]
    pub placement: Option<PlacementRule>,
    /// Objects in each replay, and that share --link or --channel [default: 1; with --trace from 4
    /// to 200, and fewer on a long one]
    #[arg(long, value_name = "N", value_parser = OBJECTS, allow_hyphen_values = true)]
    pub objects: Option<usize>,
    /// The seed of each replay's placement and repair times [default: 1]
    #[arg(long, requires = "trace")]
    pub seed: Option<u64>,
}

impl ReplayOptions {
    pub(crate) fn check(&self) -> Result<()> {
        check_range("--grace", self.grace, units::parse_duration)?;
        check_range("--objects", self.objects, OBJECTS)
    }
}

/// Says what was understood of a trace, so that a misreading cannot go unseen.
pub(crate) fn announce(reading: &Reading, monitor: &Monitor) {
    monitor.tell(Event::Note(&format!("trace: {}", reading.summary)));
    reading.warnings.iter().for_each(|it| monitor.warn(it));
}
