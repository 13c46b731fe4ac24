//! A cluster in real time, whose controller is reached over HTTP as any user reaches it.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures::{StreamExt, TryStreamExt};
use planaria_controller::{Client, ClientError, Clock, Events, NodeState, ObjectStatus, Options};
use tokio_util::sync::CancellationToken;

use crate::harness::{self, Chunks, Cluster, Departures, Outcome, Trial};

/// How often to look at the controller's history. Its entries carry their own times, so this
/// delays only the storing of a lost object.
const POLL: f64 = 0.1;
/// The gateway's answers when nodes are too few, or left during the put.
const SHORT_OF_NODES: [u16; 2] = [503, 507];

/// Whatever starts and kills the nodes. Neither may wait for a node to come up.
pub(super) trait Machines {
    type Node;

    /// Adds a new peer with an empty store.
    async fn start(&mut self) -> Result<Self::Node>;

    /// Kills a node, and sees to it that its data never comes back.
    async fn kill(&mut self, node: Self::Node) -> Result<()>;

    /// Leaves nothing behind that was not there before.
    async fn close(self) -> Result<()>;
}

pub(super) struct Remote<M> {
    client: Client,
    machines: M,
    started: Instant,
    /// The nodes that have been started and not killed.
    present: usize,
    /// Whether a put waits until all of them have joined. In a trace, the first to join are those
    /// that sort first, and they may well depart together.
    awaits_all: bool,
}

impl<M: Machines> Remote<M> {
    pub(super) fn new(client: Client, machines: M) -> Self {
        Self {
            client,
            machines,
            started: Instant::now(),
            present: 0,
            awaits_all: false,
        }
    }

    pub(super) async fn measure(
        mut self,
        trial: &Trial,
        interrupt: &CancellationToken,
        progress: impl FnMut(usize),
    ) -> Result<Outcome> {
        self.awaits_all = matches!(trial.departures, Departures::Trace(_));
        let outcome = harness::measure(trial, &mut self, interrupt, progress).await;
        let closed = self.machines.close().await;
        outcome.and_then(|outcome| closed.map(|()| outcome))
    }
}

impl<M: Machines> Cluster for Remote<M> {
    type Node = M::Node;

    const CLOCK: Clock = Clock::Real;

    async fn arrive(&mut self) -> Result<M::Node> {
        self.present += 1;
        self.machines.start().await
    }

    async fn depart(&mut self, node: M::Node) -> Result<()> {
        self.present -= 1;
        self.machines.kill(node).await
    }

    async fn advance(&mut self, until: f64) -> Result<f64> {
        let left = until - self.started.elapsed().as_secs_f64();
        tokio::time::sleep(Duration::from_secs_f64(left.clamp(0.0, POLL))).await;
        Ok(self.started.elapsed().as_secs_f64())
    }

    async fn put(
        &mut self,
        name: &str,
        options: &Options,
        size: u64,
        content: Chunks,
    ) -> Result<Option<ObjectStatus>> {
        if self.awaits_all {
            let nodes = self.client.status(false).await?.nodes.into_iter();
            if nodes.filter(|node| node.state == NodeState::Live).count() < self.present {
                return Ok(None);
            }
        }
        match self.client.put(name, options, Some(size), content).await {
            Err(ClientError::Refused { status, .. }) if SHORT_OF_NODES.contains(&status) => {
                Ok(None)
            }
            stored => Ok(stored?),
        }
    }

    async fn get(&mut self, name: &str) -> Result<Chunks> {
        Ok(self
            .client
            .get(name)
            .await?
            .1
            .map_err(io::Error::other)
            .boxed())
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        Ok(self.client.remove(name).await?)
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        Ok(self.client.events(from).await?)
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        Ok(self.client.status(false).await?.repair.wire_bytes)
    }
}
