//! One call of the library. A thread of Python's runs it, while the caller's thread watches.

use std::ffi::OsString;
use std::sync::Arc;

use parking_lot::Mutex;
use planaria::{Error, Event, Monitor, Unit};
use pyo3::prelude::*;

use crate::command::Command;
use crate::exception;
use crate::outcome::Outcome;
use crate::policy::InPython;

/// A task's name, whether it counts cycles, its count so far and its total.
type Task = (String, bool, u64, Option<u64>);

/// What the monitor has heard. The library's threads leave it here, and so never wait for Python.
#[derive(Default)]
struct Heard {
    /// Each text, and whether it is a warning.
    messages: Vec<(String, bool)>,
    /// Those that are under way, the oldest first.
    tasks: Vec<Task>,
}

impl Heard {
    fn note(&mut self, event: Event) {
        match event {
            Event::Note(text) => self.messages.push((text.into(), false)),
            Event::Warning(text) => self.messages.push((text.into(), true)),
            Event::Progress {
                task,
                unit,
                done,
                total,
            } => match self.tasks.iter_mut().find(|it| it.0 == task) {
                Some(known) => known.2 = done,
                None => (self.tasks).push((task.into(), unit == Unit::Cycles, done, total)),
            },
            Event::Ended(task) => self.tasks.retain(|it| it.0 != task),
            _ => {}
        }
    }
}

#[pyclass(frozen, module = "planaria._native")]
pub(crate) struct Call {
    command: Command,
    /// The command line that does the same, for the results to record.
    line: String,
    monitor: Monitor,
    heard: Arc<Mutex<Heard>>,
}

#[pymethods]
impl Call {
    #[new]
    fn new(words: Vec<OsString>, line: String, policy: Option<Bound<PyAny>>) -> PyResult<Self> {
        let mut command = Command::from_words(words)?;
        if let (Command::Experiment(options), Some(adapter)) = (&mut command, policy) {
            options.policy = Some(Arc::new(InPython::new(adapter)?));
        }
        let heard = Arc::<Mutex<Heard>>::default();
        let listener = heard.clone();
        Ok(Self {
            command,
            line,
            monitor: Monitor::new(move |event| listener.lock().note(event)),
            heard,
        })
    }

    fn run(&self, python: Python) -> PyResult<Outcome> {
        let monitor = &self.monitor;
        let measured = |it, failure| Outcome::measured(it, &self.line, failure);
        let outcome = python.detach(|| match &self.command {
            Command::Predict(options) => planaria::predict(options, monitor).map(Outcome::from),
            Command::Plan(options) => planaria::plan(options, monitor).map(Outcome::from),
            Command::Experiment(options) => match planaria::experiment(options, monitor) {
                Err(Error::Unfinished(why, so_far)) => Ok(measured(*so_far, Some(why))),
                ended => ended.map(|all| measured(all, None)),
            },
        });
        outcome.map_err(exception)
    }

    fn cancel(&self) {
        self.monitor.cancel();
    }

    fn take_messages(&self) -> Vec<(String, bool)> {
        std::mem::take(&mut self.heard.lock().messages)
    }

    fn oldest_task(&self) -> Option<Task> {
        self.heard.lock().tasks.first().cloned()
    }
}
