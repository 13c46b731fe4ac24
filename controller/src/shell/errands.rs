//! What the machine leaves to other tasks: salvages, long plans, and measurements of a node's speed.

use std::sync::Arc;
use std::thread::available_parallelism;

use planaria_coding::Manifest;
use planaria_gateway::{Decisions, ReadError, Source};
use planaria_wire::{Meter, blocking};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tracing::warn;

use super::Handle;
use crate::machine::{Action, Event, PlanRequest, Salvage, SalvageEnd};

/// The most errands that run at once. Others wait in the driver's queue.
const MAX_ERRANDS: usize = 256;

/// Runs until the driver stops, and then abandons what is under way.
pub(super) async fn run(mut errands: mpsc::Receiver<Action>, handle: Handle) {
    let mut tasks = JoinSet::new();
    // Plans leave a core to the thread that decides.
    let spare = available_parallelism().map_or(0, |cores| cores.get() - 1);
    let cores = Arc::new(Semaphore::new(spare.max(1)));
    while let Some(errand) = errands.recv().await {
        while tasks.try_join_next().is_some() {}
        if tasks.len() >= MAX_ERRANDS {
            tasks.join_next().await;
        }
        match errand {
            Action::Salvage(job) => drop(tasks.spawn(salvage(handle.clone(), job))),
            Action::Measure(manifest, source) => {
                tasks.spawn(measure(handle.clone(), manifest, source));
            }
            Action::Plan(request) => {
                drop(tasks.spawn(plan(handle.clone(), request, cores.clone())))
            }
            _ => {}
        }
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
    let _ = (handle.mailbox)
        .tell(move |driver| driver.handle(Event::Salvaged(job, end)))
        .await;
}

async fn plan(handle: Handle, request: PlanRequest, cores: Arc<Semaphore>) {
    let _core = cores.acquire().await;
    let planned = blocking(move || {
        let plan = request.plan();
        Event::Planned(request, plan)
    });
    let planned = planned.await;
    let _ = handle.mailbox.tell(|driver| driver.handle(planned)).await;
}

async fn measure(handle: Handle, manifest: Arc<Manifest>, source: Source) {
    if let Ok(speed) = handle.gateway.measure(&manifest, &source).await {
        handle.mailbox.measured(source.contact.id, speed);
    }
}
