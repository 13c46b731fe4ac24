//! Reading a log of arrivals and departures: events, sessions or outages.

use planaria_report::input;

use super::bad_rows::BadRows;
use super::error::{MAX_NODES, TraceError};
use super::history::Trace;
use super::layout::Wanted;
use super::options::TraceOptions;
use super::order::{self, Event};
use super::reading::Draft;
use super::row::{Change, Shape, Wording};
use super::table::Table;
use super::time::doubt_about_unit;
use super::{avt, delimited, json, lines, outages, spells};

const MAX_LINES: usize = 4_000_000;

pub(super) fn read(
    bytes: &[u8],
    options: &TraceOptions,
    bad: &mut BadRows,
) -> Result<Draft, TraceError> {
    let text = lines::without_wrapping(&input::decode(bytes));
    let (mut table, is_avt) = table(&text, Wanted::by(options, false), bad)?;
    let mut warnings = Vec::from_iter(table.drop_total());
    let clock = table.clock(options)?;
    let mut spells = spells::read(&mut table, &clock, options, bad)?;
    let times = || spells.iter().flat_map(spells::Spell::times);
    let (first, last) = times().min().zip(times().max()).ok_or(TraceError::Empty)?;
    if table.shape == Shape::Sessions {
        warnings.extend(spells::merge_overlaps(&mut spells));
    }
    let mut rows = Vec::from_iter(spells.into_iter().flat_map(spells::Spell::rows));
    if is_avt {
        rows.retain(|row| row.change == Change::Add || row.nanos < last);
    }

    // A record of outages starts before its first one. Numbers that start near 0 say when.
    let of_outages = rows.iter().any(|row| row.wording != Wording::Membership);
    let opens_with_failure = rows
        .iter()
        .any(|row| row.nanos == first && row.change == Change::Remove);
    let from_zero =
        of_outages && opens_with_failure && clock.counts_steps() && first <= last - first;
    let origin = if from_zero { 0 } else { first };
    if of_outages {
        rows = outages::merge(rows, origin, bad)?;
    }
    let events = order::events(rows, origin, bad)?;
    let mut trace = Trace::new(events, (last - origin) as f64 / 1e9);
    match options.nodes {
        Some(nodes) if of_outages => add_nodes_that_never_fail(&mut trace, nodes)?,
        Some(_) if !options.may_ignore_nodes => return Err(TraceError::NotOutages),
        _ => {}
    }
    if !trace.has_rate() {
        return Err(TraceError::NoRate);
    }
    if !of_outages {
        warnings.extend(drop_end_of_log(&mut trace)?);
    }

    if clock.assumes_unit() {
        warnings.extend(doubt_about_unit(first, last, None));
    }
    let shape = match table.shape {
        _ if of_outages => "outages",
        Shape::Events => "events",
        _ => "sessions",
    };
    if shape == "sessions" && !is_avt && options.columns.is_none() && trace.is_mostly_empty() {
        warnings.push(
            "each row was read as a time for which its node was present, and mostly none is: \
                 if the rows are outages, pass --trace-columns node=COLUMN,down=COLUMN,up=COLUMN"
                .into(),
        );
    }
    if of_outages && options.nodes.is_none() {
        warnings.push(
            "a trace of outages may leave out the nodes that never fail, which makes λ too \
                 high: give the number of all nodes with --nodes"
                .into(),
        );
    }
    Ok(Draft {
        trace,
        how: format!("{shape}{}, with {}", table.columns_in_words(), clock.how()),
        warnings,
        area: None,
    })
}

/// The records of a text, and whether it is an availability trace.
fn table<'a>(
    text: &'a str,
    wanted: Wanted,
    bad: &mut BadRows,
) -> Result<(Table<'a>, bool), TraceError> {
    if wanted.asked.is_some_and(|it| it.shape.has_places()) {
        let problem = "--trace-columns names positions: say with --area where a device is present";
        return Err(TraceError::Positions(problem.into()));
    }
    if json::is_json(text) {
        return Ok((json::read(text, wanted)?, false));
    }
    if lines::all(text).nth(MAX_LINES).is_some() {
        let problem = format!("a trace has at most {MAX_LINES} lines: split it");
        return Err(TraceError::at(MAX_LINES + 1, problem));
    }
    let lines = lines::filled(text, 1);
    match wanted.asked.is_none() && avt::is_avt(&lines) {
        true => Ok((avt::read(&lines, bad)?, true)),
        false => Ok((delimited::read(lines, wanted, bad)?.0, false)),
    }
}

/// Takes back the departures of a log that closes every stay when it stops, and says so. A single
/// departure is kept, since some stay has to be the last to end.
fn drop_end_of_log(trace: &mut Trace) -> Result<Option<String>, TraceError> {
    let duration = trace.duration;
    let departs = |event: &&Event| event.change == Change::Remove;
    let start = trace.events.partition_point(|event| event.time < duration);
    let closing = trace.events[start..].iter().filter(departs).count();
    if closing < 2 || trace.present().last() != Some(0) {
        return Ok(None);
    }
    trace.events.truncate(start);
    match trace.has_rate() {
        true => Ok(Some(format!(
            "all {closing} nodes that are left depart at the trace's last time, which is taken for \
             the end of the log and counts as no departure"
        ))),
        false => Err(TraceError::OnlyEndOfLog),
    }
}

/// Brings the trace up to so many `nodes`, with ones that are present throughout.
fn add_nodes_that_never_fail(trace: &mut Trace, nodes: usize) -> Result<(), TraceError> {
    let (named, events) = (trace.nodes(), &mut trace.events);
    if !(named..=MAX_NODES).contains(&nodes) {
        return Err(TraceError::Nodes { named });
    }
    events
        .iter_mut()
        .for_each(|event| event.node += nodes - named);
    let arrival = |node| Event {
        time: 0.0,
        change: Change::Add,
        node,
    };
    events.splice(..0, (0..nodes - named).map(arrival));
    Ok(())
}
