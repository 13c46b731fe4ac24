//! Results on stdout as a table, JSON or CSV, and everything else on stderr.
//!
//! Commands print through here and never with `println!`, which panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::{Context, Result};
use serde::Serialize;

pub(crate) use crate::logging::write_line as log;

/// The flags of a command whose result is a table.
#[derive(clap::Args, Clone, Copy, Debug, Default)]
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
        text: impl Display,
    ) -> Result<()> {
        match self {
            Self { json: true, .. } => json(document),
            Self { csv: true, .. } => write(&to_csv(rows)?),
            _ => line(text),
        }
    }
}

/// The flag of a command whose result is a few words.
#[derive(clap::Args, Clone, Copy, Debug)]
pub(crate) struct Json {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

impl Json {
    /// Prints the `document` as JSON, or `text` for people.
    pub(crate) fn print(self, document: &impl Serialize, text: impl Display) -> Result<()> {
        if self.json {
            json(document)
        } else {
            line(text)
        }
    }
}

/// Prints `text` and a newline on stdout.
pub(crate) fn line(text: impl Display) -> Result<()> {
    write(format!("{text}\n").as_bytes())
}

/// Prints `document` on stdout as JSON.
pub(crate) fn json(document: &impl Serialize) -> Result<()> {
    write(&to_json(document)?)
}

/// `document` as indented JSON, with a newline at its end.
pub(crate) fn to_json(document: &impl Serialize) -> Result<Vec<u8>> {
    Ok((serde_json::to_string_pretty(document)? + "\n").into())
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
