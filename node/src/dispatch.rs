//! Running a session: commands in, reports out, and the streams of peers.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use planaria_coding::ObjectId;
use planaria_wire::message::{
    Command, Failure, Holding, MAX_MESSAGE_BYTES, MAX_OPENING_BYTES, Opening, Order, Report,
};
use planaria_wire::{Contact, Heartbeat, Inbound, Receiver, Sender, Stream, blocking};
use tokio::sync::{Semaphore, broadcast, mpsc};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{Instrument, debug};

use crate::session::{Resources, Session};
use crate::{executor, gateway, scrub};

const INVENTORY_PAGE: usize = 4096;
const REPORT_QUEUE: usize = 256;
/// The most repairs that a node takes part in at once. It refuses an order for one more.
pub const MAX_JOBS: usize = 64;
/// Checks that may wait their turn. The scrubber gets to any that are dropped.
const CHECK_QUEUE: usize = 1024;
/// Streams in hand at once, for the controller and for everyone else, so that strangers cannot
/// crowd out reads and writes.
const MAX_STREAMS: usize = 2048;
const OPENING_TIMEOUT: Duration = Duration::from_secs(10);

/// Serves the controller until the session breaks, which is an error, or the node stops.
pub(crate) async fn run(
    resources: &Resources,
    controller: Contact,
    stream: Stream,
    heartbeat: Heartbeat,
    inbound: &mut mpsc::Receiver<Inbound>,
    stop: &CancellationToken,
) -> io::Result<()> {
    let (reports, queued) = mpsc::channel(REPORT_QUEUE);
    let session = Arc::new(Session {
        resources: resources.clone(),
        controller,
        switchboard: Default::default(),
        ended: stop.child_token(),
        reports,
        jobs: Mutex::default(),
        tasks: TaskTracker::new(),
    });
    // Twice the controller's patience: when both are in doubt, the controller decides.
    let (receiver, sender) = stream.patience(heartbeat.silence.saturating_mul(2)).split();
    let result = tokio::select! {
        () = stop.cancelled() => Ok(()),
        result = session.obey(receiver) => result,
        result = session.speak(sender, queued, heartbeat) => result,
        () = session.accept(inbound) => Ok(()),
    };
    session.ended.cancel();
    session.tasks.close();
    session.tasks.wait().await;
    result
}

impl Session {
    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(task.in_current_span());
    }

    async fn speak(
        &self,
        mut sender: Sender,
        mut queued: mpsc::Receiver<Report>,
        heartbeat: Heartbeat,
    ) -> io::Result<()> {
        let Resources {
            endpoint, store, ..
        } = &self.resources;
        let (inventory, mut gone) = store.inventory();
        for page in inventory.chunks(INVENTORY_PAGE) {
            sender.send(&Report::Inventory(page.into())).await?;
        }
        drop(inventory);
        let mut beats = tokio::time::interval(heartbeat.interval());
        beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut reported = endpoint.wire_bytes();
        let mut beat = || {
            let before = std::mem::replace(&mut reported, endpoint.wire_bytes());
            Report::Heartbeat {
                free: store.free(),
                wire_bytes: reported - before,
            }
        };
        beats.tick().await;
        sender.send(&beat()).await?;
        loop {
            let report = tokio::select! {
                biased;
                _ = beats.tick() => beat(),
                holding = gone.recv() => Report::Gone(holding.map_err(lagged)?),
                Some(report) = queued.recv() => report,
            };
            // The controller should know the room left, and the traffic, when it hears of a
            // new fragment. A node that is killed soon after would otherwise never tell.
            if let Report::Stored(_)
            | Report::Finished {
                result: Ok(Some(_)),
                ..
            } = report
            {
                sender.send(&beat()).await?;
            }
            sender.send(&report).await?;
        }
    }

    async fn obey(self: &Arc<Self>, mut receiver: Receiver) -> io::Result<()> {
        let (checks, queue) = mpsc::channel(CHECK_QUEUE);
        self.spawn(scrub::on_demand(
            self.resources.store.clone(),
            queue,
            self.ended.clone(),
        ));
        loop {
            match receiver.receive(MAX_MESSAGE_BYTES).await? {
                Command::Heartbeat => {}
                Command::Run(order) => self.start(*order).await,
                Command::Cancel(job) => self.jobs().get(&job).into_iter().for_each(|c| c.cancel()),
                Command::Delete(holding) => self.delete(holding).await,
                Command::Check(object) => drop(checks.try_send(object)),
                Command::Describe(object) => self.describe(object).await?,
            }
        }
    }

    async fn start(self: &Arc<Self>, order: Order) {
        let job = order.job;
        let cancel = self.ended.child_token();
        let full = {
            let mut jobs = self.jobs();
            if jobs.contains_key(&job) {
                return;
            }
            let full = jobs.len() >= MAX_JOBS;
            if !full {
                jobs.insert(job, cancel.clone());
            }
            full
        };
        if full {
            let result = Err(Failure::Refused(format!(
                "it is in {MAX_JOBS} repairs already"
            )));
            return self
                .report(Report::Finished {
                    job,
                    received: 0,
                    result,
                })
                .await;
        }
        let session = self.clone();
        self.spawn(async move {
            let finished = executor::run(&session, order, &cancel).await;
            session.jobs().remove(&job);
            session.report(finished).await;
        });
    }

    async fn delete(&self, holding: Holding) {
        let store = self.resources.store.clone();
        blocking(move || store.delete(holding)).await;
    }

    /// The controller asks only once in a session. So if a fragment that still counts cannot be
    /// opened just now, as when the node is out of files, the session must start again.
    async fn describe(&self, object: ObjectId) -> io::Result<()> {
        let store = self.resources.store.clone();
        let Some(holding) = store.holding(object) else {
            return Ok(());
        };
        match blocking(move || Ok(store.read(holding)?.header().clone())).await {
            Ok(header) => self.report(Report::Header(holding, header)).await,
            Err(error) if self.resources.store.holding(object) == Some(holding) => {
                return Err(error);
            }
            Err(_) => {}
        }
        Ok(())
    }

    async fn accept(self: &Arc<Self>, inbound: &mut mpsc::Receiver<Inbound>) {
        let [for_peers, for_controller] = [(); 2].map(|()| Arc::new(Semaphore::new(MAX_STREAMS)));
        while let Some(Inbound { from, stream }) = inbound.recv().await {
            let trusted = from.id == self.controller.id;
            let places = if trusted { &for_controller } else { &for_peers };
            let Ok(place) = places.clone().try_acquire_owned() else {
                debug!(peer = %from.id, "refused a stream: {MAX_STREAMS} are open");
                continue;
            };
            let session = self.clone();
            self.spawn(async move {
                if let Err(error) = session.serve(from, trusted, stream).await {
                    debug!(peer = %from.id, "a stream ended early: {error}");
                }
                drop(place);
            });
        }
    }

    async fn serve(&self, from: Contact, trusted: bool, mut stream: Stream) -> io::Result<()> {
        let opening = tokio::time::timeout(OPENING_TIMEOUT, stream.receive(MAX_OPENING_BYTES));
        match self.until_ended(async { opening.await? }).await? {
            Opening::Pull(job, port) => {
                self.until_ended(self.switchboard.connect(job, port, from.id, stream))
                    .await
            }
            Opening::Read { holding, stripes } if trusted => {
                self.until_ended(gateway::read(self, stream, holding, stripes))
                    .await
            }
            Opening::Write {
                object,
                index,
                code,
            } if trusted => gateway::write(self, stream, object, index, code).await,
            _ => Err(io::ErrorKind::PermissionDenied.into()),
        }
    }
}

fn lagged(_: broadcast::error::RecvError) -> io::Error {
    io::Error::other("too many fragments vanished to report one by one")
}
