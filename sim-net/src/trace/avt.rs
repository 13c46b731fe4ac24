//! Availability traces: each line is a node, a count of sessions, and each start and end.

use super::bad_rows::{BadRows, Flaw};
use super::error::{TraceError, quoted};
use super::lines::Line;
use super::row::{Record, Shape};
use super::table::Table;
use super::unit::TraceUnit;

/// How many lines are looked at to tell the format.
const SAMPLE_LINES: usize = 10;

/// Whether most of the first lines have this form, and one of them has a session.
pub(super) fn is_avt(lines: &[Line]) -> bool {
    let sample = &lines[..lines.len().min(SAMPLE_LINES)];
    let fitting = Vec::from_iter(sample.iter().filter_map(|(_, text)| sessions(text)));
    2 * fitting.len() > sample.len() && fitting.iter().any(|(_, times)| !times.is_empty())
}

pub(super) fn read<'a>(lines: &[Line<'a>], bad: &mut BadRows) -> Result<Table<'a>, TraceError> {
    let mut table = Table::bare(Shape::Sessions);
    table.units.time = Some(TraceUnit::SECOND);
    for &(line, text) in lines {
        bad.stop.check()?;
        let Some((node, times)) = sessions(text) else {
            let problem = format!(
                "{} is not a node, a count of sessions, and then that many starts and ends: write \
                 it like node1 2 0 60 90 120",
                quoted(text)
            );
            bad.reject(line, Flaw::Form, problem)?;
            continue;
        };
        table.records.extend(times.chunks(2).map(|session| Record {
            line,
            fields: [node, session[0], session[1], ""].map(Into::into),
        }));
    }
    Ok(table)
}

/// A line's node and its times. The name is copied for each session, so its length is limited.
fn sessions(text: &str) -> Option<(&str, Vec<&str>)> {
    let mut fields = text.split_whitespace();
    let node = fields.next().filter(|node| node.len() <= 256)?;
    let count: usize = fields.next()?.parse().ok()?;
    let times = Vec::from_iter(fields);
    let numbers = times.iter().all(|time| time.parse::<f64>().is_ok());
    (numbers && Some(times.len()) == count.checked_mul(2)).then_some((node, times))
}
