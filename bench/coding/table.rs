//! The table of results, a row at a time as they are measured.

use std::io::{Write, stdout};

use anyhow::{Result, ensure};

/// What a row's figures count.
#[derive(Clone, Copy)]
pub(crate) enum Unit {
    /// Bytes a second.
    Bytes,
    /// Multiply-adds of one byte a second.
    MultiplyAdds,
    /// A time.
    Seconds,
    /// Bytes of memory.
    Memory,
}

impl Unit {
    /// The figure with its unit.
    pub(crate) fn show(self, figure: f64) -> String {
        match self {
            Self::Bytes => format!("{:.0} MB/s", figure / 1e6),
            Self::MultiplyAdds => format!("{:.1} G/s", figure / 1e9),
            Self::Seconds if figure < 0.01 => format!("{:.2} ms", figure * 1e3),
            Self::Seconds => format!("{:.0} ms", figure * 1e3),
            Self::Memory => format!("{:.1} MiB", figure / f64::from(1 << 20)),
        }
    }
}

/// What our figure over the peer's should be.
#[derive(Clone, Copy)]
pub(crate) enum Target {
    /// This or more.
    AtLeast(f64),
    /// This or less.
    AtMost(f64),
    /// The row is there for comparison.
    None,
}

/// One measurement of ours, beside another from the same run.
pub(crate) struct Row {
    /// What both figures count.
    pub unit: Unit,
    /// Our figure.
    pub ours: f64,
    /// What it is compared with.
    pub peer: &'static str,
    /// That one's figure.
    pub theirs: f64,
    /// The target for `ours / theirs`.
    pub target: Target,
    /// Any further figure.
    pub note: String,
}

/// Prints rows as Markdown.
pub(crate) struct Table {
    filters: Vec<String>,
    printed: usize,
    missed: usize,
}

impl Table {
    /// A table of the rows whose names contain one of `filters`, or of all rows if there are none.
    pub(crate) fn new(filters: Vec<String>) -> Self {
        Self {
            filters,
            printed: 0,
            missed: 0,
        }
    }

    /// Whether a row is selected: for rows that share their preparation.
    pub(crate) fn wants(&self, name: &str) -> bool {
        self.filters.is_empty() || self.filters.iter().any(|filter| name.contains(filter))
    }

    /// Measures and prints a row, if it is selected.
    pub(crate) fn row(&mut self, name: &str, measure: impl FnOnce() -> Result<Row>) -> Result<()> {
        if !self.wants(name) {
            return Ok(());
        }
        if self.printed == 0 {
            line([
                "work", "ours", "beside", "theirs", "ratio", "target", "note",
            ])?;
            line(["---", "---:", "---", "---:", "---:", "---", "---"])?;
        }
        let row = measure()?;
        let ratio = row.ours / row.theirs;
        let (target, met) = match row.target {
            Target::AtLeast(least) => (format!("≥ {least:.2}"), ratio >= least),
            Target::AtMost(most) => (format!("≤ {most:.2}"), ratio <= most),
            Target::None => (String::new(), true),
        };
        self.printed += 1;
        self.missed += usize::from(!met);
        line([
            name,
            &row.unit.show(row.ours),
            row.peer,
            &row.unit.show(row.theirs),
            &format!("{ratio:.2}"),
            &(target + if met { "" } else { " missed" }),
            &row.note,
        ])
    }

    /// Sums the table up. A missed target is a result and not an error.
    pub(crate) fn finish(self) -> Result<()> {
        ensure!(
            self.printed > 0,
            "no row has such a name: run with no arguments to see them all"
        );
        let (printed, missed) = (self.printed, self.missed);
        Ok(writeln!(
            stdout(),
            "\nrows: {printed}, targets missed: {missed}"
        )?)
    }
}

fn line([work, ours, peer, theirs, ratio, target, note]: [&str; 7]) -> Result<()> {
    Ok(writeln!(
        stdout(),
        "| {work:<42} | {ours:>10} | {peer:<20} | {theirs:>10} | {ratio:>5} | {target:<13} | {note} |"
    )?)
}
