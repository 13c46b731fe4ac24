//! Runs and single cycles as CSV. Columns carry the names of the JSON fields.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Map, Value};

use super::{Cycle, Results, Run};

/// New columns go at the end of a list, since scripts may count them.
const RUN_COLUMNS: &str = "scheme n k d tau group optimal min_mttdl timing lambda mu rho alpha \
    objects nodes churn link cycles departures coded_bytes payload_bytes wasted_bytes wire_bytes \
    elapsed measured_rate ci95_low ci95_high predicted_rate predicted_cycle_bytes predicted_mttdl \
    measured_repair_time predicted_repair_time visits regenerations reconstructions losses \
    verified caveat seed backend transport clock file_bytes simulated start_chance grace returns \
    unreadable";
const CYCLE_COLUMNS: &str = "run scheme n k d tau timing lambda mu rho object start length \
    repair_time payload_bytes wasted_bytes departures visits regenerations reconstructions lost \
    simulated";

type Fields = Map<String, Value>;

/// Writes a header and one row for each run. What is unknown is left empty.
pub fn write_runs_csv(results: &Results, out: impl Write) -> io::Result<()> {
    let mut csv = start(out, RUN_COLUMNS)?;
    let experiment = fields(results)?;
    for run in &results.runs {
        let mut own = fields(run)?;
        own.insert("ci95_low".into(), run.ci95.map(|ends| ends[0]).into());
        own.insert("ci95_high".into(), run.ci95.map(|ends| ends[1]).into());
        let chances = run.extras().start_chance.to_string();
        own.insert("start_chance".into(), chances.into());
        write_row(&mut csv, RUN_COLUMNS, &own, &experiment)?;
    }
    csv.flush()
}

/// Writes one row for each cycle, a run at a time, so that a sweep need not keep them all.
pub struct CycleCsv<W: Write> {
    csv: csv::Writer<W>,
}

impl<W: Write> CycleCsv<W> {
    /// Writes the header.
    pub fn new(out: W) -> io::Result<Self> {
        let mut csv = start(out, CYCLE_COLUMNS)?;
        csv.flush()?;
        Ok(Self { csv })
    }

    /// Writes and flushes the cycles of the run that has place `index` in its results.
    pub fn write(&mut self, index: usize, run: &Run, cycles: &[Cycle]) -> io::Result<()> {
        let mut shared = fields(run)?;
        shared.insert("run".into(), index.into());
        for cycle in cycles {
            write_row(&mut self.csv, CYCLE_COLUMNS, &fields(cycle)?, &shared)?;
        }
        self.csv.flush()
    }
}

fn start<W: Write>(out: W, columns: &str) -> io::Result<csv::Writer<W>> {
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(columns.split(' ')).map_err(io_error)?;
    Ok(csv)
}

fn fields(record: &impl Serialize) -> io::Result<Fields> {
    Ok(serde_json::from_value(serde_json::to_value(record)?)?)
}

fn write_row(
    csv: &mut csv::Writer<impl Write>,
    columns: &str,
    own: &Fields,
    shared: &Fields,
) -> io::Result<()> {
    let cell = |column| match own.get(column).or_else(|| shared.get(column)) {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => text.clone(),
        Some(other) => other.to_string(),
    };
    csv.write_record(columns.split(' ').map(cell))
        .map_err(io_error)
}

/// Keeps the kind of the error, by which a caller knows a closed pipe.
fn io_error(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => io::Error::other(error),
    }
}
