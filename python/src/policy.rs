//! A policy in Python. `Adapter`, in `_policy.py`, builds what it sees and checks what it answers.

use planaria::{Decision, NodeView, ObjectView, Policy, PolicyError};
use pyo3::intern;
use pyo3::prelude::*;
use serde_json::to_string as json;

pub(crate) struct InPython {
    adapter: Py<PyAny>,
    name: String,
    /// Which of its methods the user has written. Python is not called for the others.
    decides: bool,
    ranks: bool,
}

#[derive(FromPyObject)]
enum Answer {
    Repair(bool),
    WaitUntil(f64),
}

impl InPython {
    pub(crate) fn new(adapter: Bound<PyAny>) -> PyResult<Self> {
        Ok(Self {
            name: adapter.getattr("name")?.extract()?,
            decides: adapter.getattr("decides")?.extract()?,
            ranks: adapter.getattr("ranks")?.extract()?,
            adapter: adapter.unbind(),
        })
    }
}

impl Policy for InPython {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn should_repair(&self, object: &ObjectView) -> Result<Decision, PolicyError> {
        if !self.decides {
            return Ok(Decision::Default);
        }
        let views = (json(object)?, json(&Vec::from_iter(object.holders()))?);
        let answer = attached(|python| {
            let method = intern!(python, "should_repair");
            let answer = self.adapter.bind(python).call_method1(method, views)?;
            answer.extract()
        });
        Ok(match answer? {
            Answer::Repair(true) => Decision::Repair,
            Answer::Repair(false) => Decision::Wait,
            Answer::WaitUntil(time) => Decision::WaitUntil(time),
        })
    }

    fn rank(&self, candidates: &mut [NodeView]) -> Result<(), PolicyError> {
        if !self.ranks {
            return Ok(());
        }
        let (views, unranked) = (json(&candidates)?, candidates.to_vec());
        let order: Vec<usize> = attached(|python| {
            let method = intern!(python, "rank");
            let order = self.adapter.bind(python).call_method1(method, (views,))?;
            order.extract()
        })?;
        for (candidate, place) in candidates.iter_mut().zip(order) {
            *candidate = *unranked.get(place).ok_or("it ranked no candidate")?;
        }
        Ok(())
    }
}

/// Calls into Python, unless that is shutting down.
fn attached<T>(call: impl FnOnce(Python) -> PyResult<T>) -> Result<T, PolicyError> {
    Ok(Python::try_attach(call).ok_or("Python is shutting down")??)
}
