//! Results on stdout as a table, JSON or CSV, and everything else on stderr.
//!
//! Commands print through here and never with `println!`, which panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use comfy_table::{CellAlignment, presets};
use indicatif::ProgressStyle;
use serde::Serialize;

pub(crate) use crate::logging::write_line as log;

/// The flags of a command whose result is a table.
#[derive(clap::Args, Clone, Copy, Debug, Default)]
#[command(about = None, long_about = None)]
pub(crate) struct Format {
    /// Print JSON, with times in seconds
    #[arg(long, conflicts_with = "csv")]
    pub json: bool,
    /// Print the table as CSV, with times in seconds
    #[arg(long)]
    pub csv: bool,
}

impl Format {
    /// Prints the whole `document` as JSON, or its flat `rows` as CSV, or `text` for people.
    pub(crate) fn print(
        self,
        document: &impl Serialize,
        rows: impl IntoIterator<Item = impl Serialize>,
        text: impl FnOnce() -> String,
    ) -> Result<()> {
        match self {
            Self { json: true, .. } => json(document),
            Self { csv: true, .. } => write(&to_csv(rows)?),
            _ => line(text()),
        }
    }
}

/// Prints `text` and a newline on stdout.
pub(crate) fn line(text: impl Display) -> Result<()> {
    write(format!("{text}\n").as_bytes())
}

/// Prints `document` on stdout as JSON.
pub(crate) fn json(document: &impl Serialize) -> Result<()> {
    line(serde_json::to_string_pretty(document)?)
}

/// `rows` as CSV under a header of their field names. A row must be a flat struct.
pub(crate) fn to_csv(rows: impl IntoIterator<Item = impl Serialize>) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    for row in rows {
        writer.serialize(row)?;
    }
    Ok(writer.into_inner()?)
}

/// Prints `bytes` on stdout. A closed pipe is no error, since a reader such as `head` closes it on
/// purpose, and the exit code should still say how the work went.
pub(crate) fn write(bytes: &[u8]) -> Result<()> {
    let mut stdout = io::stdout().lock();
    match stdout.write_all(bytes).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to stdout"),
    }
}

/// Prints a warning on stderr.
pub(crate) fn warn(text: impl Display) {
    log(format_args!("warning: {text}"));
}

/// The look of a progress bar, which shows only where stderr is a terminal.
pub(crate) fn bar_style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

/// Lays out a table without borders. Columns of figures are set right and the others left.
/// A heading may have a second line, after `\n`, for its unit.
pub(crate) fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let mut table = comfy_table::Table::new();
    table.load_preset(presets::NOTHING).set_header(headings);
    table.add_rows(&rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        let mut cells = rows.iter().filter_map(|row| row.get(index));
        if index > 0 && cells.any(|cell| cell.starts_with(|c: char| c.is_ascii_digit())) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Fills `text` to the width of a common terminal, hanging it to the right of `label`.
pub(crate) fn hang(label: &str, text: &str) -> String {
    const WIDTH: usize = 100;
    let indent = label.chars().count();
    let (mut filled, mut column) = (label.to_owned(), indent);
    for word in text.split_whitespace() {
        let length = word.chars().count();
        if column > indent && column + 1 + length > WIDTH {
            filled += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            filled.push(' ');
            column += 1;
        }
        filled += word;
        column += length;
    }
    filled
}
