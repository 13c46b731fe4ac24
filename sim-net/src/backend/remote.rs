//! A cluster in real time, whose controller is reached over HTTP as any user reaches it.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures::{StreamExt, TryFutureExt, TryStreamExt};
use planaria_controller::{
    Client, ClientError, Clock, Events, NodeState, ObjectStatus, Options, PlacementStatus,
};
use planaria_report::experiment::Outcome;
use tokio_util::sync::CancellationToken;

use crate::harness::{Chunks, Cluster, Trial};

/// How often to look at the controller's history. Its entries carry their own times, so this
/// delays only the storing of a lost object.
const POLL: f64 = 0.1;
/// The gateway's answers when nodes are too few, or left during the put.
const SHORT_OF_NODES: [u16; 2] = [503, 507];

/// Whatever starts and kills the nodes. Neither may wait for a node to come up.
pub(super) trait Hosts {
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
    hosts: M,
    started: Instant,
    /// The nodes that have been started and not killed.
    present: usize,
    /// Whether a put waits until all of them have joined. In a trace, the first to join are those
    /// that sort first, and they may well depart together.
    awaits_all: bool,
}

impl<M: Hosts> Remote<M> {
    pub(super) fn new(client: Client, hosts: M) -> Self {
        Self {
            client,
            hosts,
            started: Instant::now(),
            present: 0,
            awaits_all: false,
        }
    }

    pub(super) async fn measure(
        mut self,
        trial: &Trial,
        interrupt: &CancellationToken,
        mut progress: impl FnMut(usize),
    ) -> Result<Outcome> {
        self.awaits_all = trial.trace().is_some();
        let progress = |cycles, _| progress(cycles);
        let outcome = trial.measure(&mut self, interrupt, progress).await;
        let closed = self.hosts.close().await;
        outcome.and_then(|outcome| closed.map(|()| outcome))
    }
}

impl<M: Hosts> Cluster for Remote<M> {
    type Node = M::Node;

    const CLOCK: Clock = Clock::Real;

    async fn arrive(&mut self) -> Result<M::Node> {
        self.present += 1;
        self.hosts.start().await
    }

    async fn depart(&mut self, node: M::Node) -> Result<()> {
        self.present -= 1;
        self.hosts.kill(node).await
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
        let (client, name) = (self.client.clone(), name.to_owned());
        let request = async move { client.get(&name).await.map(|(_, chunks)| chunks) };
        let chunks = request.try_flatten_stream();
        Ok(chunks.map_err(io::Error::other).boxed())
    }

    async fn remove(&mut self, name: &str) -> Result<()> {
        Ok(self.client.remove(name).await?)
    }

    async fn events(&mut self, from: u64) -> Result<Events> {
        Ok(self.client.events(from).await?)
    }

    async fn placement(&mut self) -> Result<Option<PlacementStatus>> {
        Ok(self.client.status(false).await?.placement)
    }

    async fn wire_bytes(&mut self) -> Result<u64> {
        Ok(self.client.status(false).await?.repair.wire_bytes)
    }
}
