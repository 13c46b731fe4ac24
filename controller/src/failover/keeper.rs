//! Renewing the active controller's lease, on a task and a connection that nothing else holds up.

use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::{Failover, Own};
use crate::catalog::postgres::{Connection, Lease, Peer, Roster};
use crate::{CatalogError, ControllerStatus};

/// A lease is renewed so many times in its length.
pub(super) const RENEWALS: u32 = 6;

pub(super) struct Keeper {
    pub(super) lease: Lease,
    pub(super) failover: Failover,
    pub(super) own: Own,
    pub(super) controllers: watch::Sender<Vec<ControllerStatus>>,
}

impl Keeper {
    /// Runs until the lease is over, and says why if it was the one to find that out.
    pub(super) async fn run(self) -> Option<CatalogError> {
        let over = self.lease.over.clone();
        let mut keep = std::pin::pin!(self.keep());
        tokio::select! {
            biased;
            error = &mut keep => Some(error),
            () = over.cancelled() => None,
        }
    }

    async fn keep(&self) -> CatalogError {
        let (period, mut connection, mut warned) = (self.failover.lease / RENEWALS, None, false);
        self.publish(Roster::default());
        loop {
            if let Err(error) = self.lease.check() {
                return error;
            }
            let renewed = timeout(self.lease.left(), self.renew(&mut connection)).await;
            let pause = match renewed {
                Ok(Err(error @ CatalogError::Deposed(_))) => return error,
                Ok(Ok(())) => period,
                Ok(Err(error)) if !warned => {
                    warn!("{error}. This controller stands down if that lasts");
                    period / 4
                }
                _ => period / 4,
            };
            warned = pause < period;
            sleep(pause.min(self.lease.left())).await;
        }
    }

    async fn renew(&self, open: &mut Option<Connection>) -> Result<(), CatalogError> {
        let connection = Connection::resume(open, &self.failover.database).await?;
        self.lease.renew(&connection).await?;
        connection
            .announce(&self.own.peer(), self.failover.lease)
            .await?;
        self.publish(connection.roster().await?);
        *open = Some(connection);
        Ok(())
    }

    fn publish(&self, roster: Roster) {
        let describe = |peer: &Peer| ControllerStatus {
            address: peer.http.clone().unwrap_or_default(),
            active: peer.id == self.own.id,
        };
        let standbys = roster.standbys.iter().filter(|it| it.id != self.own.id);
        let own = self.own.peer();
        let all = std::iter::once(&own).chain(standbys).map(describe);
        self.controllers.send_replace(all.collect());
    }
}
