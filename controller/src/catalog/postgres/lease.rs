//! Which controller is the active one. The database's clock decides when a lease has run out, and its
//! holder stops answering before then, by its own.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use tokio_postgres::types::{ToSql, Type};
use tokio_util::sync::CancellationToken;

use super::connection::Connection;
use crate::CatalogError;

/// The share of a lease for which its holder answers. The rest allows for clocks that run apart.
const SAFE_SHARE: f64 = 0.8;

/// A running controller, as the others see it.
#[derive(Clone, PartialEq)]
pub(crate) struct Peer {
    pub(crate) id: i64,
    /// Where it serves clients, as `HOST:PORT`, and with which certificate.
    pub(crate) http: Option<String>,
    pub(crate) s3: Option<String>,
    pub(crate) certificate: Option<Vec<u8>>,
}

/// The controllers that are running.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Roster {
    pub(crate) active: Option<Peer>,
    pub(crate) standbys: Vec<Peer>,
}

/// The right to decide, for one epoch. Clones share it.
#[derive(Clone)]
pub(crate) struct Lease {
    pub(crate) epoch: i64,
    length: Duration,
    /// When the last renewal that succeeded was sent. The first clock stands still while a machine
    /// is suspended, and the second may be set back, so both must agree.
    renewed: Arc<Mutex<(Instant, SystemTime)>>,
    /// This is cancelled once the lease is known to be over.
    pub(crate) over: CancellationToken,
}

impl Lease {
    /// Takes the lease if it has run out, and fences every earlier holder's writes.
    ///
    /// Its commit waits for any synchronous replica, which then has every earlier write as well. So
    /// the new holder serves nothing that a promotion could take back.
    ///
    /// An epoch is at least the database's time in milliseconds. So it is above all that nodes have
    /// seen, even in a database that is new or has been restored.
    pub(crate) async fn take(
        at: &Connection,
        holder: i64,
        length: Duration,
    ) -> Result<Option<Self>, CatalogError> {
        let statement = "
            WITH taken AS (
                UPDATE planaria_lease SET
                    epoch = greatest(epoch + 1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint),
                    holder = $1,
                    expires = clock_timestamp() + make_interval(secs => $2)
                WHERE expires < clock_timestamp()
                RETURNING epoch
            )
            UPDATE planaria_head SET epoch = taken.epoch FROM taken RETURNING taken.epoch";
        let (sent, seconds) = (now(), length.as_secs_f64());
        let parameters = [(&holder as _, Type::INT8), (&seconds as _, Type::FLOAT8)];
        let Some(row) = at.query(statement, &parameters).await?.pop() else {
            return Ok(None);
        };
        Ok(Some(Self {
            epoch: at.column(&row, 0)?,
            length,
            renewed: Arc::new(Mutex::new(sent)),
            over: CancellationToken::new(),
        }))
    }

    pub(crate) async fn renew(&self, at: &Connection) -> Result<(), CatalogError> {
        let sent = now();
        match self.expire_in(at, self.length).await? {
            true => *self.renewed.lock().unwrap_or_else(PoisonError::into_inner) = sent,
            false => return Err(self.lose("another has taken over")),
        }
        Ok(())
    }

    /// Lets another controller take over at once. Nothing may be answered from here on.
    pub(crate) async fn release(&self, at: &Connection) -> Result<(), CatalogError> {
        self.over.cancel();
        self.expire_in(at, Duration::ZERO).await.map(drop)
    }

    /// For how much longer its holder may answer, unless it is renewed.
    pub(crate) fn left(&self) -> Duration {
        let (steady, wall) = *self.renewed.lock().unwrap_or_else(PoisonError::into_inner);
        let elapsed = steady.elapsed().max(wall.elapsed().unwrap_or_default());
        self.length.mul_f64(SAFE_SHARE).saturating_sub(elapsed)
    }

    /// Succeeds only if no other controller can have become active.
    pub(crate) fn check(&self) -> Result<(), CatalogError> {
        match self.over.is_cancelled() || self.left().is_zero() {
            true => Err(self.lose("its lease has run out")),
            false => Ok(()),
        }
    }

    pub(super) fn lose(&self, reason: &str) -> CatalogError {
        self.over.cancel();
        CatalogError::Deposed(reason.into())
    }

    /// False if the epoch has moved on.
    async fn expire_in(&self, at: &Connection, time: Duration) -> Result<bool, CatalogError> {
        let statement =
            "UPDATE planaria_lease SET expires = clock_timestamp() + make_interval(secs => $2)
                         WHERE epoch = $1 RETURNING epoch";
        let seconds = time.as_secs_f64();
        let parameters = [
            (&self.epoch as _, Type::INT8),
            (&seconds as _, Type::FLOAT8),
        ];
        Ok(!at.query(statement, &parameters).await?.is_empty())
    }
}

impl Connection {
    /// Says that this controller runs, and may be taken to for so long. Rows that are stale go.
    pub(crate) async fn announce(&self, own: &Peer, time: Duration) -> Result<(), CatalogError> {
        let statement = "
            WITH stale AS (
                DELETE FROM planaria_controllers
                WHERE expires < clock_timestamp() - interval '1 hour' AND id <> $1
            )
            INSERT INTO planaria_controllers
            VALUES ($1, $2, $3, $4, clock_timestamp() + make_interval(secs => $5))
            ON CONFLICT (id) DO UPDATE
            SET certificate = excluded.certificate, expires = excluded.expires";
        let parameters: [(&(dyn ToSql + Sync), _); 5] = [
            (&own.id, Type::INT8),
            (&own.http, Type::TEXT),
            (&own.s3, Type::TEXT),
            (&own.certificate, Type::BYTEA),
            (&time.as_secs_f64(), Type::FLOAT8),
        ];
        self.query(statement, &parameters).await.map(drop)
    }

    pub(crate) async fn roster(&self) -> Result<Roster, CatalogError> {
        let statement = "
            SELECT id, http, s3, certificate, id = holder AND lease.expires > clock_timestamp()
            FROM planaria_controllers AS controller, planaria_lease AS lease
            WHERE controller.expires > clock_timestamp() ORDER BY http LIMIT 100";
        let mut roster = Roster::default();
        for row in self.query(statement, &[]).await? {
            let peer = Peer {
                id: self.column(&row, 0)?,
                http: self.column(&row, 1)?,
                s3: self.column(&row, 2)?,
                certificate: self.column(&row, 3)?,
            };
            match self.column(&row, 4)? {
                true => roster.active = Some(peer),
                false => roster.standbys.push(peer),
            }
        }
        Ok(roster)
    }
}

fn now() -> (Instant, SystemTime) {
    (Instant::now(), SystemTime::now())
}
