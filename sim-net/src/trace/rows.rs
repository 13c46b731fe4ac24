//! Finding the rows of a trace among titles, headers and blank lines.

use super::time::{Clock, TraceUnit};
use super::{Change, TraceError, quoted};

/// In order of preference. A space stands for any run of white space.
const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
const MAX_LINE_BYTES: usize = 4096;
const MAX_LINES: usize = 4_000_000;

/// Words that mark the time, event and node columns in a header.
const HEADINGS: [&[&str]; 3] = [
    &["time", "timestamp", "date", "datetime", "when", "t", "ts"],
    &["event", "action", "change", "op", "operation", "type"],
    &["node", "host", "instance", "machine", "peer", "id", "name"],
];

/// An event as the file has it.
pub(super) struct Row {
    pub(super) line: usize,
    pub(super) nanos: i128,
    pub(super) change: Change,
    /// In lower case.
    pub(super) node: String,
}

/// A line's number and its text.
type Line<'a> = (usize, &'a str);

pub(super) fn read(text: &str, unit: Option<TraceUnit>) -> Result<Vec<Row>, TraceError> {
    let text = text.replace("\r\n", "\n");
    let lines = lines(&text)?;
    let (first, separator) = first_event(&lines)?;
    let (above, body) = lines.split_at(first);
    let layout = Layout::find(above.last().copied(), body[0].1, separator, unit)?;
    // A first row with a misspelt event must not pass for a title.
    let broken = above.iter().filter(|(_, text)| is_like_a_row(text));
    let mut clock = Clock::new(unit, separator);
    let mut rows = Vec::new();
    for &(line, text) in broken.chain(body) {
        let row = layout.row(line, text, &mut clock);
        rows.push(row.map_err(|problem| TraceError::at(line, problem))?);
    }
    clock.finish()?;
    Ok(rows)
}

/// The lines that are neither blank nor comments.
fn lines(text: &str) -> Result<Vec<Line<'_>>, TraceError> {
    let mut lines = Vec::new();
    for (line, text) in (1..).zip(text.split(['\n', '\r'])) {
        if text.len() > MAX_LINE_BYTES || line > MAX_LINES {
            let problem = format!(
                "a trace is text of at most {MAX_LINES} lines of {MAX_LINE_BYTES} bytes: \
                 save it as CSV, or split it"
            );
            return Err(TraceError::at(line, problem));
        }
        let filler = |c: char| c.is_whitespace() || SEPARATORS.contains(&c) || "\"\x1a".contains(c);
        let content = text.trim_start_matches(filler);
        if !content.is_empty() && !content.starts_with('#') {
            lines.push((line, text));
        }
    }
    Ok(lines)
}

/// Which line is the first to hold an event, and under which separator.
fn first_event(lines: &[Line]) -> Result<(usize, char), TraceError> {
    let holds_event = |text: &str, separator| {
        let fields = split(text, separator);
        // "Nodes that join and leave" is a title.
        let prose = separator == ' ' && !is_like_a_row(text);
        let changes = fields.iter().filter(|field| change(field).is_some());
        !prose && changes.count() > 0 && fields.iter().any(|field| starts_like_a_time(field))
    };
    let found = lines.iter().enumerate().find_map(|(index, (_, text))| {
        let separator = SEPARATORS.into_iter().find(|&s| holds_event(text, s))?;
        Some((index, separator))
    });
    found.ok_or_else(
        || match lines.iter().find(|(_, text)| is_like_a_row(text)) {
            Some(&(line, text)) => TraceError::at(line, not_a_row(text)),
            None => TraceError::Empty,
        },
    )
}

fn not_a_row(text: &str) -> String {
    let text = quoted(text);
    format!("{text} is not a time, add or remove, and a node: write it like 0,add,node1")
}

fn starts_like_a_time(field: &str) -> bool {
    let digits = field.trim_start_matches(['-', '+', '.']);
    digits.starts_with(|c: char| c.is_ascii_digit())
}

/// Whether a line has a time or an event where a row would have it.
fn is_like_a_row(text: &str) -> bool {
    SEPARATORS
        .into_iter()
        .any(|separator| match (&split(text, separator)[..], separator) {
            ([time, event, _], ' ') => {
                time.parse::<f64>().is_ok() || starts_like_a_time(time) && change(event).is_some()
            }
            (_, ' ') => false,
            ([time, event, ..], _) => {
                let bare = !time.contains(|c: char| c.is_alphabetic() && !"TZe".contains(c));
                change(event).is_some() || starts_like_a_time(time) && bare && !event.is_empty()
            }
            _ => false,
        })
}

fn change(word: &str) -> Option<Change> {
    match word.to_ascii_lowercase().as_str() {
        "add" | "join" => Some(Change::Add),
        "remove" | "leave" => Some(Change::Remove),
        _ => None,
    }
}

/// A line's fields, trimmed and without their quotes. Lines are split one by one so that a stray
/// quote in a title cannot swallow the rows below it.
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

/// Where a row keeps what.
struct Layout {
    separator: char,
    /// Of the time, the event and the node.
    columns: [usize; 3],
    /// Fields from here on must be empty.
    width: usize,
}

impl Layout {
    fn find(
        header: Option<Line>,
        first_row: &str,
        separator: char,
        unit: Option<TraceUnit>,
    ) -> Result<Self, TraceError> {
        let (line, header) = header.unwrap_or_default();
        let header = header.to_lowercase();
        let headings = split(&header, separator);
        let fields = split(first_row, separator);
        let named = named_columns(&headings)
            .filter(|&[_, event, _]| fields.get(event).is_some_and(|f| change(f).is_some()));
        let indent = fields.iter().take_while(|field| field.is_empty()).count();
        let columns = named.unwrap_or([indent, indent + 1, indent + 2]);
        let is_header = named.is_some() || headings.len() == fields.len();

        if is_header
            && unit.is_none()
            && fields[columns[0].min(fields.len() - 1)]
                .parse::<f64>()
                .is_ok()
            && let Some(heading) = headings.get(columns[0])
            && let Some(word) = words(heading).find(|word| TraceUnit::is_other_than_default(word))
        {
            let problem = format!(
                "the heading {} names a unit, but times are read as milliseconds: \
                 pass --trace-unit {word}",
                quoted(heading)
            );
            return Err(TraceError::at(line, problem));
        }
        Ok(Self {
            separator,
            columns,
            width: (indent + 3).max(if is_header { headings.len() } else { 0 }),
        })
    }

    fn row(&self, line: usize, text: &str, clock: &mut Clock) -> Result<Row, String> {
        let fields = split(text, self.separator);
        let [time, event, node] = self.columns.map(|c| fields.get(c).copied().unwrap_or(""));
        if [time, event, node].contains(&"") {
            return Err(not_a_row(text));
        }
        if fields.iter().skip(self.width).any(|f| !f.is_empty()) {
            return Err(format!(
                "{} has more than {} fields: quote a field that holds the separator, \
                 or name the columns in a header with time, event and node",
                quoted(text),
                self.width
            ));
        }
        let unknown = || {
            format!(
                "{} is no event: use add, remove, join or leave",
                quoted(event)
            )
        };
        Ok(Row {
            line,
            change: change(event).ok_or_else(unknown)?,
            nanos: clock.read(line, time)?,
            node: node.to_lowercase(),
        })
    }
}

fn words(heading: &str) -> impl Iterator<Item = &str> {
    heading.split(|c: char| !c.is_alphabetic())
}

/// The columns that a header names. Earlier words of [`HEADINGS`] win, and a column serves once,
/// so `id,event_time,event_type,node_id` is read as it is meant.
fn named_columns(headings: &[&str]) -> Option<[usize; 3]> {
    let mut columns = [usize::MAX; 3];
    for (role, names) in HEADINGS.into_iter().enumerate() {
        let free = || (0..headings.len()).filter(|column| !columns.contains(column));
        let exact = |name: &&str| free().find(|&c| headings[c] == *name);
        let partial = |name: &&str| free().find(|&c| words(headings[c]).any(|w| w == *name));
        let column = names.iter().find_map(|n| exact(n).or_else(|| partial(n)))?;
        columns[role] = column;
    }
    Some(columns)
}
