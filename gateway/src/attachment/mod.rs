//! How a gateway in a process of its own, or a direct client, reaches the controller.
//!
//! - `seek`: finding the active controller, and being admitted. `session`: asking it.
//! - `nodes`: the sessions of the nodes, as the controller tells of them.
//! - `api`: the HTTP requests that only the controller can answer.

pub(crate) mod api;
mod nodes;
mod seek;
mod session;

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::FutureExt;
use futures::future::BoxFuture;
use planaria_protocol::internal::Request;
use planaria_protocol::{ApiToken, Contact, Keyring, NodeId, Secret};
use planaria_wire::{Endpoint, Inbound};
use tokio::sync::{mpsc, watch};
use tracing::{info, warn};

pub use self::seek::{AttachError, Target};
use self::session::Session;
use crate::controller::{Answer, RequestSender};
use crate::{AccessKeys, GatewayError, Stopped};

/// How long a request waits for a session. A takeover by a standby is shorter.
const SESSION_TIMEOUT: Duration = Duration::from_secs(15);

/// Whom to attach to, and with what.
pub struct Terms {
    /// The id that all of the cluster's controllers have.
    pub controller: NodeId,
    /// Where they may be.
    pub targets: Vec<Target>,
    /// The secret of the gateway token or of the API token.
    pub secret: Secret,
    /// The encryption keys, which must be those of the controller.
    pub keys: Option<Keyring>,
}

/// A gateway's session with whichever controller is active. Clones share it.
#[derive(Clone)]
pub struct Attachment {
    state: watch::Receiver<State>,
    /// The cluster's access keys, as the controller last gave them.
    pub access_keys: AccessKeys,
}

enum State {
    /// It has why the last attempt failed, if there has been one.
    Seeking(Option<String>),
    Attached(Arc<Session>),
    Failed(AttachError),
}

/// A request has not been sent, for want of a session.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Detached(String);

impl Attachment {
    /// Gives an attachment, and the work that keeps it attached. That ends only if it is refused.
    pub fn new(
        endpoint: Endpoint,
        mut inbound: mpsc::Receiver<Inbound>,
        terms: Terms,
    ) -> (Self, BoxFuture<'static, AttachError>) {
        let (state, watcher) = watch::channel(State::Seeking(None));
        let access_keys = AccessKeys::default();
        let attachment = Self {
            state: watcher,
            access_keys: access_keys.clone(),
        };
        let run = async move {
            // Nobody has a reason to open a stream to a gateway.
            let refuse_streams = async {
                while inbound.recv().await.is_some() {}
                std::future::pending().await
            };
            let error = tokio::select! {
                error = stay_attached(&endpoint, &terms, &access_keys, &state) => error,
                never = refuse_streams => never,
            };
            state.send_replace(State::Failed(error.clone()));
            error
        };
        (attachment, run.boxed())
    }

    /// The controller that it has a session with now.
    pub fn controller(&self) -> Option<Contact> {
        Some(self.current()?.connection.peer())
    }

    /// Whether this is the cluster's API token. Without a session, none is.
    pub fn accepts(&self, token: &ApiToken) -> bool {
        (self.current()).is_some_and(|session| session.api_token.as_ref() == Some(token))
    }

    /// Waits a while for a session, if there is none.
    pub async fn attached(&self) -> Result<(), Detached> {
        self.session().await.map(drop)
    }

    /// Waits for the first attempt at a session, and says why if it fails.
    pub async fn first_attempt(&self) -> Result<(), Detached> {
        let mut state = self.state.clone();
        let _ = (state.wait_for(|it| !matches!(it, State::Seeking(None)))).await;
        match &*self.state.borrow() {
            State::Attached(_) => Ok(()),
            State::Seeking(failure) => Err(Detached(failure.clone().unwrap_or_default())),
            State::Failed(error) => Err(Detached(error.to_string())),
        }
    }

    fn current(&self) -> Option<Arc<Session>> {
        match &*self.state.borrow() {
            State::Attached(session) => Some(session.clone()),
            _ => None,
        }
    }

    async fn session(&self) -> Result<Arc<Session>, Detached> {
        if let Some(session) = self.current() {
            return Ok(session);
        }
        let mut state = self.state.clone();
        let settled = state.wait_for(|it| !matches!(it, State::Seeking(_)));
        let _ = tokio::time::timeout(SESSION_TIMEOUT, settled).await;
        match &*self.state.borrow() {
            State::Attached(session) => Ok(session.clone()),
            State::Seeking(_) => Err(Detached(
                "no controller is active at the moment, or none can be reached, so nothing was \
                 done: try again shortly. If this lasts, see the logs"
                    .into(),
            )),
            State::Failed(error) => Err(Detached(error.to_string())),
        }
    }
}

#[async_trait]
impl RequestSender for Attachment {
    async fn ask(&self, request: Request) -> Result<Answer, GatewayError> {
        // An earlier request for the same client may have changed something, which `Stopped` allows.
        let answer = self.session().await.or(Err(Stopped))?.ask(request)?;
        Ok(answer.await.or(Err(Stopped))??)
    }

    /// Without a session there is no lease to end.
    fn tell(&self, request: Request) {
        if let Some(session) = self.current() {
            session.tell(request);
        }
    }
}

async fn stay_attached(
    endpoint: &Endpoint,
    terms: &Terms,
    access_keys: &AccessKeys,
    state: &watch::Sender<State>,
) -> AttachError {
    let mut was_admitted = false;
    loop {
        let note = |failure| drop(state.send_replace(State::Seeking(Some(failure))));
        let admitted = match seek::seek(endpoint, terms, was_admitted, &note).await {
            Ok(admitted) => admitted,
            Err(error) => return error,
        };
        let address = admitted.connection.peer().address;
        let error = match Session::begin(admitted, endpoint, access_keys) {
            Ok((session, run)) => {
                info!("attached to the controller at {address}");
                state.send_replace(State::Attached(session.clone()));
                let error = run.await;
                note(error.to_string());
                session.end();
                error
            }
            Err(error) => error,
        };
        warn!("lost the controller at {address}: {error}");
        was_admitted = true;
        // Nobody tells this gateway any longer which of its connections to nodes are dead.
        endpoint.disconnect_all().await;
        tokio::time::sleep(seek::FIRST_BACKOFF).await;
    }
}
