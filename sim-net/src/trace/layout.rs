//! Which columns of a table hold the node, the times and the event.

use super::date::Date;
use super::options::TraceColumns;
use super::row::{Shape, Wording, event, is_blank};

// The words that mark each column in a heading. Earlier ones win.
const TIME: &[&str] = &["time", "timestamp", "date", "datetime", "when", "t", "ts"];
const EVENT: &[&str] = &["event", "action", "change", "op", "operation", "type"];
const NODE: &[&str] = &[
    "node", "host", "instance", "machine", "peer", "nodeid", "nodenum", "hostname", "server", "id",
    "name",
];
/// A column with one of these words is about an outage, and does not say whose it is.
const REMARK: &[&str] = &[
    "cause",
    "reason",
    "type",
    "kind",
    "class",
    "category",
    "status",
    "error",
    "duration",
    "description",
    "comment",
    "note",
    "notes",
];
const START: &[&str] = &[
    "start",
    "started",
    "starttime",
    "begin",
    "began",
    "from",
    "join",
    "joined",
    "arrival",
];
const END: &[&str] = &[
    "end",
    "ended",
    "endtime",
    "stop",
    "stopped",
    "finish",
    "to",
    "until",
    "leave",
    "left",
    "departure",
];
const DOWN: &[&str] = &[
    "down", "fail", "failed", "failure", "fault", "outage", "downtime", "offline",
];
const UP: &[&str] = &[
    "up",
    "fixed",
    "repair",
    "repaired",
    "restored",
    "recovered",
    "recovery",
    "resolved",
    "online",
];

/// How many rows are looked at to see what a column holds.
pub(super) const SAMPLE_ROWS: usize = 20;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub shape: Shape,
    /// The columns, counted from 0, in the order of [`Shape::roles`].
    pub columns: [usize; 3],
}

/// A table's headings, which may be none, and its first rows.
pub(super) struct Sample<'a> {
    pub headings: &'a [&'a str],
    pub rows: &'a [Vec<&'a str>],
}

impl Sample<'_> {
    /// The layout that the user asked for, if the table has those columns, or else the one that the
    /// headings name.
    pub(super) fn layout(&self, asked: Option<&TraceColumns>) -> Option<Layout> {
        let Some(TraceColumns { shape, names }) = asked else {
            // A table of sessions or outages may also have a column that says "up" or "down".
            let joins = |word: &str| matches!(event(word), Some((_, Wording::Membership)));
            return (self.events(joins).or_else(|| self.intervals()))
                .or_else(|| self.events(|word| event(word).is_some()));
        };
        let [node, first, second] = names.each_ref().map(|name| {
            let is_it = |heading: &&str| heading.to_lowercase() == name.to_lowercase();
            let numbered = || name.parse::<usize>().ok()?.checked_sub(1);
            self.headings.iter().position(is_it).or_else(numbered)
        });
        let (shape, columns) = (*shape, [node?, first?, second?]);
        let is_long_enough = |row: &Vec<&str>| row.len() > columns[0].max(columns[1]);
        (self.rows.iter().any(is_long_enough)).then_some(Layout { shape, columns })
    }

    fn events(&self, is_event: fn(&str) -> bool) -> Option<Layout> {
        let holds_events = |column| self.holds(column, is_event);
        let unnamed = || (0..self.headings.len()).find(|&column| holds_events(column));
        let event = self.find(EVENT, holds_events).or_else(unnamed)?;
        let time = self.find(TIME, |column| column != event && self.holds_times(column))?;
        self.with_node(Shape::Events, time, event)
    }

    fn intervals(&self) -> Option<Layout> {
        let has = |column, marks| self.has(column, marks);
        let opens = |column| self.holds_times(column) && !has(column, END) && !has(column, UP);
        let first = self.find(&[START, DOWN].concat(), opens)?;
        let may_close = |field: &str| is_blank(field) || is_like_a_time(field);
        let closes = |column| column != first && self.holds(column, may_close);
        let second = self.find(&[END, UP].concat(), closes)?;
        let shape = match has(first, DOWN) || has(second, UP) {
            true => Shape::Outages,
            false => Shape::Sessions,
        };
        self.with_node(shape, first, second)
    }

    /// In a table of three columns, the node's needs no name.
    fn with_node(&self, shape: Shape, first: usize, second: usize) -> Option<Layout> {
        let is_free = |column| column != first && column != second;
        let may_be_node = |&column: &usize| is_free(column) && !self.has(column, REMARK);
        let third = (0..3)
            .filter(|_| self.headings.len() == 3)
            .find(may_be_node);
        let columns = [self.find(NODE, is_free).or(third)?, first, second];
        Some(Layout { shape, columns })
    }

    /// The column that `fits` and whose heading is, or else contains, the earliest of `marks`.
    fn find(&self, marks: &[&str], fits: impl Fn(usize) -> bool) -> Option<usize> {
        let headings = Vec::from_iter(self.headings.iter().map(|heading| words(heading)));
        let columns = || (0..headings.len()).rev();
        marks.iter().find_map(|&mark| {
            let marked = columns().filter(|&at| headings[at].iter().any(|word| word == mark));
            let fitting = marked.filter(|&at| fits(at));
            fitting.max_by_key(|&at| headings[at].len() == 1)
        })
    }

    /// Whether the column's heading has one of `marks`.
    fn has(&self, column: usize, marks: &[&str]) -> bool {
        let words = words(self.headings[column]);
        words.iter().any(|word| marks.contains(&word.as_str()))
    }

    fn holds(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        let field = |row: &Vec<&str>| test(row.get(column).unwrap_or(&""));
        self.rows.iter().any(field)
    }

    /// A row of data can pass for a header, as by the T in its date, but then it holds a time too.
    fn holds_times(&self, column: usize) -> bool {
        !is_like_a_time(self.headings[column]) && self.holds(column, is_like_a_time)
    }
}

/// The words of a heading in lower case, split at marks and as in `eventTime`.
pub(super) fn words(heading: &str) -> Vec<String> {
    let (mut spaced, mut after_lower) = (String::new(), false);
    for c in heading.chars() {
        if after_lower && c.is_uppercase() {
            spaced.push(' ');
        }
        after_lower = c.is_lowercase();
        spaced.push(if c.is_alphabetic() { c } else { ' ' });
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

pub(super) fn is_like_a_time(field: &str) -> bool {
    let digits = field.trim_start_matches(['-', '+', '.']);
    digits.starts_with(|c: char| c.is_ascii_digit()) || Date::parse(field).is_some()
}
