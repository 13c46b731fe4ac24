//! Starting and stopping a node, and keeping it joined to its controller.

use std::io::{self, ErrorKind::WouldBlock};
use std::path::PathBuf;
use std::sync::Arc;

use planaria_protocol::{Contact, Notice, SecretError};
use planaria_wire::internal::DaemonTask;
use planaria_wire::{Endpoint, Identity, Inbound, ListenError, Throttle, blocking};
use tokio::sync::mpsc;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::{Instrument, info, info_span, warn};

use crate::disk_queue::DiskQueues;
use crate::epoch::Epoch;
use crate::instructions::Dismissed;
use crate::join::{self, Admitted, FIRST_BACKOFF, LONGEST_BACKOFF};
use crate::membership::{Membership, Recorded};
use crate::notices::Speaker;
use crate::session::{Resources, Session};
use crate::store::Store;
use crate::{Config, group_commit, instructions, scrub, streams, watch};

/// A running storage daemon. Dropping it stops it too, without waiting.
pub struct Node {
    endpoint: Endpoint,
    task: DaemonTask<Result<(), NodeError>>,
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
    #[error(
        "{} holds the fragments of another cluster than the join token's, and is left as it is. \
         Give the node its own cluster's token with --token-file. Or, if that cluster's key is \
         lost and this one takes its place, start the node once with --adopt (PLANARIA_ADOPT=1)",
        .0.display()
    )]
    Foreign(PathBuf),
}

impl Node {
    /// Opens the store and listens. The node then joins its controller, and joins again whenever
    /// the session ends, for as long as it runs.
    pub async fn start(config: Config) -> Result<Self, NodeError> {
        let zone = config.zone.as_deref().map(planaria_protocol::check_zone);
        zone.transpose().map_err(NodeError::Zone)?;
        let opening = config.clone();
        let (store, identity, recorded) = blocking(move || {
            let recorded = Recorded::check(&opening)?;
            let path = opening.data.clone();
            let store = match Store::open(&path, opening.capacity, opening.sync) {
                Err(cause) if cause.kind() == WouldBlock => return Err(NodeError::InUse(path)),
                opened => opened.map_err(|cause| NodeError::Data { path, cause })?,
            };
            let stored = || Identity::read_or_create(&opening.data.join("key"));
            let identity = opening.identity.clone().map_or_else(stored, Ok)?;
            Ok::<_, NodeError>((Arc::new(store), identity, recorded))
        })
        .await?;
        let (endpoint, inbound) = Endpoint::listen(&identity, config.listen).await?;
        if config.relay {
            endpoint.offer_relay();
        }
        let resources = Resources {
            endpoint: endpoint.clone(),
            epoch: Arc::new(Epoch::read(&config.data, &store)),
            membership: Arc::new(Membership::new(&config, recorded, &store)),
            store,
            throttle: config.link.map(Throttle::new),
        };
        let task = launch(config, resources, inbound);
        Ok(Self { endpoint, task })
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
    pub async fn run_until(self, until: impl Future<Output = ()>) -> Result<(), NodeError> {
        self.task.run_until(until).await
    }
}

/// This is not async, so that the node is compiled once here, and not in each crate that starts one.
fn launch(
    config: Config,
    resources: Resources,
    inbound: mpsc::Receiver<Inbound>,
) -> DaemonTask<Result<(), NodeError>> {
    let span = info_span!("node", listen = %resources.endpoint.contact().address);
    let stop = CancellationToken::new();
    let run = run(config, resources, inbound, stop.clone());
    DaemonTask::spawn(stop, run.instrument(span))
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
        resources.epoch.record.retry(&stop),
        resources.membership.record.retry(&stop),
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
        let admitted = admitted?;
        let (address, contact) = (admitted.address.clone(), admitted.contact);
        if !resources.membership.is_member() {
            let own = resources.clone();
            blocking(move || own.membership.admit(&own.store, &own.epoch)).await?;
        }
        info!(id = %endpoint.contact().id, "joined the controller at {address}");
        let (features, mut backoff) = (admitted.stream.features(), FIRST_BACKOFF);
        let (session, queued) = Session::new(resources.clone(), contact, features);
        let served = serve(&session, queued, admitted, config, &mut inbound);
        let ended = stop.run_until_cancelled(served).await;
        if let Some(Err(error)) = &ended {
            warn!("lost the controller at {address}: {error}");
            if error.kind() == io::ErrorKind::PermissionDenied {
                backoff = LONGEST_BACKOFF;
            }
        }
        session.end().await;
        if let Some(Ok(Some(Dismissed))) = ended {
            return Err(resources.membership.refusal());
        }
        ever_joined = true;
        endpoint.disconnect(contact.id).await;
        let pause = async {
            join::pause(backoff).await;
            // Staying away is the only way to tell of a fault, where damage cannot be reported.
            while !features.reports_damage && resources.store.check_fault().is_err() {
                sleep(watch::PERIOD).await;
            }
        };
        stop.run_until_cancelled(pause).await;
    }
    Ok(())
}

/// Serves the controller and its orders' peers until the session breaks, or the node is dismissed.
async fn serve(
    session: &Arc<Session>,
    queued: mpsc::Receiver<Notice>,
    admitted: Admitted,
    config: &Config,
    inbound: &mut mpsc::Receiver<Inbound>,
) -> io::Result<Option<Dismissed>> {
    let (stream, heartbeat) = (admitted.stream, admitted.heartbeat);
    // The node has twice the controller's patience: when both are in doubt, the controller decides.
    let (receiver, sender) = stream.patience(heartbeat.silence.saturating_mul(2)).split();
    let disk = DiskQueues::start(session);
    let speaker = Speaker::new(session, &disk, sender);
    let (endpoint, connection) = (&session.resources.endpoint, &admitted.connection);
    tokio::select! {
        never = endpoint.follow(connection) => match never {},
        () = endpoint.until_stranded(connection, heartbeat.interval()) => Err(io::Error::other(
            "it answers only new connections, as it does when this node's address has changed",
        )),
        result = instructions::obey(session, &disk, receiver) => result.map(Some),
        result = speaker.speak(config, heartbeat, queued) => result.map(|()| None),
        () = streams::accept(session, connection, inbound) => Ok(None),
    }
}
