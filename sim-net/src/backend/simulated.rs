//! The controller's real state machine and real plans, with no sockets and no coded bytes.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, stream};
use planaria_coding::Manifest;
use planaria_controller::machine::internal::{Event, HeldBack, Machine, Snapshot};
use planaria_controller::{Clock, Events, ObjectStatus, Options, PlacementStatus};
use planaria_protocol::{Condition, NodeId, Notice, Order, PutError};
use planaria_report::experiment::Outcome;
use planaria_wire::blocking;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tokio_util::sync::CancellationToken;

use super::shared::{self, Intercepted};
use crate::harness::{Chunks, Cluster, Trial};
use crate::simulation::{self, Counted, Number};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Where nodes get their ids, which decide where fragments go.
pub(crate) enum Ids {
    /// From the keys of the embedded back end's nodes, so that a seed gives the same run on both.
    Keys,
    /// From a generator. Making a key takes longer than all else that an arrival does.
    Drawn,
}

pub(crate) struct Simulated {
    trial: Trial,
    cluster: simulation::Cluster<Counted>,
    drawn_ids: Option<ChaCha8Rng>,
    arrivals: u64,
    /// How many entries of the history have been handed out.
    entries: u64,
    /// Whether repairs are held back, and so do not end by themselves.
    is_intercepted: bool,
}

/// Runs a trial on a thread of its own.
pub(super) async fn measure(
    trial: &Trial,
    interrupt: &CancellationToken,
    mut progress: impl FnMut(usize),
) -> Result<Outcome> {
    let (trial, stop) = (trial.clone(), interrupt.child_token());
    let _stop_if_dropped = stop.clone().drop_guard();
    let cycles = Arc::new(AtomicUsize::new(0));
    let counter = cycles.clone();
    let mut run = pin!(blocking(move || {
        let has_choice = trial.most_nodes() > trial.design.params().n();
        let mut cluster = Simulated::new(&trial, if has_choice { Ids::Keys } else { Ids::Drawn })?;
        let count = |so_far, _| counter.store(so_far, Ordering::Relaxed);
        futures::executor::block_on(shared::measure(&trial, &mut cluster, &stop, count))
    }));
    loop {
        match tokio::time::timeout(PROGRESS_INTERVAL, &mut run).await {
            Ok(outcome) => return outcome,
            Err(_) => progress(cycles.load(Ordering::Relaxed)),
        }
    }
}

impl Simulated {
    /// A controller with no nodes.
    pub(crate) fn new(trial: &Trial, ids: Ids) -> Result<Self> {
        let machine = Machine::new(shared::settings(trial)?, Snapshot::default(), 0.0)?;
        Ok(Self {
            cluster: simulation::Cluster::around(Some(machine), Counted),
            drawn_ids: matches!(ids, Ids::Drawn)
                .then(|| ChaCha8Rng::from_seed(trial.derive("ids", 0))),
            trial: trial.clone(),
            arrivals: 0,
            entries: 0,
            is_intercepted: false,
        })
    }

    /// Does all that follows from a change.
    fn react(&mut self) -> Result<()> {
        while self.cluster.step(self.cluster.now) {}
        let moving = self.cluster.machine().repairs_in_flight();
        ensure!(moving == 0 || self.is_intercepted, "a repair did not end");
        Ok(())
    }

    fn drive<T>(&mut self, call: impl FnOnce(&mut Machine, f64) -> T) -> Result<T> {
        self.cluster.drive(call).context("the controller is down")
    }
}

impl Cluster for Simulated {
    type Node = Number;

    const CLOCK: Clock = Clock::Warp;
    const HAS_BYTES: bool = false;

    async fn arrive(&mut self) -> Result<Number> {
        self.arrivals += 1;
        let id = match &mut self.drawn_ids {
            Some(random) => {
                let mut bytes = [0; 32];
                random.fill_bytes(&mut bytes);
                NodeId::from_bytes(bytes)
            }
            None => self.trial.identity(self.arrivals).id(),
        };
        let at = self.cluster.add_node(id);
        self.react().map(|()| at)
    }

    async fn depart(&mut self, at: Number) -> Result<()> {
        self.cluster.kill(at);
        self.cluster.nodes.remove(&at);
        self.react()
    }

    async fn stop(&mut self, &at: &Number) -> Result<()> {
        self.cluster.kill(at);
        self.react()
    }

    async fn restart(&mut self, &at: &Number) -> Result<()> {
        self.cluster.start(at);
        self.react()
    }

    async fn advance(&mut self, until: f64) -> Result<f64> {
        // A run never has to wait, and would not otherwise see an interruption.
        yield_once().await;
        let next = self.cluster.next_time();
        let time = next.map_or(until, |next| next.min(until));
        ensure!(
            time.is_finite(),
            "the controller has a repair to make and no way to make it"
        );
        self.cluster.run_until(time);
        self.react().map(|()| time)
    }

    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        _: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        let begun = self.drive(|machine, now| machine.begin_put(now, options, Some(size), 1))?;
        let upload = match begun {
            Err(PutError::TooFewNodes { .. }) => return Ok(None),
            begun => begun?,
        };
        let (id, always) = (upload.id, Condition::default());
        let version = self.drive(|machine, _| machine.seal_put(id, name.into(), always, 0))??;
        let manifest = Manifest::blank(upload.code, id, name, version, size, upload.policy)?;
        let fragments = upload.nodes.into_iter().map(|node| (node, ()));
        self.cluster.send_fragments(manifest.into(), fragments);
        self.react()?;
        let stored = self.cluster.machine().object(name);
        stored.context("the put was refused").map(Some)
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        let object = self.cluster.machine().object(name);
        let object = object.context("it is not listed")?;
        let held = self.cluster.fragments_held(object.id.parse()?);
        ensure!(held >= object.k, "only {held} of its fragments are there");
        Ok(stream::empty().boxed())
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        self.drive(|machine, now| machine.remove(now, &name.into()))?;
        self.react()
    }

    /// The harness reads each entry once, so none is kept.
    async fn events(&mut self, _: u64) -> Result<Events> {
        let mut events = Events::default();
        events.entries = std::mem::take(&mut self.cluster.history);
        self.entries += events.entries.len() as u64;
        events.next = self.entries;
        Ok(events)
    }

    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        Ok(Some(self.cluster.machine().placement()))
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        Ok(0)
    }
}

impl Intercepted for Simulated {
    fn id_of(&self, &at: &Number) -> NodeId {
        self.cluster.id_of(at)
    }

    async fn object(&mut self, name: &str) -> Result<Option<ObjectStatus>> {
        Ok(self.cluster.machine().object(name))
    }

    async fn take_held(&mut self) -> Result<HeldBack> {
        self.is_intercepted = true;
        self.drive(|machine, _| machine.take_held())
    }

    async fn release(&mut self, orders: Vec<(NodeId, Order)>) -> Result<()> {
        for (node, order) in &orders {
            self.cluster.release(*node, order);
        }
        self.react()
    }

    async fn report(&mut self, notices: Vec<(NodeId, Notice)>) -> Result<()> {
        for (node, notice) in notices {
            self.drive(|machine, now| machine.handle(now, Event::Notice(node, notice)))?;
        }
        self.react()
    }
}

/// Tokio's own would wait for its runtime, which this thread does not drive.
async fn yield_once() {
    let mut yielded = false;
    std::future::poll_fn(|context| match std::mem::replace(&mut yielded, true) {
        true => Poll::Ready(()),
        false => {
            context.waker().wake_by_ref();
            Poll::Pending
        }
    })
    .await;
}
