//! Running this node's steps of a repair plan.
//!
//! Steps, and the streams to and from other nodes, are joined by short queues that carry the blocks
//! of a few stripes at a time. Every one of them takes the same batches in order and the plan has no cycle,
//! so nothing deadlocks, transfer overlaps coding, and memory does not depend on the object's size.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::{self, FuturesUnordered};
use futures::{FutureExt, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use planaria_coding::{FragmentHeader, Input, Port, Step, Transform};
use planaria_protocol::{Contact, Failure, Holding, NodeId, Notice, Opening, Order, Role};
use planaria_wire::internal::Path;
use planaria_wire::{Meter, Stream, blocking, parallel_stripes};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tracing::debug;

use crate::session::{BACKSTOP, Session};
use crate::store::{Draft, OpenFragment, WriteError};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(500);
const QUEUE_BATCHES: usize = 1;

/// One port's blocks of some consecutive stripes.
type Batch = Vec<Bytes>;
/// The stripes of each batch in turn.
type Batches = Box<dyn Iterator<Item = Range<u64>> + Send>;

/// A fragment that is written in full, and has yet to be verified and given its name.
type Drafted = Option<(Draft, FragmentHeader)>;

/// Carries out an order, and returns the notice of how it ended. A fragment that it makes is stored
/// as `listed` or not.
pub(crate) async fn run(
    session: &Session,
    order: Order,
    listed: bool,
    cancel: &CancellationToken,
) -> Notice {
    let job = Job {
        session,
        order,
        listed,
        received: Meter::default(),
        sent: Meter::default(),
        met: Mutex::default(),
    };
    let drafted = tokio::select! {
        () = cancel.cancelled() => Err(Failure::Cancelled),
        stalled = job.report_progress() => Err(stalled),
        drafted = job.run_tasks() => drafted,
    };
    session.switchboard.withdraw(job.order.job);
    // Committing is beyond cancellation, so that no fragment is stored without being reported.
    let result = commit(drafted).await;
    if let Err(failure) = &result {
        debug!(job = %job.order.job, "this node's part in a repair failed: {failure}");
    }
    for (peer, relayed) in job.met.into_inner() {
        let job = job.order.job;
        (session.notify(Notice::Traversed { job, peer, relayed })).await;
    }
    Notice::Finished {
        job: job.order.job,
        received: job.received.total(),
        result,
    }
}

async fn commit(drafted: Result<Drafted, Failure>) -> Result<Option<Holding>, Failure> {
    let Some((draft, header)) = drafted? else {
        return Ok(None);
    };
    Ok(Some(blocking(move || draft.commit(&header)).await?))
}

struct Job<'a> {
    session: &'a Session,
    order: Order,
    listed: bool,
    /// The payload: coded bytes from other nodes, counted as they arrive.
    received: Meter,
    sent: Meter,
    /// The sources that it has met at a relay, each with the payload that was relayed, if any was.
    met: Mutex<HashMap<NodeId, Option<u64>>>,
}

/// The queues that want the blocks of one port.
type Consumers = Vec<mpsc::Sender<Batch>>;

impl Job<'_> {
    async fn run_tasks(&self) -> Result<Drafted, Failure> {
        let order = &self.order;
        let mut consumers: HashMap<Port, Consumers> = HashMap::new();
        let mut subscribe = |port| {
            let (sender, receiver) = mpsc::channel(QUEUE_BATCHES);
            consumers.entry(port).or_default().push(sender);
            receiver
        };
        let mut tasks: FuturesUnordered<BoxFuture<_>> = FuturesUnordered::new();
        for &(port, peer) in &order.serves {
            let stream = self.session.switchboard.offer(order.job, port, peer);
            tasks.push(self.serve(peer, stream, subscribe(port)).boxed());
        }
        let mut queue = |input: &Input| match *input {
            Input::Fragment => None,
            Input::Output(port) => Some(subscribe(port)),
        };
        let inputs: Vec<Vec<_>> = (order.steps.iter())
            .map(|(_, step)| step.inputs.iter().map(&mut queue).collect())
            .collect();
        for &(port, peer) in &order.pulls {
            tasks.push(
                self.pull(port, peer, consumers.remove(&port).unwrap_or_default())
                    .boxed(),
            );
        }
        for ((number, step), inputs) in order.steps.iter().zip(inputs) {
            let outputs = consumers.extract_if(|port, _| port.step == *number);
            let outputs = outputs.map(|(port, queues)| (port.port, queues)).collect();
            tasks.push(self.step(step, inputs, outputs).boxed());
        }
        if !consumers.is_empty() {
            return Err(refused("it needs an output that nobody makes"));
        }
        let mut drafted = None;
        while let Some(made) = tasks.try_next().await? {
            drafted = drafted.or(made);
        }
        Ok(drafted)
    }

    async fn pull(&self, port: Port, peer: Contact, to: Consumers) -> Result<Drafted, Failure> {
        // A node on the controller's own machine is listed without a host.
        let address = peer.address.or_host_of(self.session.controller.address);
        let endpoint = &self.session.resources.endpoint;
        let opening = Opening::Pull(self.order.job, port);
        let bytes = (self.order.code.help_bytes() as u64).saturating_mul(self.order.stripes);
        let peer = Contact { address, ..peer };
        let stream = endpoint.open_stream(peer, &opening, Some(bytes)).await;
        let stream = self.session.paced(stream.map_err(broken(peer.id))?);
        let mut stream = stream.count(self.received.clone());
        let (limit, path) = (self.order.code.max_transfer_bytes(), stream.path());
        let mut bytes = 0;
        for stripes in self.batches() {
            let mut batch = Batch::new();
            for _ in stripes {
                let block = stream.receive_block(limit).await.map_err(broken(peer.id))?;
                bytes += block.len();
                self.note_path(peer.id, path, block.len());
                batch.push(block);
            }
            deliver(&to, batch).await?;
        }
        debug!(job = %self.order.job, from = %peer.id, to = %endpoint.contact().id, bytes, "received");
        // The empty frame that ends the stream. Without it, an object of no stripes would be done
        // before its helpers had been asked.
        stream.receive_block(0).await.map_err(broken(peer.id))?;
        Ok(None)
    }

    fn note_path(&self, peer: NodeId, path: Path, bytes: usize) {
        if path != Path::Dialled {
            let mut met = self.met.lock();
            let relayed = met.entry(peer).or_default();
            if path == Path::Relayed {
                *relayed.get_or_insert(0) += bytes as u64;
            }
        }
    }

    async fn serve(
        &self,
        peer: NodeId,
        stream: oneshot::Receiver<Stream>,
        mut batches: mpsc::Receiver<Batch>,
    ) -> Result<Drafted, Failure> {
        let stream = self.session.paced(stream.await.map_err(broken(peer))?);
        let mut stream = stream.count(self.sent.clone());
        debug!(job = %self.order.job, to = %peer, "serving");
        while let Some(batch) = batches.recv().await {
            stream.send_blocks(&batch).await.map_err(broken(peer))?;
        }
        stream.send_block(&[]).await.map_err(broken(peer))?;
        stream.finish().await.map_err(broken(peer))?;
        Ok(None)
    }

    /// An input with no queue is the node's own fragment.
    async fn step(
        &self,
        step: &Step,
        inputs: Vec<Option<mpsc::Receiver<Batch>>>,
        outputs: Vec<(u16, Consumers)>,
    ) -> Result<Drafted, Failure> {
        let (coder, mut drafted) = self.prepare(step).await?;
        let gather = |(mut batches, mut inputs): (Batches, Vec<Option<mpsc::Receiver<_>>>)| async {
            let Some(stripes) = batches.next() else {
                return Ok(None);
            };
            let mut gathered = Vec::with_capacity(inputs.len());
            for input in &mut inputs {
                gathered.push(match input {
                    Some(queue) => Some(queue.recv().await.ok_or(Failure::Cancelled)?),
                    None => None,
                });
            }
            Ok(Some(((stripes, gathered), (batches, inputs))))
        };
        let code = |(stripes, gathered): (_, Vec<_>)| {
            let coder = coder.clone();
            blocking(move || coder.code(stripes, &gathered))
        };
        let mut coded = stream::try_unfold((self.batches(), inputs), gather)
            .map_ok(code)
            .try_buffered(parallel_stripes())
            .boxed();
        while let Some(ports) = coded.try_next().await? {
            let batch = |port: u16| {
                let batch = ports.get(usize::from(port)).cloned();
                batch.ok_or_else(|| refused("no such output"))
            };
            for (port, consumers) in &outputs {
                deliver(consumers, batch(*port)?).await?;
            }
            if let Some((store, (draft, header))) = step.store.as_ref().zip(drafted.take()) {
                let batch = batch(store.port)?;
                let append = move || draft.append(&batch);
                drafted = Some((blocking(append).await?, header));
            }
        }
        Ok(drafted)
    }

    fn batches(&self) -> Batches {
        let (stripes, batch) = (self.order.stripes, self.order.batch.get());
        let starts = (0..stripes).step_by(batch.into());
        Box::new(starts.map(move |start| start..stripes.min(start.saturating_add(batch.into()))))
    }

    /// Does a step's matrix work and opens its files.
    async fn prepare(&self, step: &Step) -> Result<(Arc<Coder>, Drafted), Failure> {
        let (step, code) = (step.clone(), self.order.code.clone());
        let role = self.order.role.clone();
        let (store, listed) = (self.session.resources.store.clone(), self.listed);
        blocking(move || {
            let transform = step.op.prepare(&code).map_err(refused)?;
            let (fragment, drafted) = match (role, step.store) {
                (Role::Helper(holding), None) => (
                    Some(store.read(holding).map_err(|_| Failure::Unreadable)?),
                    None,
                ),
                (Role::Helper(_), Some(_)) => return Err(refused("a helper stores nothing")),
                (Role::Newcomer(_), None) => (None, None),
                (Role::Newcomer(manifest), Some(planaria_coding::Store { held, .. })) => {
                    let draft = store.draft(&code, manifest.id(), held.index, listed)?;
                    (None, Some((draft, FragmentHeader { manifest, held })))
                }
            };
            let coder = Coder {
                transform,
                fragment,
            };
            Ok((Arc::new(coder), drafted))
        })
        .await
    }

    /// Tells the controller that bytes are moving. It returns only if they have long stopped.
    async fn report_progress(&self) -> Failure {
        let (mut moved, mut idle) = (0, Duration::ZERO);
        while idle < BACKSTOP {
            tokio::time::sleep(PROGRESS_INTERVAL).await;
            idle += PROGRESS_INTERVAL;
            let received = self.received.total();
            let total = received + self.sent.total();
            if total > moved {
                moved = total;
                idle = Duration::ZERO;
                let job = self.order.job;
                self.session
                    .notify(Notice::Progress { job, received })
                    .await;
            }
        }
        Failure::Cancelled
    }
}

/// The blocking half of a step.
struct Coder {
    transform: Transform,
    fragment: Option<OpenFragment>,
}

impl Coder {
    /// A batch for each port. An input with no batch is the node's own fragment.
    fn code(&self, stripes: Range<u64>, inputs: &[Option<Batch>]) -> Result<Vec<Batch>, Failure> {
        let mut ports = vec![Batch::new(); self.transform.outputs()];
        for (position, stripe) in stripes.enumerate() {
            let block = |input: &Option<Batch>| match input {
                Some(batch) => batch.get(position).cloned(),
                None => self.fragment.as_ref()?.block(stripe).ok()?,
            };
            let blocks: Option<Vec<_>> = inputs.iter().map(block).collect();
            let coded = self.transform.apply(&blocks.ok_or(Failure::Unreadable)?);
            // The op was accepted, so only blocks of the wrong length can fail here.
            for (port, block) in ports.iter_mut().zip(coded.or(Err(Failure::WrongBytes))?) {
                port.push(block);
            }
        }
        Ok(ports)
    }
}

async fn deliver(consumers: &Consumers, batch: Batch) -> Result<(), Failure> {
    for consumer in consumers {
        consumer
            .send(batch.clone())
            .await
            .map_err(|_| Failure::Cancelled)?;
    }
    Ok(())
}

fn broken<E: std::fmt::Display>(peer: NodeId) -> impl FnOnce(E) -> Failure {
    move |error| {
        debug!(%peer, "a repair stream broke: {error}");
        Failure::Peer(peer)
    }
}

fn refused(reason: impl ToString) -> Failure {
    Failure::Refused(reason.to_string())
}

impl From<WriteError> for Failure {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::WrongBytes => Self::WrongBytes,
            other => Self::Storage(other.to_string()),
        }
    }
}
