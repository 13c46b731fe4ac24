//! Starting and stopping a node, and keeping it joined to its controller.

use std::io::{self, ErrorKind::WouldBlock};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use planaria_wire::message::v2::{Notice, Reply};
use planaria_wire::message::{MAX_OPENING_BYTES, Opening};
use planaria_wire::{
    Contact, DialError, Endpoint, Heartbeat, Identity, Inbound, ListenError, Protocol, SecretError,
    Stream, Throttle, blocking,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{Instrument, debug, error, info, info_span, warn};

use crate::disk_queue::DiskQueues;
use crate::notices::Speaker;
use crate::session::{Resources, Session};
use crate::store::Store;
use crate::{Config, instructions, scrub, streams, watch};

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
    let (store, interval) = (&resources.store, config.scrub_interval);
    let (result, ..) = tokio::join!(
        joined,
        scrub::check_all(store, interval, &stop),
        scrub::retry(store, interval, &stop),
        watch::run(store.clone(), watch::PERIOD, &stop),
    );
    resources.endpoint.close().await;
    result
}

async fn stay_joined(
    config: &Config,
    resources: &Resources,
    mut inbound: mpsc::Receiver<Inbound>,
    stop: &CancellationToken,
) -> Result<(), NodeError> {
    let (controller, endpoint) = (&config.controller, &resources.endpoint);
    let (mut backoff, mut ever_joined) = (FIRST_BACKOFF, false);
    // Each of these is logged once, and not at every attempt.
    let (mut logged_unreachable, mut logged_deferral) = (false, None);
    while let Some(joined) = stop.run_until_cancelled(join(config, endpoint)).await {
        let mut protocol = None;
        match joined {
            Ok((contact, stream, Reply::Admitted(heartbeat))) => {
                info!(id = %endpoint.contact().id, "joined the controller at {controller}");
                protocol = Some(stream.protocol());
                let (session, queued) = Session::new(resources.clone(), contact, stream.protocol());
                let served = serve(&session, queued, stream, heartbeat, config, &mut inbound);
                if let Some(Err(error)) = stop.run_until_cancelled(served).await {
                    warn!("lost the controller at {controller}: {error}");
                }
                session.end().await;
                (backoff, ever_joined) = (FIRST_BACKOFF, true);
                (logged_unreachable, logged_deferral) = (false, None);
            }
            Ok((.., Reply::Refused(reason))) => {
                let controller = controller.to_string();
                return Err(NodeError::Refused { controller, reason });
            }
            Ok((.., Reply::Deferred(reason))) => {
                if logged_deferral.as_ref() != Some(&reason) {
                    error!(
                        "the controller at {controller} does not admit this node, which keeps \
                         trying: {}",
                        reason.escape_debug()
                    );
                }
                (backoff, ever_joined, logged_deferral) = (LONGEST_BACKOFF, true, Some(reason));
                // Peers must not take this process for the one that has the session.
                endpoint.disconnect_all().await;
            }
            Ok((.., reply)) => debug!("the controller gave an unknown reply: {reply:?}"),
            // Once the token has worked, a stranger at that address is more likely passing.
            Err(DialError::WrongPeer) if !ever_joined => {
                return Err(NodeError::WrongController(controller.to_string()));
            }
            Err(error) if logged_unreachable => debug!("cannot reach the controller: {error}"),
            Err(error) => {
                warn!(
                    "cannot reach the controller at {controller}: {error}. Start it, or check \
                     --controller; this node keeps trying"
                );
                logged_unreachable = true;
            }
        }
        endpoint.disconnect(config.token.controller()).await;
        let pause = async {
            // The jitter keeps a cluster's nodes from all dialling at once.
            sleep(backoff.mul_f64(rand::random_range(0.5..1.0))).await;
            // Staying away is the only way to tell a controller of protocol 1 of a fault.
            while protocol == Some(Protocol::V1) && resources.store.check_fault().is_err() {
                sleep(watch::PERIOD).await;
            }
        };
        stop.run_until_cancelled(pause).await;
        backoff = LONGEST_BACKOFF.min(backoff * 2);
    }
    Ok(())
}

/// Serves the controller and its orders' peers until the session breaks.
async fn serve(
    session: &Arc<Session>,
    queued: mpsc::Receiver<Notice>,
    stream: Stream,
    heartbeat: Heartbeat,
    config: &Config,
    inbound: &mut mpsc::Receiver<Inbound>,
) -> io::Result<()> {
    // The node has twice the controller's patience: when both are in doubt, the controller decides.
    let (receiver, sender) = stream.patience(heartbeat.silence.saturating_mul(2)).split();
    let disk = DiskQueues::start(session);
    let speaker = Speaker::new(session, &disk, sender);
    tokio::select! {
        result = instructions::obey(session, &disk, receiver) => result,
        result = speaker.speak(config.link, heartbeat, queued) => result,
        () = streams::accept(session, inbound) => Ok(()),
    }
}

/// Asks for a session at each of the controller's addresses, until one replies.
async fn join(config: &Config, endpoint: &Endpoint) -> Result<(Contact, Stream, Reply), DialError> {
    let unreachable = |error: io::Error| DialError::Unreachable(error.to_string());
    let opening = Opening::Join {
        secret: config.token.secret().clone(),
        address: config.advertise.unwrap_or(endpoint.contact().address),
    };
    let mut failure = DialError::Unreachable("the name has no address".into());
    for address in config.controller.resolve().await.map_err(unreachable)? {
        let id = config.token.controller();
        let contact = Contact { id, address };
        match endpoint.open_up_to(Protocol::V2, contact, &opening).await {
            Ok(mut stream) => {
                let reply = stream.receive(MAX_OPENING_BYTES).await;
                return Ok((contact, stream, reply.map_err(unreachable)?));
            }
            Err(DialError::WrongPeer) => return Err(DialError::WrongPeer),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}
