//! From the bytes of a file to a trace, with an account of how they were understood.

use std::path::Path;

use planaria_model::units::format_duration;
use planaria_report::input;

use super::error::{MAX_NODES, TraceError, quoted};
use super::history::Trace;
use super::options::TraceOptions;
use super::order::{self, Event};
use super::row::{Change, Shape, Wording};
use super::unit::TraceUnit;
use super::{avt, delimited, json, outages};

const LIMIT_MIB: u64 = 64;

/// A trace, with what to tell the user so that a misreading cannot go unseen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reading {
    /// The trace.
    pub trace: Trace,
    /// How the file was read, and its nodes, departures, span and largest burst.
    pub summary: String,
    /// What was assumed and may well be wrong.
    pub warnings: Vec<String>,
}

impl Trace {
    /// Reads a file. Times that are numbers count `unit`s, or by default milliseconds.
    pub fn read(path: &Path, unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        Self::parse(&input::read(path, LIMIT_MIB)?, unit)
    }

    /// Like [`Trace::read`], for the bytes of a file.
    pub fn parse(bytes: &[u8], unit: Option<TraceUnit>) -> Result<Self, TraceError> {
        let options = TraceOptions {
            unit,
            ..TraceOptions::default()
        };
        Ok(Reading::of_bytes(bytes, &options)?.trace)
    }
}

impl Reading {
    /// Reads a file in any of the formats, which it tells by their content.
    pub fn of_file(path: &Path, options: &TraceOptions) -> Result<Self, TraceError> {
        Self::of_bytes(&input::read(path, LIMIT_MIB)?, options)
    }

    /// Like [`Reading::of_file`], for the bytes of a file.
    pub fn of_bytes(bytes: &[u8], options: &TraceOptions) -> Result<Self, TraceError> {
        let (text, mut options) = (without_wrapping(&input::decode(bytes)), options.clone());
        let (asked, mut is_avt) = (options.columns.as_ref(), false);
        let mut table = if json::is_json(&text) {
            json::read(&text, asked)?
        } else {
            let lines = delimited::lines(&text)?;
            is_avt = asked.is_none() && avt::is_avt(&lines);
            match is_avt {
                true => avt::read(&lines)?,
                false => delimited::read(&lines, asked)?,
            }
        };
        options.unit = options.unit.or(is_avt.then_some(TraceUnit::SECOND));
        let mut warnings = Vec::from_iter(table.drop_total());
        let (mut rows, times) = table.rows(&options)?;
        let first = times.nanos.iter().copied().min().ok_or(TraceError::Empty)?;
        let last = times.nanos.iter().copied().fold(first, i128::max);
        if is_avt {
            rows.retain(|row| row.change == Change::Add || row.nanos < last);
        }

        // A record of outages starts before its first one. Numbers that start near 0 say when.
        let of_outages = rows.iter().any(|row| row.wording != Wording::Membership);
        let opens_with_failure = rows
            .iter()
            .any(|row| row.nanos == first && row.change == Change::Remove);
        let from_zero =
            of_outages && opens_with_failure && times.are_numbers && first <= last - first;
        let origin = if from_zero { 0 } else { first };
        if of_outages {
            rows = outages::merge(rows, origin)?;
        }
        let mut events = order::events(rows, origin)?;
        match options.nodes {
            Some(nodes) if of_outages => add_nodes_that_never_fail(&mut events, nodes)?,
            Some(_) if !options.may_ignore_nodes => return Err(TraceError::NotOutages),
            _ => {}
        }
        let duration = (last - origin) as f64 / 1e9;
        let (mut trace, mut how) = (Trace { events, duration }, times.how);
        if !trace.has_rate() {
            return Err(TraceError::NoRate);
        }
        if let Some(range) = options.range {
            let (part, words) = range.cut(&trace)?;
            (trace, how) = (part, format!("{how}, {words}"));
        }

        let shape = match table.shape {
            _ if of_outages => "outages",
            Shape::Events => "events",
            _ => "sessions",
        };
        let columns = table.header.map_or(String::new(), |(_, names)| {
            format!(
                " from the columns {}",
                names.map(|name| quoted(&name)).join(", ")
            )
        });
        warnings.extend(times.doubt.map(|doubt| {
            format!("the trace's times were read as milliseconds, but {doubt}: pass --trace-unit")
        }));
        warnings.extend(trace.lone_gap().map(|(start, length)| {
            format!(
                "nothing happens for {}, from {} into the trace, which lowers λ and flatters \
                 every design: look for a mistyped time, or leave it out with --trace-range",
                format_duration(length),
                format_duration(start)
            )
        }));
        if shape == "sessions" && !is_avt && asked.is_none() && trace.is_mostly_empty() {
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
        Ok(Self {
            summary: format!("read {shape}{columns}, with {how}: {}", trace.summary()),
            trace,
            warnings,
        })
    }
}

/// The text with Markdown's fences and `//` comments blanked, so that lines keep their numbers.
fn without_wrapping(text: &str) -> String {
    let lines = text.split_inclusive(['\n', '\r']).map(|line| {
        let is_wrapping = ["```", "// "]
            .iter()
            .any(|mark| line.trim_start().starts_with(mark));
        match is_wrapping {
            true => &line[line.trim_end_matches(['\n', '\r']).len()..],
            false => line,
        }
    });
    lines.collect()
}

/// Brings the trace up to so many `nodes`, with ones that are present throughout.
fn add_nodes_that_never_fail(events: &mut Vec<Event>, nodes: usize) -> Result<(), TraceError> {
    let named = events
        .iter()
        .map(|event| event.node + 1)
        .fold(0, usize::max);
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
