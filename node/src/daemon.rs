//! Starting and stopping a node, and keeping it joined to its controller.

use std::io::{self, ErrorKind::WouldBlock};
use std::path::PathBuf;
use std::sync::Arc;

use planaria_wire::message::v2::Notice;
use planaria_wire::{
    Connection, Contact, Endpoint, Heartbeat, Identity, Inbound, ListenError, Protocol,
    SecretError, Stream, Throttle, blocking,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tokio_util::sync::{CancellationToken, DropGuard};
use tracing::{Instrument, info, info_span, warn};

use crate::disk_queue::DiskQueues;
use crate::epoch::Epoch;
use crate::join::{self, FIRST_BACKOFF, LONGEST_BACKOFF};
use crate::notices::Speaker;
use crate::session::{Resources, Session};
use crate::store::Store;
use crate::{Config, group_commit, instructions, scrub, streams, watch};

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
    #[error("{0}")]
    Zone(String),
}

impl Node {
    /// Opens the store and listens. The node then joins its controller, and joins again whenever
    /// the session ends, for as long as it runs.
    pub async fn start(config: Config) -> Result<Self, NodeError> {
        let zone = config.zone.as_deref().map(planaria_wire::check_zone);
        zone.transpose().map_err(NodeError::Zone)?;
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
        let (endpoint, inbound) =
            Endpoint::bind_up_to(Protocol::V2, &identity, config.listen).await?;
        let resources = Resources {
            endpoint: endpoint.clone(),
            store: Arc::new(store),
            epoch: Arc::new(Epoch::read(&config.data)),
            throttle: config.link.map(Throttle::new),
        };
        let stop = CancellationToken::new();
        let task = launch(config, resources, inbound, stop.clone());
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

/// Not async, so that the node is compiled in this crate: see "The first build" in
/// docs/performance.md.
fn launch(
    config: Config,
    resources: Resources,
    inbound: mpsc::Receiver<Inbound>,
    stop: CancellationToken,
) -> JoinHandle<Result<(), NodeError>> {
    let span = info_span!("node", listen = %resources.endpoint.contact().address);
    tokio::spawn(run(config, resources, inbound, stop).instrument(span))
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
        group_commit::checkpoint_regularly(store, &stop),
    );
    resources.endpoint.close().await;
    group_commit::checkpoint(store).await;
    result
}

async fn stay_joined(
    config: &Config,
    resources: &Resources,
    mut inbound: mpsc::Receiver<Inbound>,
    stop: &CancellationToken,
) -> Result<(), NodeError> {
    let (endpoint, mut ever_joined) = (&resources.endpoint, false);
    while let Some(admitted) = stop
        .run_until_cancelled(join::join(config, endpoint, ever_joined))
        .await
    {
        let join::Admitted {
            address,
            contact,
            connection,
            stream,
            heartbeat,
        } = admitted?;
        info!(id = %endpoint.contact().id, "joined the controller at {address}");
        let (protocol, mut backoff) = (stream.protocol(), FIRST_BACKOFF);
        let (session, queued) = Session::new(resources.clone(), contact, protocol);
        let served = serve(
            &session,
            queued,
            (connection, stream),
            heartbeat,
            config,
            &mut inbound,
        );
        if let Some(Err(error)) = stop.run_until_cancelled(served).await {
            warn!("lost the controller at {address}: {error}");
            if error.kind() == io::ErrorKind::PermissionDenied {
                backoff = LONGEST_BACKOFF;
            }
        }
        session.end().await;
        ever_joined = true;
        endpoint.disconnect(contact.id).await;
        let pause = async {
            join::pause(backoff).await;
            // Staying away is the only way to tell a controller of protocol 1 of a fault.
            while protocol == Protocol::V1 && resources.store.check_fault().is_err() {
                sleep(watch::PERIOD).await;
            }
        };
        stop.run_until_cancelled(pause).await;
    }
    Ok(())
}

/// Serves the controller and its orders' peers until the session breaks.
async fn serve(
    session: &Arc<Session>,
    queued: mpsc::Receiver<Notice>,
    (connection, stream): (Connection, Stream),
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
        result = speaker.speak(config, heartbeat, queued) => result,
        () = streams::accept(session, &connection, inbound) => Ok(()),
    }
}
