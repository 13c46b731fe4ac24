//! Carrying out what the controller says. Only a new epoch waits for the disk here.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use planaria_wire::message::v2::{Instruction, Notice};
use planaria_wire::message::{Command, Failure, JobId, Order, Report};
use planaria_wire::{Receiver, blocking};
use tokio_util::sync::CancellationToken;

use crate::disk_queue::DiskQueues;
use crate::executor;
use crate::session::Session;

/// The most repairs that a node takes part in at once. It refuses an order for one more.
pub const MAX_JOBS: usize = 64;

/// Follows instructions until the stream breaks.
pub(crate) async fn obey(
    session: &Arc<Session>,
    disk: &DiskQueues,
    mut receiver: Receiver,
) -> io::Result<()> {
    let jobs = Jobs::default();
    loop {
        match receiver.hear().await? {
            Instruction::Command(command) => match command {
                Command::Heartbeat => {}
                Command::Run(order) => jobs.start(session, *order, true).await,
                Command::Cancel(job) => jobs.cancel(job),
                Command::Delete(holding) => disk.delete(holding).await,
                Command::Check(object) => disk.check(object).await,
                Command::Describe(object) => disk.describe(object).await,
            },
            Instruction::RunUnlisted(order) => jobs.start(session, *order, false).await,
            Instruction::Mark(holding, listed) => disk.mark(holding, listed).await,
            Instruction::Identify {
                holding,
                manifest,
                recorded,
            } => disk.identify(holding, manifest, recorded).await,
            Instruction::Ping => session.notify(Notice::Pong).await,
            Instruction::Epoch(epoch) => {
                session.is_fenced.store(true, Relaxed);
                let highest = session.resources.epoch.clone();
                blocking(move || highest.accept(epoch)).await?;
            }
            _ => {}
        }
    }
}

/// The repairs that the node is taking part in.
#[derive(Clone, Default)]
struct Jobs {
    running: Arc<Mutex<HashMap<JobId, CancellationToken>>>,
}

impl Jobs {
    /// A fragment that the order makes is stored as `listed` or not.
    async fn start(&self, session: &Arc<Session>, order: Order, listed: bool) {
        let job = order.job;
        if self.running.lock().contains_key(&job) {
            return;
        }
        if self.running.lock().len() >= MAX_JOBS {
            let reason = format!("it is in {MAX_JOBS} repairs already");
            let refusal = Report::Finished {
                job,
                received: 0,
                result: Err(Failure::Refused(reason)),
            };
            return session.report(refusal).await;
        }
        let cancel = session.ended.child_token();
        self.running.lock().insert(job, cancel.clone());
        let (jobs, shared) = (self.clone(), session.clone());
        session.spawn(async move {
            let finished = executor::run(&shared, order, listed, &cancel).await;
            jobs.running.lock().remove(&job);
            shared.report(finished).await;
        });
    }

    fn cancel(&self, job: JobId) {
        if let Some(cancel) = self.running.lock().get(&job) {
            cancel.cancel();
        }
    }
}
