//! What is said on `/planaria/routes/1`: one request on each stream, and its answer or an error.

use std::convert::Infallible;
use std::future::pending;
use std::time::Duration;

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use planaria_protocol::{Address, Contact, NodeId};
use serde::{Deserialize, Serialize};

use super::{MAX_REQUESTS, Routes};
use crate::codec::encode;
use crate::endpoint::within;
use crate::error::unreachable;
use crate::opener::Opener;
use crate::protocol::Offer;
use crate::{DialError, Inbound, Stream};

const MAX_BYTES: usize = 2 << 10;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);

/// A new variant goes last, here and in [`Answer`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Request {
    /// To the controller: at which addresses can this node be dialled now?
    Locate(NodeId),
    /// To the controller: have this node dial me. I listen on this address.
    DialBack(NodeId, Address),
    /// To the controller: have this node wait for me at a relay. So many attempts have failed.
    Meet(NodeId, u8),
    /// From the controller: make a new connection to this peer.
    Dial(Contact),
    /// From the controller: make a reservation at this relay.
    Reserve(Contact),
    /// From the controller to a relay: serve these two.
    Expect([NodeId; 2]),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Answer {
    Done,
    Addresses(Vec<Address>),
    Relay(Contact),
}

pub(super) type Outcome = Result<Answer, DialError>;

pub(super) fn refusal(reason: &str) -> DialError {
    DialError::Unreachable(reason.into())
}

pub(super) async fn ask(peer: &Opener, request: Request) -> Outcome {
    let exchange = async {
        let stream = peer.open(Offer::ROUTES, encode(&request)).await?;
        let answer = stream.patience(ANSWER_TIMEOUT).receive(MAX_BYTES).await;
        let answer: Result<Answer, String> = answer.map_err(|e| unreachable(&e))?;
        answer.map_err(|reason| refusal(&reason.replace(char::is_control, "")))
    };
    within(ANSWER_TIMEOUT, exchange).await
}

impl Routes {
    /// Answers the requests of those to whom `admit` gives a pass. Others' streams are dropped unread.
    pub(super) async fn serve<'a, Pass: Send + 'a>(
        &self,
        admit: impl Fn(&Inbound) -> Option<Pass>,
        answer: &'a (impl Fn(Pass, Request) -> BoxFuture<'a, Outcome> + Sync),
    ) -> Infallible {
        let exchange = |pass, stream: Stream| async move {
            let mut stream = stream.patience(REQUEST_TIMEOUT);
            let request = stream.receive(MAX_BYTES).await?;
            let outcome = within(ANSWER_TIMEOUT, answer(pass, request)).await;
            stream.send(&outcome.map_err(|e| e.to_string())).await?;
            stream.finish().await
        };
        let (mut requests, mut running) = (self.requests.lock().await, FuturesUnordered::new());
        loop {
            tokio::select! {
                Some(inbound) = requests.recv(), if running.len() < MAX_REQUESTS => {
                    running.extend(admit(&inbound).map(|pass| exchange(pass, inbound.stream)));
                }
                Some(_) = running.next() => {}
                else => return pending().await,
            }
        }
    }
}
