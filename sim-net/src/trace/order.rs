//! Putting rows in order, and checking that they could have happened.

use std::collections::HashMap;

use super::bad_rows::{BadRows, Flaw};
use super::error::{TraceError, quoted};
use super::row::{Change, Row};

/// One arrival or departure.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    /// Seconds since the trace's start.
    pub time: f64,
    /// What happens.
    pub change: Change,
    /// The node. Nodes are numbered from 0 as they first arrive.
    pub node: usize,
}

/// The events of `rows` in the order in which to replay them, with times counted from `origin`.
pub(super) fn events(
    mut rows: Vec<Row>,
    origin: i128,
    bad: &mut BadRows,
) -> Result<Vec<Event>, TraceError> {
    rows.sort_by(|a, b| (a.nanos, &a.node).cmp(&(b.nanos, &b.node)));
    let mut seen = SeenNodes::default();
    let mut events = Vec::with_capacity(rows.len());
    for instant in rows.chunk_by(|a, b| a.nanos == b.nanos) {
        bad.stop.check()?;
        for row in seen.order(instant) {
            let (time, change) = ((row.nanos - origin) as f64 / 1e9, row.change);
            match seen.apply(row) {
                Ok(node) => events.push(Event { time, change, node }),
                Err(problem) => bad.reject(row.line, Flaw::Impossible, problem)?,
            }
        }
    }
    Ok(events)
}

/// Each node seen so far, with its number and its latest row.
#[derive(Default)]
struct SeenNodes<'a>(HashMap<&'a str, (usize, &'a Row)>);

impl<'a> SeenNodes<'a> {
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
    fn apply(&mut self, row: &'a Row) -> Result<usize, String> {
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
        Err(format!("node {} {problem}", quoted(&row.node)))
    }
}
