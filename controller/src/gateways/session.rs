//! One gateway's session. Its requests are answered side by side, so a read waits for nobody's commit.
//!
//! Its leases are held here, and end when the session does: at once if the connection closes, and
//! otherwise when the gateway has been silent for the stream's patience.

use std::collections::{HashMap, HashSet};
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, OptionFuture};
use futures::stream::{self, FuturesUnordered};
use futures::{FutureExt, StreamExt};
use planaria_gateway::internal::{RequestSender, TransferLease};
use planaria_protocol::NodeId;
use planaria_protocol::internal::{
    Downward, LeaseId, MAX_CALL_BYTES, MAX_CALLS, Rejection, Request, Upward,
};
use planaria_wire::{Receiver, Sender, Stream};
use tokio::sync::{mpsc, watch};

use super::Shared;
use super::calls::{self, Answered};
use crate::{AccessKeys, GatewayError, Handle};

/// There is room for a response to every request, and for the news that every node has left.
const QUEUE: usize = 2 * MAX_CALLS;

struct Session<'a> {
    shared: &'a Shared,
    handle: &'a Handle,
    lessor: Arc<dyn RequestSender>,
    gateway: NodeId,
    /// What a direct client measures is more likely its own link than a node's.
    takes_speeds: bool,
    /// This comes before `leases`, so that no lease is dropped and then asked for.
    calls: FuturesUnordered<BoxFuture<'a, Ended>>,
    /// By the gateway's own ids. A lease that is being asked for is still with its call, since its
    /// end must not reach the driver before it does.
    leases: HashMap<LeaseId, Option<TransferLease>>,
    /// The sessions of nodes that passes have named, and the waits for their ends.
    named: HashSet<u64>,
    departures: FuturesUnordered<BoxFuture<'static, (NodeId, u64)>>,
    queue: mpsc::Sender<Downward>,
}

/// A call that has its answer.
struct Ended {
    number: u64,
    lease: Option<(LeaseId, TransferLease)>,
    answer: Result<Answered, GatewayError>,
}

/// Serves the session until it breaks, and says why it did. `key_changes` is only for a gateway.
pub(super) async fn serve(
    shared: &Shared,
    handle: &Handle,
    gateway: NodeId,
    stream: Stream,
    key_changes: Option<watch::Receiver<()>>,
) -> io::Error {
    let ((receiver, sender), (queue, queued)) = (stream.split(), mpsc::channel(QUEUE));
    let session = Session {
        shared,
        handle,
        lessor: Arc::new(handle.mailbox.clone()),
        gateway,
        takes_speeds: key_changes.is_some(),
        calls: FuturesUnordered::new(),
        leases: HashMap::new(),
        named: HashSet::new(),
        departures: FuturesUnordered::new(),
        queue,
    };
    let (keys, interval) = (&handle.access_keys, shared.heartbeat.interval());
    tokio::select! {
        Err(error) = session.listen(receiver) => error,
        Err(error) = speak(sender, queued, interval, keys, key_changes) => error,
    }
}

impl Session<'_> {
    async fn listen(mut self, receiver: Receiver) -> io::Result<()> {
        // A stream keeps its place in a frame while something else is attended to.
        let mut messages = pin!(stream::unfold(receiver, |mut receiver| async {
            Some((receiver.receive(MAX_CALL_BYTES).await, receiver))
        }));
        loop {
            tokio::select! {
                biased;
                Some(ended) = self.calls.next() => self.respond(ended)?,
                Some((node, session)) = self.departures.next() => {
                    self.named.remove(&session);
                    self.send(Downward::NodeLeft(node, session))?;
                }
                Some(message) = messages.next() => self.hear(message?)?,
            }
        }
    }

    fn hear(&mut self, message: Upward) -> io::Result<()> {
        match message {
            Upward::Heartbeat => {}
            Upward::Tell(Request::EndLease(lease)) => drop(self.leases.remove(&lease)),
            Upward::Tell(request @ Request::Measured(..)) => {
                if self.takes_speeds && calls::check(&request, None).is_ok() {
                    self.lessor.tell(request);
                }
            }
            Upward::Tell(_) | Upward::Ask(_, Request::EndLease(_)) => {
                return Err(io::Error::other("it sent a request of the wrong kind"));
            }
            Upward::Ask(number, request) => self.start(number, request)?,
        }
        Ok(())
    }

    fn start(&mut self, number: u64, mut request: Request) -> io::Result<()> {
        let takes_lease = request.new_lease().is_some();
        if self.calls.len() >= MAX_CALLS || takes_lease && self.leases.len() >= MAX_CALLS {
            return self.send(Downward::Answer(number, Err(Rejection::Busy)));
        }
        let mut lease = None;
        if let Some(id) = request.new_lease() {
            let own = TransferLease::new(self.lessor.clone());
            self.leases.insert(*id, None);
            lease = Some((std::mem::replace(id, own.id()), own));
        }
        let answer = calls::answer(self.shared, self.handle, self.gateway, request);
        let ended = move |answer| Ended {
            number,
            lease,
            answer,
        };
        self.calls.push(answer.map(ended).boxed());
        Ok(())
    }

    fn respond(&mut self, ended: Ended) -> io::Result<()> {
        if let Some((id, lease)) = ended.lease
            && let Some(place) = self.leases.get_mut(&id)
        {
            *place = Some(lease);
        }
        let (response, granted) = match ended.answer {
            Ok(answered) => answered,
            Err(error) => return self.send(Downward::Answer(ended.number, Err(rejection(error)?))),
        };
        let passes = granted.into_iter().map(|granted| {
            let (pass, node) = granted?;
            if self.named.insert(node.session) {
                let (left, end) = ((node.contact.id, node.session), node.ended.clone());
                (self.departures).push(end.cancelled_owned().map(move |()| left).boxed());
            }
            Some(pass)
        });
        let passes = passes.collect();
        self.send(Downward::Answer(ended.number, Ok((response, passes))))
    }

    fn send(&self, message: Downward) -> io::Result<()> {
        let full = |_| io::Error::other("it does not keep up with its responses");
        self.queue.try_send(message).map_err(full)
    }
}

/// Any other error means that the controller has stopped, which ends the session.
fn rejection(error: GatewayError) -> io::Result<Rejection> {
    Ok(match error {
        GatewayError::Put(error) => Rejection::Put(error),
        GatewayError::Locked(error) => Rejection::Locked(error),
        GatewayError::CatchingUp => Rejection::CatchingUp,
        GatewayError::LeaseEnded => Rejection::LeaseEnded,
        GatewayError::Invalid(reason) => Rejection::Invalid(reason),
        error => return Err(io::Error::other(error.to_string())),
    })
}

/// A change to the access keys goes ahead of any response that is still queued.
async fn speak(
    mut sender: Sender,
    mut queued: mpsc::Receiver<Downward>,
    interval: Duration,
    keys: &AccessKeys,
    mut key_changes: Option<watch::Receiver<()>>,
) -> io::Result<()> {
    loop {
        let changed = OptionFuture::from(key_changes.as_mut().map(|it| it.changed()));
        let message = tokio::select! {
            biased;
            Some(Ok(())) = changed => Downward::AccessKeys(keys.text()),
            Some(message) = queued.recv() => message,
            () = tokio::time::sleep(interval) => Downward::Heartbeat,
        };
        sender.send(&message).await?;
    }
}
