//! The type in which release 0.2 kept a trace beside its results.

use std::path::Path;

use serde::Serialize;

use super::results::Results;
use crate::experiment::{self as current, ResultsError};
use crate::trace::TraceRecord;

#[deprecated(note = "use `planaria_report::experiment::Results`")]
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(into = "current::Results")]
#[non_exhaustive]
pub struct Experiment {
    pub results: Results,
    pub trace: Option<TraceRecord>,
}

impl From<Results> for Experiment {
    fn from(results: Results) -> Self {
        let trace = None;
        Self { results, trace }
    }
}

impl From<Experiment> for current::Results {
    fn from(Experiment { results, trace }: Experiment) -> Self {
        Self {
            trace,
            ..results.into()
        }
    }
}

impl Experiment {
    pub fn load(path: &Path) -> Result<Self, ResultsError> {
        let mut results = current::Results::load(path)?;
        Ok(Self {
            trace: results.trace.take(),
            results: results.into(),
        })
    }
}
