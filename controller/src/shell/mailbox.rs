//! How the rest of the controller has the driver do something.

use std::time::Duration;

use async_trait::async_trait;
use planaria_gateway::internal::{Answer, RequestSender};
use planaria_protocol::internal::{Rejection, Request, Response};
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, timeout_at};

use super::driver::Driver;
use super::requests::Asker;
use crate::machine::internal::Event;
use crate::{GatewayError, Stopped};

/// How long a request waits for the controller to hear what its nodes hold.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(15);

/// Something for the driver to do.
pub(super) enum Task {
    /// A gateway's request, which is how puts and gets reach the machine.
    Request(Request, Asker),
    /// Work for another part of the controller itself, such as a session or the status.
    Run(Box<dyn FnOnce(&mut Driver) + Send>),
}

/// The sending end of the driver's queue of tasks.
#[derive(Clone)]
pub(crate) struct Mailbox {
    pub(super) tasks: mpsc::Sender<Task>,
    /// Whether the machine knew what each name stands for, when the driver last looked.
    pub(super) knows_names: watch::Receiver<bool>,
}

/// When a task's answer is sent.
#[derive(Clone, Copy)]
pub(crate) enum When {
    /// Once all that has been decided so far is safe in the catalog.
    AfterCommit,
    /// At once. The answer must show nothing that a crash could take back.
    AtOnce,
}

impl Mailbox {
    /// Runs `task` in the driver, and answers once its effects are on disk.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.call(When::AfterCommit, task).await
    }

    /// As [`ask`](Self::ask), for an answer that need not wait for the catalog.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        task: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.call(When::AtOnce, task).await
    }

    /// Runs a task that goes by what names stand for, once the controller knows that.
    pub(crate) async fn with_names<T: Send + 'static>(
        &self,
        when: When,
        mut task: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, GatewayError> {
        let deadline = Instant::now() + CATCH_UP_TIMEOUT;
        loop {
            self.until_names_are_known(deadline).await?;
            let attempt = move |driver: &mut Driver| match driver.machine.knows_names() {
                true => Ok(task(driver)),
                false => Err(task),
            };
            match self.call(when, attempt).await? {
                Ok(result) => return Ok(result),
                Err(unused) => task = unused,
            }
        }
    }

    async fn call<T: Send + 'static>(
        &self,
        when: When,
        task: impl FnOnce(&mut Driver) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = oneshot::channel();
        self.tell(move |driver| {
            let result = task(driver);
            driver.reply(when, Box::new(move || drop(reply.send(result))));
        })
        .await?;
        answer.await.map_err(|_| Stopped)
    }

    /// Queues `task` for the driver.
    pub(crate) async fn tell(
        &self,
        task: impl FnOnce(&mut Driver) + Send + 'static,
    ) -> Result<(), Stopped> {
        self.post(Task::Run(Box::new(task))).await
    }

    /// Queues an event for the machine. If the driver has stopped, nothing needs it.
    pub(super) async fn report(&self, event: Event) {
        let _ = self.tell(|driver| driver.handle(event)).await;
    }

    async fn post(&self, task: Task) -> Result<(), Stopped> {
        self.tasks.send(task).await.map_err(|_| Stopped)
    }

    async fn until_names_are_known(&self, deadline: Instant) -> Result<(), GatewayError> {
        if !*self.knows_names.borrow() {
            let mut knows = self.knows_names.clone();
            let known = timeout_at(deadline, knows.wait_for(|&knows| knows)).await;
            (known.map_err(|_| GatewayError::CatchingUp)?).map_err(|_| Stopped)?;
        }
        Ok(())
    }
}

#[async_trait]
impl RequestSender for Mailbox {
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError> {
        let deadline = Instant::now() + CATCH_UP_TIMEOUT;
        if request.needs_names() {
            self.until_names_are_known(deadline).await?;
        }
        loop {
            let (asker, answer) = oneshot::channel();
            self.post(Task::Request(request.clone(), asker)).await?;
            if let Request::Verify(..) = request {
                return Ok((Response::Done, Vec::new()));
            }
            match answer.await.map_err(|_| Stopped)? {
                Err(Rejection::CatchingUp) => self.until_names_are_known(deadline).await?,
                answer => return Ok(answer?),
            }
        }
    }

    /// When the queue is full, a measurement is dropped, but the end of a lease waits for room.
    fn tell(&self, request: Request) {
        let must_arrive = matches!(request, Request::EndLease(_));
        let task = Task::Request(request, oneshot::channel().0);
        if let Err(TrySendError::Full(task)) = self.tasks.try_send(task)
            && must_arrive
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            let mailbox = self.clone();
            runtime.spawn(async move { mailbox.post(task).await });
        }
    }
}
