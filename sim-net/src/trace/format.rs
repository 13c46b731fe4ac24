//! How the lines of delimited text are to be taken apart: finding the separator, the header and the
//! first row among titles.

use super::error::TraceError;
use super::fields::split;
use super::layout::{Layout, SAMPLE_ROWS, Wanted, is_like_a_time};
use super::lines::{Line, SEPARATORS};
use super::row::{Shape, event};
use super::stop::Stop;

/// How far down a file its header is looked for, unless a row of events shows where it is.
const MAX_TITLE_LINES: usize = 50;

pub(super) struct Format {
    pub separator: char,
    pub layout: Layout,
    /// The place of the first row among the lines.
    pub first_row: usize,
    /// Whether the line before it is a header.
    pub has_header: bool,
}

impl Format {
    pub(super) fn of(lines: &[Line], wanted: Wanted, stop: &Stop) -> Result<Self, TraceError> {
        let search = |lines| {
            (!wanted.positions)
                .then(|| first_event(lines, stop))
                .flatten()
        };
        let given = |first_event| {
            let headed = || headed(lines, first_event, wanted);
            match wanted.asked {
                Some(_) => numbered(lines, wanted).or_else(headed),
                None => headed().or_else(|| in_order(lines, first_event?)),
            }
        };
        // A file of sessions has no event, so the rest is searched only if the top settles nothing.
        let near_top = search(&lines[..lines.len().min(MAX_TITLE_LINES)]);
        stop.check()?;
        if let Some(format) = given(near_top) {
            return Ok(format);
        }
        let anywhere = search(lines);
        stop.check()?;
        given(anywhere).ok_or_else(|| no_format(lines, anywhere, wanted))
    }

    /// The line above the first row is a header if it has as many fields, whatever they say.
    fn under_unknown_headings(
        lines: &[Line],
        first_row: usize,
        separator: char,
        layout: Layout,
    ) -> Self {
        let width = |at: usize| split(lines[at].1, separator).len();
        let is_header = |at| width(at) == width(first_row) && !is_like_a_row(lines[at].1);
        Self {
            separator,
            layout,
            first_row,
            has_header: first_row.checked_sub(1).is_some_and(is_header),
        }
    }
}

/// The format of a file whose header names its columns. Of several such lines, the last is it.
fn headed(lines: &[Line], first_event: Option<(usize, char)>, wanted: Wanted) -> Option<Format> {
    let end = first_event.map_or(lines.len().min(MAX_TITLE_LINES), |(first, _)| first);
    let under = |header: usize, separator| {
        let headings = &split(lines[header].1, separator);
        let rows = lines[header + 1..].iter().take(SAMPLE_ROWS);
        let rows = &Vec::from_iter(rows.map(|(_, text)| split(text, separator)));
        // Prose has words enough to pass for a header, but seldom as many as a row has fields.
        let is_prose = separator == ' ' && rows.iter().all(|row| row.len() != headings.len());
        Some(Format {
            separator,
            layout: Layout::of(headings, rows, wanted).filter(|_| !is_prose)?,
            first_row: header + 1,
            has_header: true,
        })
    };
    let mut headers = (end.saturating_sub(MAX_TITLE_LINES)..end).rev();
    headers.find_map(|header| SEPARATORS.into_iter().find_map(|it| under(header, it)))
}

/// The format of a file whose columns the user gave by number. It starts where times do.
fn numbered(lines: &[Line], wanted: Wanted) -> Option<Format> {
    let from = |first_row: usize, separator| {
        let rows = &[split(lines[first_row].1, separator)];
        let layout = Layout::of(&[], rows, wanted)?;
        let starts = is_like_a_time(&layout.pick(&rows[0])[1]);
        starts.then(|| Format::under_unknown_headings(lines, first_row, separator, layout))
    };
    let mut first_rows = 0..lines.len().min(MAX_TITLE_LINES);
    first_rows.find_map(|first_row| SEPARATORS.into_iter().find_map(|it| from(first_row, it)))
}

/// The format of a file whose rows start with a time, an event and a node, in that order.
fn in_order(lines: &[Line], (first_row, separator): (usize, char)) -> Option<Format> {
    let fields = split(lines[first_row].1, separator);
    let indent = fields.iter().take_while(|field| field.is_empty()).count();
    event(fields.get(indent + 1)?)?;
    let layout = Layout::new(Shape::Events, &[indent + 2, indent, indent + 1]);
    Some(Format::under_unknown_headings(
        lines, first_row, separator, layout,
    ))
}

/// Shows the user the line that most likely names the columns, or else the first row.
fn no_format(lines: &[Line], first_event: Option<(usize, char)>, wanted: Wanted) -> TraceError {
    let first_with_time = |width: usize| {
        first_line_that(lines, |text, separator| {
            let fields = split(text, separator);
            fields.len() >= width && fields.into_iter().any(is_like_a_time)
        })
    };
    let first = first_event.or_else(|| first_with_time(3).or_else(|| first_with_time(2)));
    let Some((first, separator)) = first else {
        return TraceError::Empty;
    };
    let fields = |at: usize| split(lines[at].1, separator);
    let width = fields(first).len().min(3);
    let header = first.checked_sub(1).filter(|&at| fields(at).len() >= width);
    let shown = header.unwrap_or(first);
    TraceError::columns(lines[shown].0, &fields(shown), wanted)
}

/// The place of the first line that holds an event and a time, with its separator. Once it is told
/// to `stop`, it gives any line.
fn first_event(lines: &[Line], stop: &Stop) -> Option<(usize, char)> {
    first_line_that(lines, |text, separator| {
        if stop.check().is_err() {
            return true;
        }
        let fields = split(text, separator);
        // "Nodes that join and leave in 2024" is a title.
        let is_prose = separator == ' ' && !is_like_a_row(text);
        fields.iter().any(|field| event(field).is_some())
            && !is_prose
            && fields.into_iter().any(is_like_a_time)
    })
}

/// The place of the first line that `fits` under some separator, with that separator.
fn first_line_that(lines: &[Line], fits: impl Fn(&str, char) -> bool) -> Option<(usize, char)> {
    let mut tries = (0..lines.len()).flat_map(|at| SEPARATORS.map(|separator| (at, separator)));
    tries.find(|&(at, separator)| fits(lines[at].1, separator))
}

/// Whether a line has a time or an event where a row would have it.
pub(super) fn is_like_a_row(text: &str) -> bool {
    let under = |separator| match (&split(text, separator)[..], separator) {
        ([time, word, rest @ ..], ' ') if !rest.is_empty() => {
            rest.len() == 1 && time.parse::<f64>().is_ok()
                || is_like_a_time(time) && event(word).is_some()
        }
        ([time, word, ..], _) if separator != ' ' => {
            let bare = !time.contains(|c: char| c.is_alphabetic() && !"TZe".contains(c));
            event(word).is_some() || is_like_a_time(time) && bare && !word.is_empty()
        }
        _ => false,
    };
    SEPARATORS.into_iter().any(under)
}
