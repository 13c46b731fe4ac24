//! How a caller follows a call, and stops it.

use std::fmt::Display;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use crate::Error;

/// Hears what calls do, and can cancel them. The default ignores every event.
#[derive(Clone, Default)]
pub struct Monitor {
    listener: Option<Arc<Listener>>,
    pub(crate) stop: CancellationToken,
    warnings: Arc<Mutex<Vec<String>>>,
}

type Listener = dyn Fn(Event) + Send + Sync;

/// What a call tells its [`Monitor`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// A line for a log, such as how a trace was read.
    Note(&'a str),
    /// A warning, as it arises. The call's result has it too.
    Warning(&'a str),
    /// A task has got further. Several may be under way.
    Progress {
        /// The task's name, such as `encoding`.
        task: &'a str,
        /// What it counts.
        unit: Unit,
        /// The count so far.
        done: u64,
        /// The count at its end, if that is known.
        total: Option<u64>,
    },
    /// The task of this name is over.
    Ended(&'a str),
    /// Unfinished files are about to be made, which a killed process may leave behind.
    Writing,
    /// New fragment files are about to get their names. This is the last chance to cancel.
    Committing,
}

/// What a task counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Unit {
    /// Bytes.
    Bytes,
    /// Repair cycles.
    Cycles,
    /// Steps that mean something only as a share of the total.
    Steps,
}

impl Monitor {
    /// Calls `listener` with each event, on whichever thread does the work.
    pub fn new(listener: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self {
            listener: Some(Arc::new(listener)),
            ..Self::default()
        }
    }

    /// Stops the calls of this monitor and its clones, from now on. A search of the model that
    /// has begun runs to its end first.
    pub fn cancel(&self) {
        self.stop.cancel();
    }

    /// A clone that collects the warnings of one call.
    pub(crate) fn for_one_call(&self) -> Self {
        Self {
            warnings: Arc::default(),
            ..self.clone()
        }
    }

    pub(crate) fn check_cancelled(&self) -> anyhow::Result<()> {
        anyhow::ensure!(!self.stop.is_cancelled(), Error::Cancelled);
        Ok(())
    }

    pub(crate) fn tell(&self, event: Event) {
        self.listener.iter().for_each(|listener| listener(event));
    }

    pub(crate) fn warn(&self, text: impl Display) {
        let text = text.to_string();
        self.tell(Event::Warning(&text));
        self.warnings.lock().push(text);
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.warnings.lock().clone()
    }

    pub(crate) fn task(&self, name: impl Display, unit: Unit, total: Option<u64>) -> Task<'_> {
        Task {
            monitor: self,
            name: name.to_string(),
            unit,
            total,
            done: Mutex::new(0),
        }
    }
}

/// A piece of work whose progress is told. It ends when it is dropped.
pub(crate) struct Task<'a> {
    monitor: &'a Monitor,
    name: String,
    unit: Unit,
    total: Option<u64>,
    done: Mutex<u64>,
}

impl Task<'_> {
    pub(crate) fn advance(&self, count: usize) {
        self.update(|done| done + count as u64);
    }

    /// The lock is held while the monitor is told, so that it hears the counts in their order.
    pub(crate) fn update(&self, change: impl FnOnce(u64) -> u64) {
        let mut done = self.done.lock();
        *done = change(*done);
        self.monitor.tell(Event::Progress {
            task: &self.name,
            unit: self.unit,
            done: *done,
            total: self.total,
        });
    }
}

impl Drop for Task<'_> {
    fn drop(&mut self) {
        self.monitor.tell(Event::Ended(&self.name));
    }
}
