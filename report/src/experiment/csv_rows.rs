//! Runs and single cycles as CSV. Columns carry the names of the JSON fields.

use std::fmt;
use std::io::{self, Write};

use serde::de::{IgnoredAny, MapAccess, Visitor};
use serde::{Deserializer, Serialize};
use serde_json::{Map, Value};

use super::{Cycle, Outcome, Results, Run};

/// The columns that a run's row takes from its experiment.
const EXPERIMENT_COLUMNS: [&str; 5] = ["seed", "backend", "transport", "clock", "file_bytes"];
/// New columns go at the end, since scripts may count them.
const CYCLE_COLUMNS: &str = "run scheme n k d tau timing lambda mu rho object start length \
    repair_time payload_bytes wasted_bytes departures visits regenerations reconstructions lost \
    simulated";
/// The fields of a run that are intervals, each with the columns of its two ends.
const INTERVALS: [(&str, [&str; 2]); 3] = [
    ("ci95", ["ci95_low", "ci95_high"]),
    ("saving_ci95", ["saving_ci95_low", "saving_ci95_high"]),
    ("losses_ci95", ["losses_ci95_low", "losses_ci95_high"]),
];
/// Each field of a run's `reads` has a column.
const READS_COLUMNS: &str = "reads_frequency reads_gets reads_failed reads_refused \
    reads_failed_share reads_bytes reads_rate reads_median_time reads_p99_time";

type Fields = Map<String, Value>;

/// Writes a header and one row for each run. What is unknown is left empty.
pub fn write_runs_csv(results: &Results, out: impl Write) -> io::Result<()> {
    let blank = serde_json::to_string(&Run::default())?;
    let columns = serde_json::Deserializer::from_str(&blank).deserialize_map(RunColumns)?;
    let mut rows = Rows::start(out, columns)?;
    let experiment = fields(results)?;
    for run in &results.runs {
        let mut own = fields(run)?;
        for (field, columns) in INTERVALS {
            for (end, column) in columns.into_iter().enumerate() {
                own.insert(column.into(), own[field][end].clone());
            }
        }
        own.insert("start_chance".into(), run.start_chance.to_string().into());
        for (field, value) in run.reads.as_ref().map_or(Ok(Fields::new()), fields)? {
            own.insert(format!("reads_{field}"), value);
        }
        rows.write(&own, &experiment)?;
    }
    rows.csv.flush()
}

/// Writes a header and one row for each cycle. Runs are numbered from 0.
pub fn write_cycles_csv(outcomes: &[&Outcome], out: impl Write) -> io::Result<()> {
    let mut rows = Rows::of_cycles(out)?;
    let mut outcomes = outcomes.iter().enumerate();
    outcomes
        .try_for_each(|(index, outcome)| rows.write_cycles(index, &outcome.run, &outcome.cycles))
}

/// Whether a file that has this `start` is one that [`write_cycles_csv`] wrote.
pub fn is_cycles_csv(start: &[u8]) -> bool {
    let header = CYCLE_COLUMNS.replace(' ', ",") + "\n";
    start.starts_with(header.as_bytes())
}

/// Reads the columns off a run's JSON, so that they follow the fields of [`Run`] and their order.
struct RunColumns;

impl<'a> Visitor<'a> for RunColumns {
    type Value = Vec<&'a str>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a run")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut run: M) -> Result<Self::Value, M::Error> {
        let mut columns = Vec::new();
        while let Some((field, IgnoredAny)) = run.next_entry()? {
            if let Some((_, ends)) = INTERVALS.iter().find(|(name, _)| *name == field) {
                columns.extend(ends);
                continue;
            }
            match field {
                "caveat" => columns.extend([field].into_iter().chain(EXPERIMENT_COLUMNS)),
                "reads" => columns.extend(READS_COLUMNS.split(' ')),
                "timeline" | "channel_loads" => {}
                _ => columns.push(field),
            }
        }
        Ok(columns)
    }
}

/// A CSV file whose header has been written.
pub(crate) struct Rows<'a, W: Write> {
    csv: csv::Writer<W>,
    columns: Vec<&'a str>,
}

impl<'a, W: Write> Rows<'a, W> {
    fn start(out: W, columns: Vec<&'a str>) -> io::Result<Self> {
        let mut csv = csv::Writer::from_writer(out);
        csv.write_record(&columns).map_err(io_error)?;
        csv.flush()?;
        Ok(Self { csv, columns })
    }

    pub(crate) fn of_cycles(out: W) -> io::Result<Self> {
        Self::start(out, CYCLE_COLUMNS.split(' ').collect())
    }

    /// Writes and flushes the cycles of the run that has place `index` in its results.
    pub(crate) fn write_cycles(
        &mut self,
        index: usize,
        run: &Run,
        cycles: &[Cycle],
    ) -> io::Result<()> {
        let mut shared = fields(run)?;
        shared.insert("run".into(), index.into());
        for cycle in cycles {
            self.write(&fields(cycle)?, &shared)?;
        }
        self.csv.flush()
    }

    /// Writes a row. A column that is not among its `own` fields comes from the `shared` ones.
    fn write(&mut self, own: &Fields, shared: &Fields) -> io::Result<()> {
        let cell = |&column: &&str| match own.get(column).or_else(|| shared.get(column)) {
            None | Some(Value::Null) => String::new(),
            Some(Value::String(text)) => text.clone(),
            Some(other) => other.to_string(),
        };
        let cells = self.columns.iter().map(cell);
        self.csv.write_record(cells).map_err(io_error)
    }
}

fn fields(record: &impl Serialize) -> io::Result<Fields> {
    Ok(serde_json::from_value(serde_json::to_value(record)?)?)
}

/// Keeps the kind of the error, by which a caller knows a closed pipe.
fn io_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}
