//! Standing by, taking over and standing down.

use std::sync::Arc;
use std::time::Duration;

use planaria_wire::blocking;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::forward::Forwarder;
use super::front::Role;
use super::keeper::{Keeper, RENEWALS};
use super::{Failover, Own};
use crate::catalog::Catalog;
use crate::catalog::folder::Secrets;
use crate::catalog::postgres::{Connection, Follower, Lease, Peer, Writer};
use crate::http::{Routes, Served};
use crate::shell::credentials::Credentials;
use crate::shell::term::{Start, Term};
use crate::{CatalogError, Config, ControllerError, ControllerStatus, Handle};

/// A standby looks at the database so many times in the length of a lease.
const LOOKS: u32 = 4 * RENEWALS;
/// An active controller that no node reaches gives way after so many silences. A node needs two to
/// give up on the one before. The wait doubles each time, since all nodes may simply be down.
const SILENCES_ALONE: u32 = 3;
const MOST_DOUBLINGS: u32 = 5;
/// For how long a new active controller keeps clients waiting for nodes that have not yet joined it.
const NODES_DUE: Duration = Duration::from_secs(5);

pub(super) struct Contender {
    pub(super) config: Config,
    pub(super) failover: Failover,
    pub(super) own: Own,
    pub(super) served: Served,
    pub(super) role: watch::Sender<Role>,
    pub(super) controllers: watch::Sender<Vec<ControllerStatus>>,
}

/// What a standby keeps from one look at the database to the next.
#[derive(Default)]
struct Standby {
    connection: Option<Connection>,
    follower: Follower,
    /// What the data folder is known to have.
    secrets: Option<Secrets>,
    announced: Option<Instant>,
}

impl Contender {
    pub(super) async fn run(mut self, stop: CancellationToken) -> Result<(), ControllerError> {
        let (mut not_before, mut terms_alone) = (Instant::now(), 0);
        loop {
            let mut standby = Standby::default();
            let taken = stop.run_until_cancelled(self.stand_by(&mut standby, not_before));
            let Some(lease) = taken.await.transpose()? else {
                self.leave(None, true).await;
                return Ok(());
            };
            let ended = self
                .serve_term(standby, &lease, &mut terms_alone, &stop)
                .await;
            self.role.send_replace(Role::Standby(None));
            let is_last = stop.is_cancelled() || ended.is_err();
            self.leave(Some(&lease), is_last).await;
            match ended? {
                _ if is_last => return Ok(()),
                Ending::Alone => {
                    warn!("no node reaches this controller, so it gives way to a standby");
                    not_before = Instant::now() + self.failover.lease;
                }
                Ending::Deposed(error) => warn!("{error}. It is now a standby"),
            }
        }
    }

    /// Follows the catalog until the lease is this controller's. It waits out any fault of the
    /// database, and gives up only on a catalog that is not for it.
    async fn stand_by(
        &mut self,
        standby: &mut Standby,
        not_before: Instant,
    ) -> Result<Lease, CatalogError> {
        let mut warned = false;
        loop {
            match self.look(standby, Instant::now() >= not_before).await {
                Ok(Some(lease)) => return Ok(lease),
                Ok(None) => warned = false,
                Err(error @ CatalogError::Database { .. }) => {
                    if !std::mem::replace(&mut warned, true) {
                        warn!("{error}. This standby keeps trying");
                    }
                }
                Err(error) => return Err(error),
            }
            sleep(self.failover.lease / LOOKS).await;
        }
    }

    async fn look(
        &mut self,
        standby: &mut Standby,
        may_take: bool,
    ) -> Result<Option<Lease>, CatalogError> {
        let database = &self.failover.database;
        let mut connection = Connection::resume(&mut standby.connection, database).await?;
        let length = self.failover.lease;
        let is_stale = |at: Instant| at.elapsed() >= length / RENEWALS;
        if standby.announced.is_none_or(is_stale) {
            connection.announce(&self.own.peer(), length).await?;
            standby.announced = Some(Instant::now());
            self.copy_secrets(&connection, &mut standby.secrets).await?;
        }
        let roster = connection.roster().await?;
        let active = roster.active.filter(|it| it.id != self.own.id);
        self.pass_requests_to(active.clone());
        standby.follower.catch_up(&mut connection).await?;
        let lease = match active.is_none() && may_take {
            true => Lease::take(&connection, self.own.id, length).await?,
            false => None,
        };
        standby.connection = Some(connection);
        Ok(lease)
    }

    async fn copy_secrets(
        &mut self,
        from: &Connection,
        known: &mut Option<Secrets>,
    ) -> Result<(), CatalogError> {
        let secrets = from.secrets().await?;
        if known.as_ref() != Some(&secrets)
            && let Some(data) = self.config.data.clone()
        {
            *known = Some(secrets.clone());
            let copy = move || match Secrets::read(&data)? {
                own if own.is_other_cluster(&secrets) || !secrets.has_key() => {
                    let reason = "the database no longer has this cluster's key";
                    Err(CatalogError::Refused(reason.into()))
                }
                _ => secrets.write(&data),
            };
            blocking(copy).await?;
        }
        Ok(())
    }

    /// Requests that are under way are broken off when the role is marked as changed. So that is
    /// not done if the active controller has only renewed its certificate.
    fn pass_requests_to(&self, active: Option<Peer>) {
        self.role.send_if_modified(|role| {
            let known = match role {
                Role::Standby(Some(forwarder)) => Some(&forwarder.active),
                _ => None,
            };
            if known == active.as_ref() {
                return false;
            }
            let is_another = known.map(|it| it.id) != active.as_ref().map(|it| it.id);
            let address = active.as_ref().and_then(|peer| peer.http.as_ref());
            if let Some(address) = address.filter(|_| is_another) {
                info!("standing by for the active controller at {address}");
            }
            *role = Role::Standby(active.and_then(Forwarder::new).map(Arc::new));
            is_another
        });
    }

    /// Decides for as long as the lease lasts. On return nothing of that is running any more.
    async fn serve_term(
        &mut self,
        standby: Standby,
        lease: &Lease,
        terms_alone: &mut u32,
        stop: &CancellationToken,
    ) -> Result<Ending, ControllerError> {
        let keeper = Keeper {
            lease: lease.clone(),
            failover: self.failover.clone(),
            own: self.own.clone(),
            controllers: self.controllers.clone(),
        };
        let keeper = tokio::spawn(keeper.run());
        let _end_lease = lease.over.clone().drop_guard();
        let (Term { handle, run }, routes) = match self.take_over(standby, lease).await {
            Ok(taken) => taken,
            Err(ControllerError::Catalog(error)) => return Ok(Ending::Deposed(error)),
            Err(error) => return Err(error),
        };
        info!(epoch = lease.epoch, "this controller is now the active one");
        let patience = self.config.settings.heartbeat.silence * SILENCES_ALONE;
        let alone = async {
            let _ = timeout(NODES_DUE, until_nodes_are_back(&handle)).await;
            self.role.send_replace(Role::Active(routes));
            until_alone(&handle, self.controllers.subscribe(), patience, terms_alone).await;
        };
        let watch = async {
            let unless_stopped = stop.run_until_cancelled(alone);
            let was_alone = lease.over.run_until_cancelled(unless_stopped).await;
            lease.over.cancel();
            was_alone.flatten().is_some()
        };
        let (ran, was_alone) = tokio::join!(run, watch);
        let lost = keeper.await.ok().flatten().or(ran.err());
        Ok(match (was_alone, lost) {
            (true, _) => Ending::Alone,
            (_, Some(error)) => Ending::Deposed(error),
            (_, None) => Ending::Deposed(CatalogError::Deposed("its lease is over".into())),
        })
    }

    /// Every earlier epoch is fenced by now, so what is read here is the last word.
    async fn take_over(
        &mut self,
        mut standby: Standby,
        lease: &Lease,
    ) -> Result<(Term, Routes), ControllerError> {
        let gone = || CatalogError::Deposed("it has lost its copy of the catalog".into());
        let mut connection = standby.connection.take().ok_or_else(gone)?;
        standby.follower.catch_up(&mut connection).await?;
        self.copy_secrets(&connection, &mut standby.secrets).await?;
        let (mut snapshot, head) = standby.follower.take().ok_or_else(gone)?;
        let (database, config) = (self.failover.database.clone(), self.config.for_next_start());
        let data = config.data.clone().unwrap_or_default();
        let writer = Writer::start(database, lease.clone(), head, data.clone());
        snapshot.note_last_version(writer.last_version());
        let credentials = blocking(move || Credentials::open(&data)).await?;
        let (runtime, shared) = (tokio::runtime::Handle::current(), writer.clone());
        credentials.access_keys.share(move |text| {
            let stored = runtime.block_on(shared.store_access_keys(text));
            stored.map_err(std::io::Error::other)
        });
        let (token, region) = (credentials.api_token.clone(), config.s3_region.clone());
        let start = Start {
            credentials,
            catalog: Some(Catalog::Postgres(writer)),
            snapshot,
            epoch: Some(lease.epoch.unsigned_abs()),
            controllers: self.controllers.subscribe(),
        };
        let term = Term::start(config, start, lease.over.clone()).await?;
        let routes = Routes::new(&term.handle, token, region, &self.served);
        Ok((term, routes))
    }

    /// Gives up a lease, and if the process is ending, its place in the roster. Both would run out
    /// by themselves, so this does not wait long.
    async fn leave(&mut self, lease: Option<&Lease>, for_good: bool) {
        let (database, own) = (&self.failover.database, &self.own);
        let leave = async {
            let connection = Connection::open(database).await?;
            if let Some(lease) = lease {
                lease.release(&connection).await?;
            }
            match for_good {
                true => connection.announce(&own.peer(), Duration::ZERO).await,
                false => Ok(()),
            }
        };
        let _ = timeout(self.failover.lease / 3, leave).await;
    }
}

enum Ending {
    Alone,
    Deposed(CatalogError),
}

/// Until then gets and puts would fail, where a client that is told to wait loses nothing.
async fn until_nodes_are_back(handle: &Handle) {
    if let Ok(status) = handle.summary().await {
        let holders = status.nodes.iter().filter(|it| it.fragments > 0).count();
        let _ = handle.until(|pulse| pulse.connected >= holders).await;
    }
}

/// Returns once the controller has known of nodes and had none for a while, and a standby is there
/// that they may be able to reach.
async fn until_alone(
    handle: &Handle,
    controllers: watch::Receiver<Vec<ControllerStatus>>,
    patience: Duration,
    terms_alone: &mut u32,
) {
    loop {
        let patience = patience.saturating_mul(1 << *terms_alone);
        match timeout(patience, handle.until(|pulse| pulse.connected > 0)).await {
            Ok(Ok(_)) => {
                *terms_alone = 0;
                let _ = handle.until(|pulse| pulse.connected == 0).await;
            }
            Ok(Err(_)) => std::future::pending().await,
            Err(_) => {
                let has_nodes = handle.summary().await.is_ok_and(|it| !it.nodes.is_empty());
                if has_nodes && controllers.borrow().len() > 1 {
                    *terms_alone = MOST_DOUBLINGS.min(*terms_alone + 1);
                    return;
                }
            }
        }
    }
}
