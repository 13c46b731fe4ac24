//! Results together with the trace that they were measured on.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::record::TraceRecord;
use crate::input;
use crate::results::{LIMIT_MIB, Results, ResultsError};

/// All that is saved of an experiment. In JSON, `trace` stands among the fields of the results.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Experiment {
    /// How it was started, and its runs.
    #[serde(flatten)]
    pub results: Results,
    /// The trace that it replayed, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<TraceRecord>,
}

impl From<Results> for Experiment {
    fn from(results: Results) -> Self {
        let trace = None;
        Self { results, trace }
    }
}

impl Experiment {
    /// Reads a file of saved results.
    pub fn load(path: &Path) -> Result<Self, ResultsError> {
        #[derive(Deserialize)]
        struct TraceAlone {
            trace: Option<TraceRecord>,
        }
        let json = input::decode(&input::read(path, LIMIT_MIB)?);
        let results = Results::from_json(&json)?;
        let TraceAlone { trace } = serde_json::from_str(&json)?;
        Ok(Self { results, trace })
    }
}
