//! The released results, which have no place for a trace.

use std::io::{self, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use super::run::{Extras, Run, Timeline};
use crate::experiment as current;
use crate::experiment::csv_rows::Rows;
pub use crate::experiment::{Cycle, ResultsError};

#[deprecated(note = "use `planaria_report::experiment::Results`")]
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "current::Results", into = "current::Results")]
pub struct Results {
    pub format: u32,
    pub version: Option<String>,
    pub command: Option<String>,
    pub seed: u64,
    pub backend: String,
    pub transport: Option<String>,
    pub clock: String,
    pub file_bytes: u64,
    pub interrupted: bool,
    pub runs: Vec<Run>,
}

impl From<current::Results> for Results {
    fn from(results: current::Results) -> Self {
        Self {
            format: results.format,
            version: results.version,
            command: results.command,
            seed: results.seed,
            backend: results.backend,
            transport: results.transport,
            clock: results.clock,
            file_bytes: results.file_bytes,
            interrupted: results.interrupted,
            runs: results.runs.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<Results> for current::Results {
    fn from(old: Results) -> Self {
        Self {
            format: old.format,
            version: old.version,
            command: old.command,
            transport: old.transport,
            interrupted: old.interrupted,
            runs: old.runs.into_iter().map(Into::into).collect(),
            ..Self::new(old.seed, &old.backend, "", &old.clock, old.file_bytes)
        }
    }
}

impl Results {
    pub fn new(seed: u64, backend: &str, transport: &str, clock: &str, file_bytes: u64) -> Self {
        current::Results::new(seed, backend, transport, clock, file_bytes).into()
    }

    pub fn is_simulated(&self) -> bool {
        self.current().is_simulated()
    }

    pub fn load(path: &Path) -> Result<Self, ResultsError> {
        current::Results::load(path).map(Into::into)
    }

    pub(super) fn current(&self) -> current::Results {
        self.clone().into()
    }
}

#[deprecated(note = "use the `command` of `planaria_report::experiment::Results`")]
#[doc(hidden)]
pub fn command_line() -> String {
    current::command_line()
}

#[deprecated(note = "use `planaria_report::experiment::write_runs_csv`")]
#[doc(hidden)]
pub fn write_runs_csv(results: &Results, out: impl Write) -> io::Result<()> {
    current::write_runs_csv(&results.current(), out)
}

#[deprecated(note = "use `planaria_report::experiment::write_cycles_csv`")]
#[doc(hidden)]
pub struct CycleCsv<W: Write> {
    rows: Rows<'static, W>,
}

impl<W: Write> CycleCsv<W> {
    pub fn new(out: W) -> io::Result<Self> {
        Rows::of_cycles(out).map(|rows| Self { rows })
    }

    pub fn write(&mut self, index: usize, run: &Run, cycles: &[Cycle]) -> io::Result<()> {
        self.rows.write_cycles(index, &run.current(), cycles)
    }
}
