//! How the rest of the controller has the driver do something.

use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};

use super::driver::{Driver, Task};
use crate::Stopped;

/// The sending end of the driver's queue of tasks.
#[derive(Clone)]
pub(crate) struct Mailbox(pub(super) mpsc::Sender<Task>);

impl Mailbox {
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
        self.0.send(Box::new(task)).await.map_err(|_| Stopped)
    }

    /// Something that runs `task` in the driver when it is dropped, however its owner ends.
    pub(super) fn on_drop(&self, task: impl FnOnce(&mut Driver) + Send + Sync + 'static) -> OnDrop {
        OnDrop(Some((self.clone(), Box::new(task))))
    }
}

type LastTask = Box<dyn FnOnce(&mut Driver) + Send + Sync>;

pub(super) struct OnDrop(Option<(Mailbox, LastTask)>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        if let Some((mailbox, task)) = self.0.take()
            && let Err(TrySendError::Full(task)) = mailbox.0.try_send(task)
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(async move { mailbox.tell(task).await });
        }
    }
}
