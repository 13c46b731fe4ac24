//! What a call found, in the forms that Python asks for.

use std::path::PathBuf;

use planaria::{Measurements, Plan, Predictions};
use planaria_report::Page;
use pyo3::prelude::*;
use serde::Serialize;

use crate::Error;

#[derive(Serialize)]
#[serde(untagged)]
enum Found {
    Predictions(Box<Predictions>),
    Plan(Box<Plan>),
    Measurements(Box<Measurements>),
}

#[pyclass(frozen, module = "planaria._native")]
pub(crate) struct Outcome {
    found: Found,
    /// Why an experiment ended early, if it did.
    #[pyo3(get)]
    failure: Option<String>,
}

impl From<Predictions> for Outcome {
    fn from(predictions: Predictions) -> Self {
        let (found, failure) = (Found::Predictions(predictions.into()), None);
        Self { found, failure }
    }
}

impl From<Plan> for Outcome {
    fn from(plan: Plan) -> Self {
        let (found, failure) = (Found::Plan(plan.into()), None);
        Self { found, failure }
    }
}

impl Outcome {
    /// The library records this process's own command line, which is Python's. `line` replaces it.
    pub(crate) fn measured(mut all: Measurements, line: &str, failure: Option<String>) -> Self {
        all.results.command = Some(line.into());
        let found = Found::Measurements(all.into());
        Self { found, failure }
    }

    fn page(&self) -> Option<Page> {
        match &self.found {
            Found::Predictions(it) => Some(it.page()),
            Found::Plan(_) => None,
            Found::Measurements(it) => Some(Page::of_results(std::slice::from_ref(&it.results))),
        }
    }
}

#[pymethods]
impl Outcome {
    fn json(&self) -> PyResult<String> {
        to_json(&self.found)
    }

    fn cycles_json(&self) -> PyResult<String> {
        match &self.found {
            Found::Measurements(it) => to_json(&it.cycles),
            _ => Ok("[]".into()),
        }
    }

    fn text(&self) -> String {
        match &self.found {
            Found::Predictions(it) => it.to_string(),
            Found::Plan(it) => it.to_string(),
            Found::Measurements(it) => it.to_string(),
        }
    }

    fn warnings(&self) -> Vec<String> {
        match &self.found {
            Found::Predictions(it) => it.warnings.clone(),
            Found::Plan(it) => it.warnings.clone(),
            Found::Measurements(it) => it.warnings.clone(),
        }
    }

    fn figures(&self) -> Vec<String> {
        self.page().map_or(Vec::new(), |page| page.main_figures())
    }

    fn save_report(&self, path: PathBuf, force: bool) -> PyResult<()> {
        let page = self
            .page()
            .ok_or_else(|| Error::new_err("it has no report"))?;
        (page.save(&path, force)).map_err(|error| Error::new_err(error.to_string()))
    }
}

fn to_json(document: &impl Serialize) -> PyResult<String> {
    serde_json::to_string(document).map_err(|error| Error::new_err(error.to_string()))
}
