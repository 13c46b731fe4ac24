//! Rows that cannot be read. Each one refuses its file, unless the user has them left out.

use std::collections::BTreeMap;

use super::error::TraceError;
use super::stop::Stop;

/// What is wrong with a row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Flaw {
    Form,
    Missing,
    Time,
    Place,
    Event,
    Backwards,
    Impossible,
}

impl Flaw {
    fn words(self) -> &'static str {
        match self {
            Self::Form => "not in the form of the others",
            Self::Missing => "with a field missing",
            Self::Time => "with an unreadable time",
            Self::Place => "with an unreadable position",
            Self::Event => "with an unknown event",
            Self::Backwards => "with the end before the start",
            Self::Impossible => "with an arrival while present or a departure while absent",
        }
    }
}

pub(super) struct BadRows {
    /// This goes to every loop over the rows, and so carries what ends those early.
    pub(super) stop: Stop,
    are_skipped: bool,
    /// For each flaw, how many rows have it and the first of their lines.
    skipped: BTreeMap<Flaw, (usize, usize)>,
}

impl BadRows {
    pub(super) fn new(are_skipped: bool) -> Self {
        Self {
            stop: Stop::default(),
            are_skipped,
            skipped: BTreeMap::new(),
        }
    }

    /// Fails with the `problem`, or counts the row, which the caller then leaves out.
    pub(super) fn reject(
        &mut self,
        line: usize,
        flaw: Flaw,
        problem: impl AsRef<str>,
    ) -> Result<(), TraceError> {
        if !self.are_skipped {
            let problem = format!("{}, or pass --skip-bad-rows", problem.as_ref());
            return Err(TraceError::at(line, problem));
        }
        let (count, first) = self.skipped.entry(flaw).or_insert((0, line));
        (*count, *first) = (*count + 1, line.min(*first));
        Ok(())
    }

    /// How many rows were left out and why, if any were.
    pub(super) fn account(&self) -> Option<String> {
        let rows = match self.skipped.values().map(|(count, _)| count).sum() {
            0 => return None,
            1 => "1 row".to_owned(),
            count => format!("{count} rows"),
        };
        let flaws = self.skipped.iter().map(|(flaw, &(count, line))| {
            let place = if count == 1 { "at" } else { "from" };
            format!("{count} {} ({place} line {line})", flaw.words())
        });
        let flaws = Vec::from_iter(flaws).join(", ");
        Some(format!("--skip-bad-rows left out {rows}: {flaws}"))
    }
}
