//! Work that the machine leaves to the background: salvages, merges, reads of packs' indexes, long
//! plans, and measurements of a node's speed.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::available_parallelism;

use planaria_coding::Manifest;
use planaria_gateway::ReadError;
use planaria_gateway::internal::RequestSender;
use planaria_protocol::internal::Request;
use planaria_protocol::{NodeId, Source};
use planaria_wire::{Meter, blocking};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::{AbortHandle, JoinSet};
use tracing::warn;

use super::{Handle, packing};
use crate::machine::internal::{Action, Event};
use crate::machine::{PlanRequest, Salvage, SalvageEnd};

/// The most tasks that run at once. Others wait in the driver's queue.
const MAX_TASKS: usize = 256;

/// Runs until the driver stops, and then abandons what is under way.
pub(super) async fn run(mut queue: mpsc::Receiver<Action>, handle: Handle) {
    let mut tasks = JoinSet::new();
    // Every job that lags asks for its helpers to be measured, and one measurement serves them all.
    let mut measuring: HashMap<NodeId, AbortHandle> = HashMap::new();
    // Plans leave a core to the thread that decides.
    let spare = available_parallelism().map_or(0, |cores| cores.get() - 1);
    let cores = Arc::new(Semaphore::new(spare.max(1)));
    while let Some(action) = queue.recv().await {
        while tasks.try_join_next().is_some() {}
        if tasks.len() >= MAX_TASKS {
            tasks.join_next().await;
        }
        let handle = handle.clone();
        match action {
            Action::Salvage(job) => tasks.spawn(salvage(handle, job)),
            Action::Measure(manifest, source) => {
                measuring.retain(|_, task| !task.is_finished());
                let task = measuring.entry(source.contact.id);
                task.or_insert_with(|| tasks.spawn(measure(handle, manifest, source)));
                continue;
            }
            Action::ReadIndex(pack) => tasks.spawn(packing::read_index(handle, pack)),
            Action::Merge(merge) => tasks.spawn(packing::merge(handle, merge)),
            Action::Plan(request) => tasks.spawn(plan(handle, request, cores.clone())),
            _ => continue,
        };
    }
}

async fn salvage(handle: Handle, salvage: Salvage) {
    let (job, manifest) = (salvage.job, salvage.manifest);
    let salvaged = handle
        .gateway
        .salvage(manifest.clone(), salvage.targets, Meter::default());
    let end = match salvaged.await {
        Ok(written) => {
            let outcomes = written.iter().map(|to| (to.node, to.bytes, to.holding));
            SalvageEnd::Written(outcomes.collect())
        }
        Err(error) => {
            warn!(object = ?manifest.name(), "a salvage failed: {error}");
            match error {
                ReadError::Undecodable(_) => SalvageEnd::Undecodable,
                _ => SalvageEnd::Interrupted,
            }
        }
    };
    handle.mailbox.report(Event::Salvaged(job, end)).await;
}

async fn plan(handle: Handle, request: PlanRequest, cores: Arc<Semaphore>) {
    let _core = cores.acquire().await;
    let planned = blocking(move || {
        let plan = request.plan();
        Event::Planned(request, plan)
    });
    handle.mailbox.report(planned.await).await;
}

async fn measure(handle: Handle, manifest: Arc<Manifest>, source: Source) {
    let node = source.contact.id;
    let session = (handle.mailbox).read(move |driver| driver.sessions.for_gateway(node));
    if let Ok(session) = session.await
        && let Ok(speed) = (handle.gateway)
            .measure_sparingly(&manifest, &source, session)
            .await
    {
        let measured = Request::Measured(node, speed);
        RequestSender::tell(&handle.mailbox, measured);
    }
}
