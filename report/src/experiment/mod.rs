//! What an experiment measured. Times are in seconds of model time, and rates per second.
//!
//! [`Results`] and [`Run`] are a stored format, so a field is never renamed or removed. A new field
//! of a run goes at the end of [`Run`], as an `Option` or with `#[serde(default)]`. From there it
//! reaches the JSON and the CSV, and older files still load.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::input;
use crate::trace::TraceRecord;

pub(crate) mod csv_rows;
mod cycle;
pub(crate) mod label;
mod learned;
mod load;
pub(crate) mod reads;
mod run;
mod sampling;
mod saving;
#[cfg(test)]
mod tests;

pub use csv_rows::{write_cycles_csv, write_runs_csv};
pub use cycle::{Cycle, Timeline};
pub use learned::LearnedStays;
pub use load::LoadSeries;
pub use reads::Reads;
pub use run::Run;
pub use sampling::Sampling;

/// The newest format that this version reads, and the one that it writes.
const FORMAT: u32 = 1;
/// A larger file of results is refused.
const LIMIT_MIB: u64 = 256;

/// An experiment: how it was started, and its runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Results {
    /// The version of this format.
    #[serde(default = "first_format")]
    pub format: u32,
    /// The version of the program that measured.
    pub version: Option<String>,
    /// The command line.
    pub command: Option<String>,
    /// The seed of every random draw.
    pub seed: u64,
    /// `embedded`, `simulated`, `process` or `docker`.
    pub backend: String,
    /// `tcp`, `quic` or `memory`. A simulation has none.
    pub transport: Option<String>,
    /// `warp` or `real`.
    pub clock: String,
    /// The size of one object.
    pub file_bytes: u64,
    /// Whether it was stopped early, so that runs are missing or short.
    #[serde(default)]
    pub interrupted: bool,
    /// One for each scheme, threshold and ρ.
    pub runs: Vec<Run>,
    /// The trace that it replayed, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceRecord>,
}

/// A run as the harness returns it, with the details that saved results leave out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The totals, and the prediction.
    pub run: Run,
    /// The cycles that ended.
    pub cycles: Vec<Cycle>,
    /// Why an object that was not counted as lost failed to read back.
    pub failure: Option<String>,
}

fn first_format() -> u32 {
    1
}

/// Why a file holds no results. The caller says which file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum ResultsError {
    #[error("cannot read it: {0}")]
    Unreadable(#[from] std::io::Error),
    #[error("it is not the output of `planaria experiment --json`: {0}")]
    Malformed(#[from] serde_json::Error),
    #[error(
        "it is in results format {0}, and this planaria reads up to format {FORMAT}: \
         use a newer planaria"
    )]
    Newer(u32),
    #[error("run {number} could not have happened: {problem}")]
    Impossible { number: usize, problem: String },
}

impl Results {
    /// An experiment of this program with no runs yet.
    pub fn new(seed: u64, backend: &str, transport: &str, clock: &str, file_bytes: u64) -> Self {
        Self {
            format: FORMAT,
            version: Some(env!("CARGO_PKG_VERSION").into()),
            command: Some(command_line()),
            seed,
            backend: backend.into(),
            transport: Some(transport.into()),
            clock: clock.into(),
            file_bytes,
            interrupted: false,
            runs: Vec::new(),
            trace: None,
        }
    }

    /// Whether its runs had no sockets and no coded bytes.
    pub fn is_simulated(&self) -> bool {
        self.backend == "simulated"
    }

    /// Reads a file of saved results.
    pub fn load(path: &Path) -> Result<Self, ResultsError> {
        Self::from_json(&input::decode(&input::read(path, LIMIT_MIB)?))
    }

    /// Reads saved results, and checks that each run has a valid design and rates.
    fn from_json(json: &str) -> Result<Self, ResultsError> {
        // A newer format may differ anywhere else, so its number is read alone.
        #[derive(Deserialize)]
        struct Versioned {
            format: Option<u32>,
        }
        let Versioned { format } = serde_json::from_str(json)?;
        if let Some(newer) = format.filter(|&format| format > FORMAT) {
            return Err(ResultsError::Newer(newer));
        }
        let mut results: Self = serde_json::from_str(json)?;
        for (number, run) in (1..).zip(&mut results.runs) {
            let impossible = |problem| ResultsError::Impossible { number, problem };
            let (_, model) = run.model_inputs().map_err(impossible)?;
            if run.rho == 0.0 {
                run.rho = model.conditions().rates().rho();
            }
        }
        // Releases 0.1 and 0.2 saved no savings.
        if results.runs.iter().all(|run| run.saving.is_none()) {
            results.set_savings();
        }
        Ok(results)
    }
}

/// This process's command line, as it could be typed into a shell again.
pub(crate) fn command_line() -> String {
    let arguments = std::env::args_os().skip(1);
    let words = arguments.map(|word| shell_word(&word.to_string_lossy()));
    Vec::from_iter(std::iter::once("planaria".into()).chain(words)).join(" ")
}

fn shell_word(word: &str) -> String {
    let plain = |c: char| c.is_alphanumeric() || "-_./:,=%+@".contains(c);
    if !word.is_empty() && word.chars().all(plain) {
        return word.into();
    }
    format!("'{}'", word.replace('\'', r"'\''"))
}
