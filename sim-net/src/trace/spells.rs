//! The events, sessions or outages that a table's records stand for.

use super::bad_rows::{BadRows, Flaw};
use super::error::{TraceError, quoted};
use super::headings::Heading;
use super::options::TraceOptions;
use super::row::{Change, EVENT_WORDS, Record, Row, Shape, Wording, event, is_blank, plain_name};
use super::table::Table;
use super::time::Clock;

/// An arrival or a departure, with the time at which the opposite happens if its record gives one.
pub(super) struct Spell {
    opening: Row,
    end: Option<i128>,
}

impl Spell {
    pub(super) fn times(&self) -> impl Iterator<Item = i128> + use<> {
        [self.opening.nanos].into_iter().chain(self.end)
    }

    pub(super) fn rows(self) -> impl Iterator<Item = Row> {
        let closing = self.end.map(|nanos| Row {
            nanos,
            change: match self.opening.change {
                Change::Add => Change::Remove,
                Change::Remove => Change::Add,
            },
            ..self.opening.clone()
        });
        [self.opening].into_iter().chain(closing)
    }
}

/// The spells of a table, in the file's order. The table's shape is corrected if its times show
/// that it has sessions.
pub(super) fn read(
    table: &mut Table,
    clock: &Clock,
    options: &TraceOptions,
    bad: &mut BadRows,
) -> Result<Vec<Spell>, TraceError> {
    let mut timed = Vec::new();
    for record in &table.records {
        bad.stop.check()?;
        let times = times(record, table.shape, clock, bad)?;
        timed.extend(times.map(|times| (record, times)));
    }

    // Columns headed "up" and "down" hold sessions if each node comes up before it goes down.
    let complete = || timed.iter().filter_map(|(_, [down, up])| down.zip(*up));
    let reversed =
        complete().any(|(down, up)| up < down) && complete().all(|(down, up)| up <= down);
    let says_up = (table.header.as_ref()).is_some_and(|it| Heading::new(&it.1[2]).has("up online"));
    if reversed && says_up && options.columns.is_none() {
        table.shape = Shape::Sessions;
        timed.iter_mut().for_each(|(_, times)| times.reverse());
    }

    let mut spells = Vec::new();
    for (record, times) in timed {
        bad.stop.check()?;
        match spell(record, table.shape, times) {
            Ok(spell) => spells.push(spell),
            Err((flaw, problem)) => bad.reject(record.line, flaw, problem)?,
        }
    }
    Ok(spells)
}

/// The two times that a record may have, or nothing if it is left out.
fn times(
    record: &Record,
    shape: Shape,
    clock: &Clock,
    bad: &mut BadRows,
) -> Result<Option<[Option<i128>; 2]>, TraceError> {
    let (mut times, of_events) = ([None; 2], shape == Shape::Events);
    let fields = record.fields[1..]
        .iter()
        .take(if of_events { 1 } else { 2 });
    for (time, field) in times.iter_mut().zip(fields) {
        if of_events || !is_blank(field) {
            *time = clock.read((record.line, field), bad)?;
            if time.is_none() {
                return Ok(None);
            }
        }
    }
    Ok(Some(times))
}

fn spell(
    Record { line, fields }: &Record,
    shape: Shape,
    [start, end]: [Option<i128>; 2],
) -> Result<Spell, (Flaw, String)> {
    let (begins, ends) = (shape.roles()[1], shape.roles()[2]);
    let Some(nanos) = start.filter(|_| !fields[0].is_empty()) else {
        let problem = format!("it needs a node and a value for {begins}: fill them in");
        return Err((Flaw::Missing, problem));
    };
    if end.is_some_and(|end| end < nanos) {
        let problem = format!(
            "its {ends} is before its {begins}: correct it, or name the columns with --trace-columns"
        );
        return Err((Flaw::Backwards, problem));
    }
    let unknown = || format!("{} is no event: use {EVENT_WORDS}", quoted(&fields[2]));
    let (change, wording) = match shape {
        Shape::Sessions => (Change::Add, Wording::Membership),
        Shape::Outages => (Change::Remove, Wording::Fault),
        _ => event(&fields[2]).ok_or_else(|| (Flaw::Event, unknown()))?,
    };
    let opening = Row {
        line: *line,
        nanos,
        change,
        wording,
        node: plain_name(&fields[0]),
    };
    Ok(Spell { opening, end })
}

/// Makes one stay of the `sessions` of a node that overlap, and says so. Sessions that only touch
/// are a restart, and stay apart.
pub(super) fn merge_overlaps(sessions: &mut Vec<Spell>) -> Option<String> {
    let end = |session: &Spell| session.end.unwrap_or(i128::MAX);
    sessions.sort_by(|a, b| {
        let times = |it: &Spell| (it.opening.nanos, end(it));
        (&a.opening.node, times(a)).cmp(&(&b.opening.node, times(b)))
    });
    let (count, mut example) = (sessions.len(), None);
    sessions.dedup_by(|later, earlier| {
        let (this, that) = (&later.opening, &earlier.opening);
        let overlaps = this.node == that.node && this.nanos < end(earlier);
        if overlaps {
            example.get_or_insert((this.line, that.line));
            earlier.end = earlier
                .end
                .zip(later.end)
                .map(|(one, other)| one.max(other));
        }
        overlaps
    });
    let (later, earlier) = example?;
    Some(format!(
        "sessions of one node that overlap were merged: {} of {count}, such as line {later} into \
         line {earlier}. If they are of different nodes, name those by two columns with \
         --trace-columns node=A+B,start=C,end=D",
        count - sessions.len()
    ))
}
