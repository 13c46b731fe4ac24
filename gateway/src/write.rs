//! Writing new fragments to several nodes at once, for a put or a salvage.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use planaria_coding::{Code, FragmentIndex, Manifest, ObjectId};
use planaria_wire::message::v2::Request;
use planaria_wire::message::{Holding, MAX_OPENING_BYTES, Opening, Written};
use planaria_wire::{Contact, Meter, NodeId, Protocol, Stream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tracing::warn;

use crate::admission::Permit;
use crate::{Gateway, NodeSession};

/// How long a node that keeps up its heartbeats may take to sync a fragment.
const SYNC_TIMEOUT: Duration = Duration::from_secs(600);
/// There is room for a short block and the manifest before a write has begun.
const QUEUE_BLOCKS: usize = 2;

/// What came of writing a fragment to one node.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct WriteOutcome {
    /// The node.
    pub node: NodeId,
    /// The fragment that it verified and synced, or none if the write failed.
    pub holding: Option<Holding>,
    /// The coded bytes that were sent to it.
    pub bytes: u64,
}

/// What goes to one node: blocks, and then the manifest.
enum Part {
    /// A block keeps the turn that it was made in, until it has left the gateway's memory.
    Block(Bytes, Arc<Permit>),
    /// The manifest is encoded once for all nodes.
    End(Bytes),
}

/// Dropping it abandons the writes, and the nodes remove their partial files.
pub(crate) struct Writer {
    queues: Vec<(FragmentIndex, mpsc::Sender<Part>)>,
    /// The writes of a small object start at its end, so that it goes to each node in one piece.
    unstarted: Vec<BoxFuture<'static, WriteOutcome>>,
    full_block_bytes: usize,
    writes: JoinSet<WriteOutcome>,
}

impl Writer {
    /// Prepares a write of each target's fragment, and counts what is sent in `progress`. Unless the
    /// object is small, the writes start now, and so a bad disk shows early.
    pub(crate) fn new(
        gateway: &Gateway,
        object: ObjectId,
        code: &Code,
        is_small: bool,
        targets: impl Iterator<Item = ((FragmentIndex, Contact), NodeSession)>,
        progress: &Meter,
    ) -> Self {
        let (mut queues, mut unstarted) = (Vec::new(), Vec::new());
        for ((index, node), session) in targets {
            let (queue, parts) = mpsc::channel(QUEUE_BLOCKS);
            queues.push((index, queue));
            let code = code.clone();
            let (endpoint, progress) = (gateway.endpoint.clone(), progress.clone());
            let task = async move {
                let mut bytes = 0;
                let write = async {
                    let stream = if !is_small || session.protocol() == Protocol::V1 {
                        let opening = Opening::Write {
                            object,
                            index,
                            code,
                        };
                        let opened = Box::pin(endpoint.open(node, &opening)).await;
                        opened.map_err(io::Error::other)?
                    } else {
                        let request = Request::WriteSmall {
                            object,
                            index,
                            code,
                        };
                        session.request(&endpoint, node, &request).await?
                    };
                    write(&session, stream, parts, progress, &mut bytes).await
                };
                let written = session.while_present(write).await;
                let log = |error: &_| warn!(node = %node.id, "a fragment was not stored: {error}");
                WriteOutcome {
                    node: node.id,
                    holding: written.inspect_err(log).ok(),
                    bytes,
                }
            };
            unstarted.push(task.boxed());
        }
        let mut writer = Self {
            queues,
            unstarted,
            full_block_bytes: code.max_block_bytes(),
            writes: JoinSet::new(),
        };
        if !is_small {
            writer.start();
        }
        writer
    }

    fn start(&mut self) {
        for write in self.unstarted.drain(..) {
            self.writes.spawn(write);
        }
    }

    /// Queues each node's block out of a stripe's n, and returns how many nodes still take data.
    pub(crate) async fn push(&mut self, blocks: &[Bytes], turn: &Arc<Permit>) -> usize {
        // More may follow a full block, whatever size was declared.
        if (blocks.iter()).any(|block| block.len() == self.full_block_bytes) {
            self.start();
        }
        let mut taking = 0;
        for (index, queue) in &self.queues {
            if let Some(block) = blocks.get(index.get()) {
                let part = Part::Block(block.clone(), turn.clone());
                taking += usize::from(queue.send(part).await.is_ok());
            }
        }
        taking
    }

    /// Sends the manifest, and waits for each node to verify its fragment against it and sync it.
    pub(crate) async fn finish(self, manifest: &Arc<Manifest>) -> Vec<WriteOutcome> {
        let manifest = postcard::to_stdvec(manifest).expect("every field has a known length");
        let manifest = Bytes::from(manifest);
        for (_, queue) in &self.queues {
            let _ = queue.send(Part::End(manifest.clone())).await;
        }
        // The writes of a small object are too short to be worth a task each.
        let small = FuturesUnordered::from_iter(self.unstarted);
        let mut outcomes: Vec<_> = small.collect().await;
        outcomes.extend(self.writes.join_all().await);
        outcomes
    }
}

async fn write(
    session: &NodeSession,
    stream: Stream,
    mut parts: mpsc::Receiver<Part>,
    progress: Meter,
    bytes: &mut u64,
) -> io::Result<Holding> {
    let (receiver, sender) = stream.split();
    let mut sender = sender.count(progress);
    let send = async {
        while let Some(part) = parts.recv().await {
            match part {
                Part::Block(block, _turn) => {
                    sender.send_block(&block).await?;
                    *bytes += block.len() as u64;
                }
                Part::End(manifest) => {
                    sender.send_block(&[]).await?;
                    sender.send_block(&manifest).await?;
                    if sender.protocol() == Protocol::V1 {
                        sender.finish().await?;
                    }
                    break;
                }
            }
        }
        io::Result::Ok(())
    };
    // A node whose disk fails answers at once, long before the data ends.
    let mut receiver = receiver.patience(Duration::MAX);
    let written = {
        let mut answer = pin!(receiver.receive::<Written>(MAX_OPENING_BYTES));
        tokio::select! {
            biased;
            written = &mut answer => written?,
            sent = send => {
                sent?;
                tokio::time::timeout(SYNC_TIMEOUT, answer).await??
            }
        }
    };
    let holding = written.map_err(|reason| io::Error::other(reason.escape_debug().to_string()))?;
    if let Some(stream) = Stream::join(receiver, sender) {
        session.keep(stream, *bytes);
    }
    Ok(holding)
}
