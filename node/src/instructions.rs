//! Carrying out what the controller says. Only a new epoch and a welcome wait for the disk here.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use planaria_protocol::{Failure, Instruction, JobId, Notice, Order};
use planaria_wire::{Receiver, blocking};
use tokio_util::sync::CancellationToken;

use crate::disk_queue::DiskQueues;
use crate::executor;
use crate::session::Session;

/// The most repairs that a node takes part in at once. It refuses an order for one more.
pub const MAX_JOBS: usize = 64;

/// The controller has found that the node's fragments are another cluster's.
pub(crate) struct Dismissed;

/// Follows instructions until the stream breaks, or the node is dismissed.
pub(crate) async fn obey(
    session: &Arc<Session>,
    disk: &DiskQueues,
    mut receiver: Receiver,
) -> io::Result<Dismissed> {
    let (jobs, membership) = (Jobs::default(), &session.resources.membership);
    let mut waiting_epoch = None;
    loop {
        let instruction = receiver.receive_message().await?;
        if !matches!(instruction, Instruction::Foreign)
            && let Some(epoch) = waiting_epoch.take()
        {
            accept_epoch(session, epoch).await?;
        }
        match instruction {
            Instruction::Heartbeat => {}
            Instruction::Run(order) => jobs.start(session, *order, true).await,
            Instruction::Cancel(job) => jobs.cancel(job),
            Instruction::Delete(holding) => disk.delete(holding).await,
            Instruction::Check(object) => disk.check(object).await,
            Instruction::Describe(object) => disk.describe(object).await,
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
                // The epoch of another cluster means nothing here, and the next word says whose it is.
                match membership.is_member() {
                    true => accept_epoch(session, epoch).await?,
                    false => waiting_epoch = Some(epoch),
                }
            }
            Instruction::Welcome if !membership.is_member() => {
                let membership = membership.clone();
                blocking(move || membership.join()).await;
            }
            Instruction::Grants(key, time) => session.grants.set(key, time),
            Instruction::Note { pack, serial, note } => disk.note(pack, serial, note).await,
            Instruction::Foreign => return Ok(Dismissed),
            _ => {}
        }
    }
}

async fn accept_epoch(session: &Session, epoch: u64) -> io::Result<()> {
    let highest = session.resources.epoch.clone();
    blocking(move || highest.accept(epoch)).await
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
            let refusal = Notice::Finished {
                job,
                received: 0,
                result: Err(Failure::Refused(reason)),
            };
            return session.notify(refusal).await;
        }
        let cancel = session.ended.child_token();
        self.running.lock().insert(job, cancel.clone());
        let (jobs, shared) = (self.clone(), session.clone());
        session.spawn(async move {
            let finished = executor::run(&shared, order, listed, &cancel).await;
            jobs.running.lock().remove(&job);
            shared.notify(finished).await;
        });
    }

    fn cancel(&self, job: JobId) {
        if let Some(cancel) = self.running.lock().get(&job) {
            cancel.cancel();
        }
    }
}
