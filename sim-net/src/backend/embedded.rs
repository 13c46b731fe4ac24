//! The real daemons as tasks of this process, under the warp clock.
//!
//! Model time jumps to the next departure or repair clock, and stands still while the cluster
//! reacts. Every byte still crosses a socket.

use std::collections::BTreeMap;
use std::future::ready;
use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::join_all;
use futures::{StreamExt, TryStreamExt};
use planaria_controller::machine::internal::HeldBack;
use planaria_controller::machine::{PutError, Settings};
use planaria_controller::{
    Clock, Controller, Events, GatewayError, Handle, ObjectStatus, Options, PlacementStatus,
};
use planaria_node::{ControllerAddress, Node};
use planaria_protocol::{NodeId, Notice, Order, Transport};
use planaria_wire::blocking;
use tempfile::TempDir;

use super::shared::Intercepted;
use crate::harness::{Chunks, Cluster, Trial};

/// How long the controller may take to notice that a node has come or gone.
const NOTICE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long the repairs of one moment may take, however large their objects.
const REPAIR_TIMEOUT: Duration = Duration::from_secs(3600);

/// A cluster inside this process.
pub struct Embedded {
    trial: Trial,
    controller: Controller,
    nodes: BTreeMap<NodeId, Node>,
    arrivals: u64,
    /// Which arrival each node made, present or stopped. Its key follows from that.
    arrival_of: BTreeMap<NodeId, u64>,
    /// What the sockets of departed nodes had received.
    departed_wire_bytes: u64,
    /// Whether repairs are held back, and so do not end by themselves.
    is_intercepted: bool,
    folder: TempDir,
}

impl Embedded {
    /// Starts a controller with no nodes. Repairs wait for the trial's clocks: they share links only
    /// under [`Backend::run`](super::Backend::run).
    pub async fn start(trial: &Trial, transport: Transport) -> Result<Self> {
        Self::with_settings(trial, transport, trial.warp_settings()?).await
    }

    pub(super) async fn with_settings(
        trial: &Trial,
        transport: Transport,
        settings: Settings,
    ) -> Result<Self> {
        let mut config = planaria_controller::Config::default();
        config.listen = transport.loopback();
        config.clock = Clock::Warp;
        config.settings = settings;
        // The harness reads it after every step, and one step can repair every object.
        config.history = trial.objects * (trial.design.params().n() + 8) * 2;
        Ok(Self {
            folder: super::scratch()?,
            trial: trial.clone(),
            controller: Controller::start(config).await?,
            nodes: BTreeMap::new(),
            arrivals: 0,
            arrival_of: BTreeMap::new(),
            departed_wire_bytes: 0,
            is_intercepted: false,
        })
    }

    /// The controller, for watching.
    pub fn controller(&self) -> &Handle {
        self.controller.handle()
    }

    /// The nodes that are present, for watching.
    pub fn nodes(&self) -> &BTreeMap<NodeId, Node> {
        &self.nodes
    }

    /// Stops everything, and waits until its tasks, sockets and files are gone.
    pub async fn close(self) {
        let stop = |node: Node| node.run_until(ready(()));
        let nodes = join_all(self.nodes.into_values().map(stop));
        let _ = futures::join!(self.controller.run_until(ready(())), nodes);
        blocking(move || drop(self.folder)).await;
    }

    fn data(&self, node: NodeId) -> PathBuf {
        self.folder.path().join(node.to_string())
    }

    async fn start_node(&mut self, arrival: u64) -> Result<NodeId> {
        let identity = self.trial.identity(arrival);
        let id = identity.id();
        let controller = ControllerAddress::Fixed(self.controller.contact().address);
        let token = self.controller.join_token().clone();
        let mut config = planaria_node::Config::new(self.data(id), controller, token);
        (config.identity, config.sync) = (Some(identity), false);
        self.nodes.insert(id, Node::start(config).await?);
        self.arrival_of.insert(id, arrival);
        self.settle().await?;
        Ok(id)
    }

    async fn stop_node(&mut self, id: NodeId) -> Result<()> {
        let node = self.nodes.remove(&id).context("that node is not running")?;
        self.departed_wire_bytes += node.wire_bytes();
        Ok(node.run_until(ready(())).await?)
    }

    /// Waits until the controller counts the nodes that there are, and has no repair moving.
    /// Returns when it next means to act.
    async fn settle(&self) -> Result<Option<f64>> {
        let controller = self.controller();
        let noticed = controller.until(|pulse| pulse.connected == self.nodes.len());
        within(NOTICE_TIMEOUT, noticed)
            .await
            .context("the controller lost count of its nodes: PLANARIA_LOG=info shows why")??;
        let quiet = controller.until(|pulse| self.is_intercepted || pulse.repairs_in_flight == 0);
        Ok(within(REPAIR_TIMEOUT, quiet)
            .await
            .context("a repair did not end: PLANARIA_LOG=info shows why")??
            .next_deadline)
    }

    /// Waits while the controller asks what a node has brought, or has its replacement verified.
    async fn await_judgement(&self) -> Result<()> {
        let judged = async {
            while self.controller().fragments_in_doubt().await? > 0 {
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
            self.settle().await.map(drop)
        };
        within(REPAIR_TIMEOUT, judged)
            .await
            .context("the controller did not take in the fragments of a node that returned")?
    }
}

/// The limit runs out in two halves, so that a sweep survives Ctrl-Z: a pause uses up only one.
async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let mut work = pin!(work);
    for _ in 0..2 {
        if let Ok(done) = tokio::time::timeout(limit / 2, &mut work).await {
            return Some(done);
        }
    }
    None
}

impl Cluster for Embedded {
    type Node = NodeId;

    const CLOCK: Clock = Clock::Warp;

    async fn arrive(&mut self) -> Result<NodeId> {
        self.arrivals += 1;
        self.start_node(self.arrivals).await
    }

    async fn stop(&mut self, &id: &NodeId) -> Result<()> {
        self.stop_node(id).await?;
        self.settle().await.map(drop)
    }

    async fn restart(&mut self, id: &NodeId) -> Result<()> {
        let arrival = self.arrival_of.get(id).context("that node has departed")?;
        self.start_node(*arrival).await?;
        self.await_judgement().await
    }

    async fn depart(&mut self, id: NodeId) -> Result<()> {
        self.stop_node(id).await?;
        self.arrival_of.remove(&id);
        let data = self.data(id);
        let (removed, settled) = futures::join!(
            blocking(move || std::fs::remove_dir_all(data)),
            self.settle()
        );
        removed.context("cannot remove a departed node's data")?;
        settled.map(drop)
    }

    async fn advance(&mut self, until: f64) -> Result<f64> {
        let deadline = self.settle().await?;
        let time = deadline.map_or(until, |deadline| deadline.min(until));
        ensure!(
            time.is_finite(),
            "the controller has a repair to make and no way to make it"
        );
        self.controller().warp_to(time).await?;
        self.settle().await?;
        Ok(time)
    }

    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        let put = self.controller().put(name, options, Some(size), content);
        match put.await {
            Err(GatewayError::Put(PutError::TooFewNodes { .. })) => return Ok(None),
            stored => stored?,
        };
        Ok(self.controller().object(name).await?)
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        let download = self.controller().get(name).await?;
        Ok(download.read(0..u64::MAX).map_err(io::Error::other).boxed())
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        self.controller().remove(name).await?;
        Ok(())
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        Ok(self.controller().events(from).await?)
    }

    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        Ok(Some(self.controller().placement().await?))
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        let present: u64 = self.nodes.values().map(Node::wire_bytes).sum();
        Ok(self.controller().wire_bytes() + present + self.departed_wire_bytes)
    }
}

impl Intercepted for Embedded {
    fn id_of(&self, &id: &NodeId) -> NodeId {
        id
    }

    async fn object(&mut self, name: &str) -> Result<Option<ObjectStatus>> {
        Ok(self.controller().object(name).await?)
    }

    async fn take_held(&mut self) -> Result<HeldBack> {
        self.is_intercepted = true;
        Ok(self.controller().take_held().await?)
    }

    async fn release(&mut self, orders: Vec<(NodeId, Order)>) -> Result<()> {
        within(REPAIR_TIMEOUT, self.controller().release(orders))
            .await
            .context("a repair did not end: PLANARIA_LOG=info shows why")??;
        // A node may have returned meanwhile with one of the fragments that were being made.
        self.await_judgement().await
    }

    async fn report(&mut self, notices: Vec<(NodeId, Notice)>) -> Result<()> {
        Ok(self.controller().report(notices).await?)
    }
}
