//! Traces that record failures, and so leave out that their nodes were there to begin with.

use super::bad_rows::{BadRows, Flaw};
use super::error::{TraceError, quoted};
use super::row::{Change, Row, Wording};

/// The rows that make outages a plain history: a node that fails first arrives at `origin`, and
/// outages of one node that overlap or touch are one absence.
pub(super) fn merge(
    mut rows: Vec<Row>,
    origin: i128,
    bad: &mut BadRows,
) -> Result<Vec<Row>, TraceError> {
    rows.sort_by(|a, b| (&a.node, a.nanos, a.change).cmp(&(&b.node, b.nanos, b.change)));
    let mut merged = Vec::new();
    for rows in rows.chunk_by(|a, b| a.node == b.node) {
        let about_it = |problem| format!("node {} {problem}", quoted(&rows[0].node));
        // A node whose first row brings it up was absent until then.
        let mut open_outages = usize::from(rows[0].change == Change::Add);
        if open_outages == 0 {
            merged.push(Row {
                nanos: origin,
                change: Change::Add,
                ..rows[0].clone()
            });
        }
        for row in rows {
            let was_present = open_outages == 0;
            match row.change {
                Change::Remove => open_outages += 1,
                Change::Add if was_present => {
                    let problem =
                        "comes up while it is up: delete the row, or put a down before it";
                    bad.reject(row.line, Flaw::Impossible, about_it(problem))?;
                }
                Change::Add => open_outages -= 1,
            }
            if was_present != (open_outages == 0) {
                merged.push(row.clone());
            }
        }
        // A log that repeats "down" until the node is up would otherwise keep it down for good.
        let last = &rows[rows.len() - 1];
        if open_outages > 0 && last.change == Change::Add && last.wording == Wording::State {
            let problem = "has gone down more often than it has come up: delete the repeated rows";
            return Err(TraceError::at(last.line, about_it(problem)));
        }
    }
    Ok(merged)
}
