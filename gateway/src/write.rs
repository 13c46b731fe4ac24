//! Writing new fragments to several nodes at once, for a put or a salvage.

use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use planaria_coding::{Code, FragmentIndex, Manifest, ObjectId};
use planaria_protocol::{Contact, Holding, MAX_OPENING_BYTES, NodeId, Opening, Written};
use planaria_wire::{Meter, Stream};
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
    /// Whether a gateway in another process has opened no stream to the node. The fault may then be
    /// that gateway's, so the controller should not keep repairs away from the node.
    pub(crate) is_unreached: bool,
}

/// What goes to one node: blocks, and then the manifest.
enum Frame {
    /// A block keeps the turn that it was made in, until it has left the gateway's memory.
    Block(Bytes, Arc<Permit>),
    /// The manifest is encoded once for all nodes.
    End(Bytes),
}

/// Dropping it abandons the writes, and the nodes remove their partial files.
pub(crate) struct Writer {
    queues: Vec<(FragmentIndex, mpsc::Sender<Frame>)>,
    /// The writes of a small object start at its end, so that it goes to each node in one piece.
    unstarted: Vec<BoxFuture<'static, WriteOutcome>>,
    full_block_bytes: usize,
    writes: JoinSet<WriteOutcome>,
    refusals: Arc<AtomicUsize>,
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
        let refusals = Arc::<AtomicUsize>::default();
        for ((index, node), session) in targets {
            let (queue, frames) = mpsc::channel(QUEUE_BLOCKS);
            queues.push((index, queue));
            let (code, refusals) = (code.clone(), refusals.clone());
            let (endpoint, progress) = (gateway.endpoint.clone(), progress.clone());
            let task = async move {
                let (mut bytes, mut is_unreached) = (0, session.is_granted());
                let write = async {
                    let opening = match is_small && session.reuses_streams() {
                        true => Opening::WriteSmall(object, index, code),
                        false => Opening::Write(object, index, code),
                    };
                    let stream = session.open(&endpoint, node, &opening).await?;
                    is_unreached = false;
                    write(&session, stream, frames, progress, &mut bytes, &refusals).await
                };
                let written = session.while_present(write).await;
                let log = |error: &_| warn!(node = %node.id, "a fragment was not stored: {error}");
                WriteOutcome {
                    node: node.id,
                    holding: written.inspect_err(log).ok(),
                    bytes,
                    is_unreached,
                }
            };
            unstarted.push(task.boxed());
        }
        let mut writer = Self {
            queues,
            unstarted,
            full_block_bytes: code.max_block_bytes(),
            writes: JoinSet::new(),
            refusals,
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
                let frame = Frame::Block(block.clone(), turn.clone());
                taking += usize::from(queue.send(frame).await.is_ok());
            }
        }
        taking
    }

    /// How many nodes have answered that they cannot store their fragment.
    pub(crate) fn refusals(&self) -> usize {
        self.refusals.load(Ordering::Relaxed)
    }

    /// Sends the manifest, and waits for each node to verify its fragment against it and sync it.
    pub(crate) async fn finish(self, manifest: &Arc<Manifest>) -> Vec<WriteOutcome> {
        let manifest = postcard::to_stdvec(manifest).expect("every field has a known length");
        let manifest = Bytes::from(manifest);
        for (_, queue) in &self.queues {
            let _ = queue.send(Frame::End(manifest.clone())).await;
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
    mut frames: mpsc::Receiver<Frame>,
    progress: Meter,
    bytes: &mut u64,
    refusals: &AtomicUsize,
) -> io::Result<Holding> {
    let (receiver, sender) = stream.split();
    let mut sender = sender.count(progress);
    let send = async {
        while let Some(frame) = frames.recv().await {
            match frame {
                Frame::Block(block, _turn) => {
                    sender.send_block(&block).await?;
                    *bytes += block.len() as u64;
                }
                Frame::End(manifest) => {
                    sender.send_block(&[]).await?;
                    sender.send_block(&manifest).await?;
                    if !sender.is_reusable() {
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
    refusals.fetch_add(usize::from(written.is_err()), Ordering::Relaxed);
    let holding = written.map_err(|reason| io::Error::other(reason.escape_debug().to_string()))?;
    if let Some(stream) = Stream::join(receiver, sender) {
        session.keep(stream, *bytes);
    }
    Ok(holding)
}
