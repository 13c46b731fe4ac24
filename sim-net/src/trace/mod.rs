//! Real arrivals and departures, read from rows of time, add or remove, and node.
//!
//! `docs/traces.md` describes the format.

use std::collections::HashMap;
use std::path::Path;

use planaria_report::input;

mod rows;
#[cfg(test)]
mod tests;
mod time;

use rows::Row;
pub use time::{TraceUnit, UnknownTraceUnit};

const LIMIT_MIB: u64 = 64;

/// What happens to a node. At equal times, departures come first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// It departs, and its data with it.
    Remove,
    /// It arrives with an empty store, even if it has been here before.
    Add,
}

/// One row of a trace.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// Seconds since the trace's first event.
    pub time: f64,
    /// What happens.
    pub change: Change,
    /// To whom. Nodes are numbered from 0 as they first arrive.
    pub node: usize,
}

/// A history that could have happened: only absent nodes arrive, only present ones depart, and at
/// least one does.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    events: Vec<Event>,
}

/// Why a file is no trace. The caller says which file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum TraceError {
    #[error("cannot read it: {0}")]
    Unreadable(#[from] std::io::Error),
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
    #[error("it has no events: write rows of time, add or remove, and node, such as 0,add,node1")]
    Empty,
    #[error("no departure rate fits it: it needs at least one remove, and more than one time")]
    NoRate,
}

impl TraceError {
    fn at(line: usize, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Line { line, problem }
    }
}

impl Trace {
    /// Reads a file. Times that are numbers count `unit`s, or milliseconds without one.
    pub fn read(path: &Path, unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        Self::parse(&input::read(path, LIMIT_MIB)?, unit)
    }

    /// Like [`Trace::read`], for the bytes of a file.
    pub fn parse(bytes: &[u8], unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        let mut rows = rows::read(&input::decode(bytes), unit)?;
        rows.sort_by(|a, b| (a.nanos, &a.node).cmp(&(b.nanos, &b.node)));
        let origin = rows.first().ok_or(TraceError::Empty)?.nanos;
        let mut roll = Roll::default();
        let mut events = Vec::with_capacity(rows.len());
        for instant in rows.chunk_by(|a, b| a.nanos == b.nanos) {
            for row in roll.order(instant) {
                events.push(Event {
                    time: (row.nanos - origin) as f64 / 1e9,
                    change: row.change,
                    node: roll.apply(row)?,
                });
            }
        }
        let trace = Self { events };
        if trace.departures() == 0 || trace.node_time() <= 0.0 {
            return Err(TraceError::NoRate);
        }
        Ok(trace)
    }

    /// The events in the order in which to replay them, whatever their order in the file.
    pub fn events(&self) -> &[Event] {
        &self.events
    }

    /// Seconds from the first event to the last.
    pub fn duration(&self) -> f64 {
        self.events.last().map_or(0.0, |event| event.time)
    }

    /// How many times a node departs.
    pub fn departures(&self) -> usize {
        let departs = |event: &&Event| event.change == Change::Remove;
        self.events.iter().filter(departs).count()
    }

    /// The seconds of all stays together, those still going on at the end included.
    pub(crate) fn node_time(&self) -> f64 {
        (self.events.windows(2).zip(self.present()))
            .map(|(pair, present)| (pair[1].time - pair[0].time) * present as f64)
            .sum()
    }

    /// Departures over node-time, per second: the likeliest λ if stays were exponential.
    pub fn lambda(&self) -> f64 {
        self.departures() as f64 / self.node_time()
    }

    /// The most nodes present at once. An object of more fragments can never be stored.
    pub fn most_present(&self) -> usize {
        self.present().max().unwrap_or(0)
    }

    /// The number of nodes present after each event.
    fn present(&self) -> impl Iterator<Item = usize> {
        self.events.iter().scan(0, |present, event| {
            match event.change {
                Change::Add => *present += 1,
                Change::Remove => *present -= 1,
            }
            Some(*present)
        })
    }
}

/// Each node seen so far, with its number and its latest row.
#[derive(Default)]
struct Roll<'a>(HashMap<&'a str, (usize, &'a Row)>);

impl<'a> Roll<'a> {
    /// Orders the rows of one instant, which come sorted by node: departures, then arrivals. A node
    /// with several rows takes them in the one order that is possible, a row to a round.
    fn order(&self, instant: &'a [Row]) -> impl Iterator<Item = &'a Row> + use<'a> {
        let mut rounds = Vec::with_capacity(instant.len());
        for rows in instant.chunk_by(|a, b| a.node == b.node) {
            let latest = self.0.get(rows[0].node.as_str());
            let latest = latest.map_or(Change::Remove, |(_, row)| row.change);
            for change in [Change::Remove, Change::Add] {
                let turns = (usize::from(change == latest)..).step_by(2);
                rounds.extend(turns.zip(rows.iter().filter(|row| row.change == change)));
            }
        }
        rounds.sort_by_key(|(round, row)| (*round, row.change));
        rounds.into_iter().map(|(_, row)| row)
    }

    /// Takes a row if it is possible, and gives its node's number.
    fn apply(&mut self, row: &'a Row) -> Result<usize, TraceError> {
        let problem = match (self.0.get(row.node.as_str()), row.change) {
            (None, Change::Remove) => {
                "is removed before it is added: give it an earlier add row".to_owned()
            }
            (Some((_, latest)), Change::Add) if latest.change == Change::Add => format!(
                "is added while present since line {}: delete one row, or put a remove between them",
                latest.line
            ),
            (Some((_, latest)), Change::Remove) if latest.change == Change::Remove => format!(
                "is removed while absent since line {}: delete one row, or put an add between them",
                latest.line
            ),
            (known, _) => {
                let number = known.map_or(self.0.len(), |(number, _)| *number);
                self.0.insert(&row.node, (number, row));
                return Ok(number);
            }
        };
        let node = quoted(&row.node);
        Err(TraceError::at(row.line, format!("node {node} {problem}")))
    }
}

/// A piece of the file, made short and safe for a one-line message.
fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
