//! Why a file is no trace.

use super::layout::Wanted;

/// The most nodes that a trace of outages may be given.
pub(super) const MAX_NODES: usize = 1_000_000;

/// Why a file is no trace. The caller says which file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum TraceError {
    #[error("cannot read it: {0}")]
    Unreadable(#[from] std::io::Error),
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
    #[error("it has no events: write rows of time, add or remove, and node, such as 0,add,node1")]
    Empty,
    #[error("no departure rate fits it: it needs at least one remove, and more than one time")]
    NoRate,
    #[error(
        "--nodes adds the nodes that never fail to a trace of outages, and this one has \
         arrivals and departures: drop --nodes, or if its rows are outages, say so with \
         --trace-columns node=COLUMN,down=COLUMN,up=COLUMN"
    )]
    NotOutages,
    #[error("it names {named} nodes: --nodes must be from {named} to {MAX_NODES}")]
    Nodes { named: usize },
    #[error("no node departs {0}: widen --trace-range")]
    EmptyRange(String),
    #[error("it has no positions: give rows of a node, a time and two coordinates, or drop --area")]
    NoFixes,
    #[error("{0}")]
    Positions(String),
    #[error("{0}, and no departure rate fits the rest: correct those rows")]
    OnlyBadRows(String),
    #[error(
        "no node departs before its last time, which is taken for the end of the log: give a \
         longer trace"
    )]
    OnlyEndOfLog,
    #[error(
        "cannot sort its positions in a temporary file: {0}: make room, or set TMPDIR to another \
         folder"
    )]
    NoRoomToSort(std::io::Error),
}

impl TraceError {
    pub(super) fn at(line: usize, problem: impl Into<String>) -> Self {
        let problem = problem.into();
        Self::Line { line, problem }
    }

    /// The refusal of a table in which no columns fit, or not those that the user asked for.
    pub(super) fn columns(line: usize, found: &[&str], wanted: Wanted) -> Self {
        let found = Vec::from_iter(found.iter().take(12).map(|field| quoted(field))).join(", ");
        let problem = match wanted.asked {
            Some(_) => format!(
                "the columns of --trace-columns are not among {found}: give their headings, or \
                 their numbers from 1"
            ),
            None if wanted.positions => format!(
                "{found} are not plainly a node, a time and a position: name the columns with \
                 --trace-columns node=A,time=B,lat=C,lon=D, or with x= and y= for metres. If the \
                 trace has no positions, drop --area"
            ),
            None => format!(
                "{found} are not plainly a time, add or remove, and a node: write rows like \
                 0,add,node1, or name the columns with --trace-columns node=A,time=B,event=C. For \
                 sessions that is node=,start=,end= and for outages node=,down=,up="
            ),
        };
        Self::at(line, problem)
    }
}

/// A piece of the file, made short and safe for a one-line message.
pub(super) fn quoted(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
