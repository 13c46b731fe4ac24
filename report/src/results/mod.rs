//! The saved form of an experiment. Times are in seconds of model time, and rates per second.
//!
//! This is a stored format: add fields, each with a default, and never rename or remove one.
//! `docs/reports.md` lists them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::input;

mod cycle;
mod extras;
mod run;
mod table;
#[cfg(test)]
mod tests;

pub use cycle::{Cycle, Timeline};
pub use extras::Extras;
pub use run::Run;
pub use table::{CycleCsv, write_runs_csv};

/// The newest format that this version reads, and the one that it writes.
const FORMAT: u32 = 1;
pub(crate) const LIMIT_MIB: u64 = 256;

/// An experiment: how it was started, and its runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Results {
    /// The version of this format.
    #[serde(default = "first_format")]
    pub format: u32,
    /// The version of the program that measured.
    #[serde(default)]
    pub version: Option<String>,
    /// The command line.
    #[serde(default)]
    pub command: Option<String>,
    /// The seed of every random draw.
    pub seed: u64,
    /// `embedded`, `simulated`, `process` or `docker`.
    pub backend: String,
    /// `tcp`, `quic` or `memory`. A simulation has none.
    #[serde(default)]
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
    pub(crate) fn from_json(json: &str) -> Result<Self, ResultsError> {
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
        Ok(results)
    }
}

/// This process's command line, as it could be typed into a shell again.
pub fn command_line() -> String {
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
