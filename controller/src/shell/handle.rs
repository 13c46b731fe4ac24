//! How the rest of the process talks to the driver.

use std::sync::Arc;

use planaria_wire::Endpoint;
use tokio::sync::{mpsc, oneshot, watch};

use super::driver::{Driver, Task};
use crate::gateway::Admissions;
use crate::machine::Machine;
use crate::{Events, ObjectStatus, Status};

/// A running controller, from inside its process. Clones reach the same one.
#[derive(Clone)]
pub struct Handle {
    tasks: mpsc::Sender<Task>,
    pulse: watch::Receiver<Pulse>,
    pub(crate) endpoint: Endpoint,
    pub(crate) admissions: Arc<Admissions>,
}

/// Just enough of a controller's state to tell when it has reacted to something.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pulse {
    /// How many nodes have a session.
    pub connected: usize,
    /// How many repairs are moving data.
    pub repairs_in_flight: usize,
    /// When it next means to act of its own accord.
    pub next_deadline: Option<f64>,
}

/// The controller is no longer running.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the controller has stopped")]
pub struct Stopped;

impl Pulse {
    pub(super) fn of(machine: &Machine) -> Self {
        Self {
            connected: machine.connected(),
            repairs_in_flight: machine.repairs_in_flight(),
            next_deadline: machine.next_deadline(),
        }
    }
}

impl Handle {
    pub(super) fn new(
        tasks: mpsc::Sender<Task>,
        pulse: watch::Receiver<Pulse>,
        endpoint: Endpoint,
    ) -> Self {
        Self {
            tasks,
            pulse,
            endpoint,
            admissions: Arc::default(),
        }
    }

    /// The whole cluster. See [`Machine::status`] for `holders`.
    pub async fn status(&self, holders: bool) -> Result<Status, Stopped> {
        let mut status = self
            .ask(move |driver| driver.machine.status(holders))
            .await?;
        status.repair.wire_bytes = status.repair.wire_bytes.saturating_add(self.wire_bytes());
        Ok(status)
    }

    /// One object, with its holders.
    pub async fn object(&self, name: &str) -> Result<Option<ObjectStatus>, Stopped> {
        let name = name.to_owned();
        self.ask(move |driver| driver.machine.object(&name)).await
    }

    /// The history from entry number `from` on. The first entry is number 0.
    pub async fn events(&self, from: u64) -> Result<Events, Stopped> {
        self.ask(move |driver| driver.journal.since(from)).await
    }

    /// Deletes an object. False if there is none of that name.
    pub async fn remove(&self, name: &str) -> Result<bool, Stopped> {
        let name = name.to_owned();
        self.ask(move |driver| driver.machine.remove(driver.now, &name))
            .await
    }

    /// For `seconds` from now, a node that goes away departs at once.
    pub(crate) async fn waive_grace(&self, seconds: f64) -> Result<(), Stopped> {
        self.ask(move |driver| driver.handle(crate::machine::Event::GraceWaived(seconds)))
            .await
    }

    /// Moves a [`Clock::Warp`](crate::Clock::Warp) on to `time`. It returns once the controller has
    /// started whatever fell due.
    pub async fn warp_to(&self, time: f64) -> Result<(), Stopped> {
        self.ask(move |driver| driver.warp_to(time)).await
    }

    /// Waits until `condition` holds.
    pub async fn until(&self, condition: impl FnMut(&Pulse) -> bool) -> Result<Pulse, Stopped> {
        self.pulse
            .clone()
            .wait_for(condition)
            .await
            .map(|pulse| *pulse)
            .map_err(|_| Stopped)
    }

    /// All that the controller's own sockets have received from nodes.
    pub fn wire_bytes(&self) -> u64 {
        self.endpoint.wire_bytes()
    }

    /// Runs `task` in the driver, and answers once its effects are on disk.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        self.tell(move |driver| {
            let result = task(driver);
            driver
                .replies
                .push(Box::new(move || drop(reply.send(result))));
        })
        .await?;
        answer.await.map_err(|_| Stopped)
    }

    /// Queues `task` for the driver.
    pub(crate) async fn tell(
        &self,
        task: impl FnOnce(&mut Driver) + Send + 'static,
    ) -> Result<(), Stopped> {
        self.tasks.send(Box::new(task)).await.map_err(|_| Stopped)
    }

    /// Something that runs `task` in the driver when it is dropped, however its owner ends.
    pub(crate) fn on_drop(&self, task: impl FnOnce(&mut Driver) + Send + Sync + 'static) -> OnDrop {
        OnDrop(Some((self.clone(), Box::new(task))))
    }
}

type LastTask = Box<dyn FnOnce(&mut Driver) + Send + Sync>;

pub(crate) struct OnDrop(Option<(Handle, LastTask)>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some(((handle, task), runtime)) = self
            .0
            .take()
            .zip(tokio::runtime::Handle::try_current().ok())
        {
            runtime.spawn(async move { handle.tell(task).await });
        }
    }
}
