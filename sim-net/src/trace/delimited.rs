//! Traces as delimited text: finding the rows among titles, headers and blank lines.

use super::error::{TraceError, quoted};
use super::layout::{Layout, SAMPLE_ROWS, Sample, is_like_a_time};
use super::options::TraceColumns;
use super::row::{Record, Shape, event};
use super::table::Table;

/// The separators, in order of preference. A space stands for any run of white space.
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
const MAX_LINE_BYTES: usize = 4096;
const MAX_LINES: usize = 4_000_000;
/// How far down a file its header is looked for, unless a row of events shows where it is.
const MAX_TITLE_LINES: usize = 50;

/// A line's number and its text.
pub(super) type Line<'a> = (usize, &'a str);

/// The lines that are neither blank nor comments.
pub(super) fn lines(text: &str) -> Result<Vec<Line<'_>>, TraceError> {
    let pieces = text
        .split('\n')
        .map(|it| it.strip_suffix('\r').unwrap_or(it));
    let mut lines = Vec::new();
    for (line, text) in (1..).zip(pieces.flat_map(|piece| piece.split('\r'))) {
        if line > MAX_LINES {
            return Err(too_large(line));
        }
        let filler = |c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "\"\x1a".contains(c);
        let content = text.trim_start_matches(filler);
        if !content.is_empty() && !is_comment(content) {
            lines.push((line, text));
        }
    }
    Ok(join_quoted(text, &lines))
}

/// A spreadsheet's error, such as `#REF!`, starts like a comment, but its row must not go unseen.
fn is_comment(line: &str) -> bool {
    let errors = [
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    ];
    line.starts_with('#') && !errors.iter().any(|error| line.starts_with(error))
}

/// Joins the lines over which a quoted field runs, as a description may. A stray quote in a title
/// opens no field or is never closed, and so cannot swallow the rows below it.
fn join_quoted<'a>(text: &'a str, mut lines: &[Line<'a>]) -> Vec<Line<'a>> {
    let offset = |piece: &str| piece.as_ptr().addr() - text.as_ptr().addr();
    let has_odd_quotes = |piece: &str| piece.matches('"').count() % 2 == 1;
    let opens_a_field = |piece: &str| {
        let mut before_quotes = piece.rsplit('"').skip(1).step_by(2);
        has_odd_quotes(piece)
            && before_quotes.any(|it| it.is_empty() || it.ends_with(&SEPARATORS[..4]))
    };
    let mut joined = Vec::with_capacity(lines.len());
    while let Some((&(line, mut row), mut rest)) = lines.split_first() {
        let start = offset(row);
        if opens_a_field(row) {
            let mut near = rest
                .iter()
                .take_while(|(_, it)| offset(it) - start < MAX_LINE_BYTES);
            if let Some(last) = near.position(|(_, it)| has_odd_quotes(it)) {
                row = &text[start..offset(rest[last].1) + rest[last].1.len()];
                rest = &rest[last + 1..];
            }
        }
        joined.push((line, row));
        lines = rest;
    }
    joined
}

fn too_large(line: usize) -> TraceError {
    let problem = format!(
        "a trace is text of at most {MAX_LINES} lines of {MAX_LINE_BYTES} bytes: save it as CSV, \
         or split it"
    );
    TraceError::at(line, problem)
}

pub(super) fn read<'a>(
    lines: &[Line<'a>],
    asked: Option<&TraceColumns>,
) -> Result<Table<'a>, TraceError> {
    if let Some(&(line, _)) = lines.iter().find(|(_, text)| text.len() > MAX_LINE_BYTES) {
        return Err(too_large(line));
    }
    let first_event = first_event(lines);
    let format = match asked {
        Some(asked) => numbered(lines, asked).or_else(|| headed(lines, first_event, Some(asked))),
        None => headed(lines, first_event, None).or_else(|| in_order(lines, first_event?)),
    };
    let format = format.ok_or_else(|| no_format(lines, first_event, asked.is_some()))?;
    let (above, body) = lines.split_at(format.first_row);
    let header = above.last().filter(|_| format.has_header);
    let (header_line, header) = header.copied().unwrap_or_default();
    let mut headings = split(header, format.separator);
    headings.retain(|_| format.has_header);

    let mut table = Table::new(format.layout, header_line, &headings);
    table.point_may_group = format.separator == ';';
    // A first row with a misspelt event must not pass for a title.
    let broken = above.iter().filter(|(_, text)| is_like_a_row(text));
    // Files joined end to end repeat their header.
    for &(line, text) in broken.chain(body).filter(|(_, text)| *text != header) {
        let fields = format.fields(text, headings.len());
        let fields = fields
            .map_err(|problem| TraceError::at(line, problem))?
            .map(Into::into);
        table.records.push(Record { line, fields });
    }
    Ok(table)
}

/// How a file's lines are to be taken apart.
struct Format {
    separator: char,
    layout: Layout,
    /// The place of the first row among the lines.
    first_row: usize,
    /// Whether the line before it is a header.
    has_header: bool,
}

impl Format {
    /// The three fields of a row, under a header with so many `headings`.
    fn fields<'a>(&self, text: &'a str, headings: usize) -> Result<[&'a str; 3], String> {
        let fields = split(text, self.separator);
        let picked = (self.layout.columns).map(|at| fields.get(at).copied().unwrap_or_default());
        let (of_events, text) = (self.layout.shape == Shape::Events, quoted(text));
        if of_events && picked.contains(&"") {
            return Err(format!(
                "{text} is not a time, add or remove, and a node: write it like 0,add,node1"
            ));
        }
        // With no header to count by, only an event out of its place shows that a field was split.
        let width = headings.max(self.layout.columns.into_iter().fold(0, usize::max) + 1);
        let is_checked = self.has_header || of_events && event(picked[2]).is_none();
        if is_checked && fields.iter().skip(width).any(|field| !field.is_empty()) {
            return Err(format!(
                "{text} has more than {width} fields: quote a field that holds the separator, or \
                 give each column a heading"
            ));
        }
        Ok(picked)
    }
}

/// The format of a file whose header names its columns. Of several such lines, the last is it.
fn headed(
    lines: &[Line],
    first_event: Option<(usize, char)>,
    asked: Option<&TraceColumns>,
) -> Option<Format> {
    let end = first_event.map_or(lines.len().min(MAX_TITLE_LINES), |(first, _)| first);
    let under = |header: usize, separator| {
        let headings = &split(lines[header].1, separator);
        let rows = lines[header + 1..].iter().take(SAMPLE_ROWS);
        let rows = &Vec::from_iter(rows.map(|(_, text)| split(text, separator)));
        // Prose has words enough to pass for a header, but seldom as many as a row has fields.
        let is_prose = separator == ' ' && rows.iter().all(|row| row.len() != headings.len());
        Some(Format {
            separator,
            layout: Sample { headings, rows }
                .layout(asked)
                .filter(|_| !is_prose)?,
            first_row: header + 1,
            has_header: true,
        })
    };
    let mut headers = (end.saturating_sub(MAX_TITLE_LINES)..end).rev();
    headers.find_map(|header| SEPARATORS.into_iter().find_map(|it| under(header, it)))
}

/// The format of a file whose columns the user gave by number. It starts where times do.
fn numbered(lines: &[Line], asked: &TraceColumns) -> Option<Format> {
    let from = |first_row: usize, separator| {
        let rows = &[split(lines[first_row].1, separator)];
        let layout = Sample {
            headings: &[],
            rows,
        }
        .layout(Some(asked))?;
        let starts = is_like_a_time(rows[0][layout.columns[1]]);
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
    let layout = Layout {
        shape: Shape::Events,
        columns: [indent + 2, indent, indent + 1],
    };
    Some(Format::under_unknown_headings(
        lines, first_row, separator, layout,
    ))
}

impl Format {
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

/// Shows the user the line that most likely names the columns, or else the first row.
fn no_format(lines: &[Line], first_event: Option<(usize, char)>, asked: bool) -> TraceError {
    let first_with_time = |width: usize| {
        let is_row =
            |fields: Vec<&str>| fields.len() >= width && fields.into_iter().any(is_like_a_time);
        lines.iter().enumerate().find_map(|(at, (_, text))| {
            Some((
                at,
                SEPARATORS.into_iter().find(|&it| is_row(split(text, it)))?,
            ))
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
    TraceError::columns(lines[shown].0, &fields(shown), asked)
}

/// The place of the first line that holds an event and a time, with its separator.
fn first_event(lines: &[Line]) -> Option<(usize, char)> {
    let holds_event = |text: &str, separator| {
        let fields = split(text, separator);
        // "Nodes that join and leave in 2024" is a title.
        let is_prose = separator == ' ' && !is_like_a_row(text);
        fields.iter().any(|field| event(field).is_some())
            && !is_prose
            && fields.into_iter().any(is_like_a_time)
    };
    lines.iter().enumerate().find_map(|(index, (_, text))| {
        Some((
            index,
            SEPARATORS.into_iter().find(|&it| holds_event(text, it))?,
        ))
    })
}

/// Whether a line has a time or an event where a row would have it.
fn is_like_a_row(text: &str) -> bool {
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

/// A line's fields, trimmed and without their quotes.
fn split(text: &str, separator: char) -> Vec<&str> {
    let mut in_quotes = false;
    text.split(|c: char| {
        in_quotes ^= c == '"';
        !in_quotes && (c == separator || separator == ' ' && c.is_whitespace())
    })
    .map(|field| field.trim_matches(|c: char| c.is_whitespace() || "\"'\u{200b}".contains(c)))
    .filter(|field| separator != ' ' || !field.is_empty())
    .collect()
}
