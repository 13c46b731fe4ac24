//! Starting and stopping a node, and keeping it joined to its controller.

use std::io::{self, ErrorKind::WouldBlock};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use planaria_wire::message::{Admission, MAX_OPENING_BYTES, Opening};
use planaria_wire::{
    Contact, DialError, Endpoint, Heartbeat, Identity, Inbound, ListenError, SecretError, Stream,
    Throttle, blocking,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{Instrument, debug, info, info_span, warn};

use crate::session::Resources;
use crate::store::Store;
use crate::{Config, dispatch, scrub};

const FIRST_BACKOFF: Duration = Duration::from_millis(50);
/// Short, because a controller that restarts waits only so long for its nodes.
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

/// A running storage daemon. Dropping it stops it too, without waiting.
pub struct Node {
    endpoint: Endpoint,
    stop: CancellationToken,
    task: JoinHandle<Result<(), NodeError>>,
    _stop_on_drop: DropGuard,
}

/// Why a node cannot run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant means")]
pub enum NodeError {
    #[error("another node is using {}: stop it, or give this one its own --data", .0.display())]
    InUse(PathBuf),
    #[error("cannot use {} for data: {cause}", path.display())]
    Data { path: PathBuf, cause: io::Error },
    #[error(transparent)]
    Key(#[from] SecretError),
    #[error("{0}; choose another address with --listen")]
    Listen(#[from] ListenError),
    #[error("the controller at {controller} refused this node: {}", reason.escape_debug())]
    Refused { controller: String, reason: String },
    #[error(
        "the join token is not for the controller at {0}: check --controller, and that \
         --token-file is tokens/join from that controller's data folder"
    )]
    WrongController(String),
}

impl Node {
    /// Opens the store and listens. The node then joins its controller, and joins again whenever
    /// the session ends, for as long as it runs.
    pub async fn start(config: Config) -> Result<Self, NodeError> {
        let opening = config.clone();
        let (store, identity) = blocking(move || {
            let path = opening.data.clone();
            let store = match Store::open(&path, opening.capacity, opening.sync) {
                Err(cause) if cause.kind() == WouldBlock => return Err(NodeError::InUse(path)),
                opened => opened.map_err(|cause| NodeError::Data { path, cause })?,
            };
            let stored = || Identity::read_or_create(&opening.data.join("key"));
            Ok::<_, NodeError>((store, opening.identity.clone().map_or_else(stored, Ok)?))
        })
        .await?;
        let (endpoint, inbound) = Endpoint::bind(&identity, config.listen).await?;
        let resources = Resources {
            endpoint: endpoint.clone(),
            store: Arc::new(store),
            throttle: config.link.map(Throttle::new),
        };
        let stop = CancellationToken::new();
        let span = info_span!("node", listen = %endpoint.contact().address);
        let task = tokio::spawn(run(config, resources, inbound, stop.clone()).instrument(span));
        Ok(Self {
            endpoint,
            task,
            _stop_on_drop: stop.clone().drop_guard(),
            stop,
        })
    }

    /// The node's id, and the address it listens on.
    pub fn contact(&self) -> Contact {
        self.endpoint.contact()
    }

    /// All that its sockets have received, counted below the encryption.
    pub fn wire_bytes(&self) -> u64 {
        self.endpoint.wire_bytes()
    }

    /// Runs until `until` completes, or the controller refuses the node. On return the node's
    /// tasks, sockets and unfinished files are gone.
    pub async fn run_until(mut self, until: impl Future<Output = ()>) -> Result<(), NodeError> {
        let ended = tokio::select! {
            ended = &mut self.task => ended,
            () = until => {
                self.stop.cancel();
                (&mut self.task).await
            }
        };
        ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }
}

async fn run(
    config: Config,
    resources: Resources,
    inbound: mpsc::Receiver<Inbound>,
    stop: CancellationToken,
) -> Result<(), NodeError> {
    let joined = async {
        let result = stay_joined(&config, &resources, inbound, &stop).await;
        stop.cancel();
        result
    };
    let scrubbed = scrub::run(resources.store.clone(), config.scrub_interval, &stop);
    let (result, ()) = tokio::join!(joined, scrubbed);
    resources.endpoint.close().await;
    result
}

async fn stay_joined(
    config: &Config,
    resources: &Resources,
    mut inbound: mpsc::Receiver<Inbound>,
    stop: &CancellationToken,
) -> Result<(), NodeError> {
    let controller = &config.controller;
    let (mut backoff, mut ever_joined, mut warned) = (FIRST_BACKOFF, false, false);
    while let Some(joined) = stop
        .run_until_cancelled(join(config, &resources.endpoint))
        .await
    {
        match joined {
            Ok(Ok((contact, stream, heartbeat))) => {
                info!(id = %resources.endpoint.contact().id, "joined the controller at {controller}");
                let session =
                    dispatch::run(resources, contact, stream, heartbeat, &mut inbound, stop);
                if let Err(error) = session.await {
                    warn!("lost the controller at {controller}: {error}");
                }
                (backoff, ever_joined, warned) = (FIRST_BACKOFF, true, false);
            }
            Ok(Err(reason)) => {
                let controller = controller.to_string();
                return Err(NodeError::Refused { controller, reason });
            }
            // Once the token has worked, a stranger at that address is more likely passing.
            Err(DialError::WrongPeer) if !ever_joined => {
                return Err(NodeError::WrongController(controller.to_string()));
            }
            Err(error) if warned => debug!("cannot reach the controller: {error}"),
            Err(error) => {
                warn!(
                    "cannot reach the controller at {controller}: {error}. Start it, or check \
                     --controller; this node keeps trying"
                );
                warned = true;
            }
        }
        resources
            .endpoint
            .disconnect(config.token.controller())
            .await;
        // The jitter keeps a cluster's nodes from all dialling at once.
        let pause = backoff.mul_f64(rand::random_range(0.5..1.0));
        stop.run_until_cancelled(tokio::time::sleep(pause)).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
    Ok(())
}

/// Asks for a session at each of the controller's addresses. The inner error is a refusal.
async fn join(
    config: &Config,
    endpoint: &Endpoint,
) -> Result<Result<(Contact, Stream, Heartbeat), String>, DialError> {
    let unreachable = |error: io::Error| DialError::Unreachable(error.to_string());
    let opening = Opening::Join {
        secret: config.token.secret().clone(),
        address: config.advertise.unwrap_or(endpoint.contact().address),
    };
    let mut failure = DialError::Unreachable("the name has no address".into());
    for address in config.controller.resolve().await.map_err(unreachable)? {
        let id = config.token.controller();
        let contact = Contact { id, address };
        match endpoint.open(contact, &opening).await {
            Ok(mut stream) => {
                let admission: Admission = stream
                    .receive(MAX_OPENING_BYTES)
                    .await
                    .map_err(unreachable)?;
                return Ok(admission.map(|heartbeat| (contact, stream, heartbeat)));
            }
            Err(DialError::WrongPeer) => return Err(DialError::WrongPeer),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
