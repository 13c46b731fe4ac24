//! One session with the controller: requests go up, and their responses come down in any order.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use planaria_protocol::ApiToken;
use planaria_protocol::internal::{
    Downward, MAX_CALL_BYTES, MAX_CALLS, Rejection, Request, Upward,
};
use planaria_wire::{Connection, Endpoint, Receiver, Sender};
use tokio::sync::{Notify, oneshot};

use super::nodes::Nodes;
use super::seek::Admitted;
use crate::controller::Answer;
use crate::{AccessKeys, GatewayError, Stopped};

/// The end of a lease waits at most this long for a request to leave with. That saves a small get
/// one packet of three.
const LONGEST_DELAY: Duration = Duration::from_secs(1);

type Outcome = Result<Answer, Rejection>;

pub(super) struct Session {
    pub(super) connection: Connection,
    pub(super) api_token: Option<ApiToken>,
    /// There is none once the session has ended.
    calls: Mutex<Option<Calls>>,
    asked: Notify,
}

#[derive(Default)]
struct Calls {
    last_number: u64,
    /// A request stays here until its response comes, even if its asker has gone.
    waiting: HashMap<u64, oneshot::Sender<Outcome>>,
    unsent: Vec<Upward>,
}

impl Session {
    /// Gives the session, and the work that carries its messages until it breaks.
    pub(super) fn begin<'a>(
        admitted: Admitted,
        endpoint: &'a Endpoint,
        access_keys: &'a AccessKeys,
    ) -> io::Result<(Arc<Self>, impl Future<Output = io::Error> + use<'a>)> {
        let (welcome, mut api_token) = (admitted.welcome, None);
        if let Some((token, keys)) = &welcome.client_secrets {
            api_token = Some(token.parse().map_err(io::Error::other)?);
            access_keys.replace(keys)?;
        }
        let session = Arc::new(Self {
            connection: admitted.connection,
            api_token,
            calls: Mutex::new(Some(Calls::default())),
            asked: Notify::new(),
        });
        let (heartbeat, shared) = (welcome.heartbeat, session.clone());
        let patience = heartbeat.silence.saturating_mul(2);
        let (receiver, sender) = admitted.stream.patience(patience).split();
        let run = async move {
            let connection = &shared.connection;
            let nodes = Nodes::new(endpoint, connection.peer());
            tokio::select! {
                never = endpoint.follow(connection) => match never {},
                () = endpoint.until_stranded(connection, heartbeat.interval()) => {
                    io::Error::other("the connection is dead, as after a change of address")
                }
                Err(error) = shared.listen(receiver, nodes, access_keys) => error,
                Err(error) = shared.speak(sender, heartbeat.interval()) => error,
            }
        };
        Ok((session, run))
    }

    /// Fails every request that waits, and any later one.
    pub(super) fn end(&self) {
        self.calls.lock().take();
    }

    pub(super) fn ask(&self, request: Request) -> Result<oneshot::Receiver<Outcome>, GatewayError> {
        let mut calls = self.calls.lock();
        let calls = calls.as_mut().ok_or(Stopped)?;
        if calls.waiting.len() >= MAX_CALLS {
            return Err(GatewayError::Busy);
        }
        let (asker, answer) = oneshot::channel();
        calls.last_number += 1;
        calls.waiting.insert(calls.last_number, asker);
        calls.unsent.push(Upward::Ask(calls.last_number, request));
        self.asked.notify_one();
        Ok(answer)
    }

    /// A measurement is dropped when much is unsent. The ends of leases are as few as the leases.
    pub(super) fn tell(&self, request: Request) {
        if let Some(calls) = &mut *self.calls.lock()
            && (calls.unsent.len() < MAX_CALLS || matches!(request, Request::EndLease(_)))
        {
            calls.unsent.push(Upward::Tell(request));
        }
    }

    async fn speak(&self, mut sender: Sender, interval: Duration) -> io::Result<()> {
        let encode = |message: &Upward| postcard::to_stdvec(message).map(Bytes::from);
        loop {
            let _ = tokio::time::timeout(interval.min(LONGEST_DELAY), self.asked.notified()).await;
            let take = |calls: &mut Calls| std::mem::take(&mut calls.unsent);
            let unsent = self.calls.lock().as_mut().map(take).unwrap_or_default();
            match &unsent[..] {
                [] => sender.send(&Upward::Heartbeat).await?,
                [message] => sender.send(message).await?,
                all => {
                    let frames: Result<Vec<_>, _> = all.iter().map(encode).collect();
                    let frames = frames.map_err(io::Error::other)?;
                    sender.send_blocks(&frames).await?;
                }
            }
        }
    }

    async fn listen(
        &self,
        mut receiver: Receiver,
        mut nodes: Nodes<'_>,
        access_keys: &AccessKeys,
    ) -> io::Result<()> {
        loop {
            match receiver.receive(MAX_CALL_BYTES).await? {
                Downward::Heartbeat => {}
                Downward::Answer(number, answer) => {
                    let outcome = match answer {
                        Ok((response, passes)) => Ok(nodes.take_in(response, passes).await),
                        Err(rejection) => Err(rejection),
                    };
                    let take = |calls: &mut Calls| calls.waiting.remove(&number);
                    if let Some(asker) = self.calls.lock().as_mut().and_then(take) {
                        let _ = asker.send(outcome);
                    }
                }
                Downward::NodeLeft(node, session) => nodes.end(node, session).await,
                Downward::AccessKeys(text) => access_keys.replace(&text)?,
            }
        }
    }
}
