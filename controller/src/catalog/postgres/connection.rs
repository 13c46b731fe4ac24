//! A connection to the database, on which every wait is bounded.
//!
//! A pooler such as PgBouncer may give each transaction another session, and that session to other
//! clients afterwards. So nothing is kept in a session: statements have no names, and each
//! transaction makes its own settings, which end with it.

use std::fmt::Display;
use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::try_join3;
use tokio::sync::Mutex;
use tokio::time::timeout;
use tokio_postgres::error::DbError;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Error, Row};
use tracing::debug;

use super::tls_stream::{Secured, Socket};
use super::url::DatabaseUrl;
use crate::CatalogError;
use crate::client::root_cause;

const QUERY_TIMEOUT: Duration = Duration::from_secs(20);
/// `BEGIN` waits for no lock, disk or replica. If it goes unanswered for this long, a firewall has
/// probably forgotten the connection.
const BEGIN_TIMEOUT: Duration = Duration::from_secs(2);

/// A commit must wait for the disk and for any synchronous replica, and we must be warned if that
/// wait is cut short.
const SETTINGS: &str = "
    SET LOCAL lock_timeout = '10s';
    SET LOCAL jit = off;
    SET LOCAL client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') <> 'remote_apply'";

const UNREPLICATED: &str =
    "the wait for its synchronous replica was cancelled, so a write may be on the primary alone";

type Protocol = tokio_postgres::Connection<Socket, Secured>;

/// After an error, or a call that was given up, it is of no more use.
pub(crate) struct Connection {
    pub(super) client: Client,
    /// This moves the client's messages, and only while one is awaited. It is `None` once closed.
    protocol: Mutex<Option<Protocol>>,
    url: DatabaseUrl,
    /// This end's address, unless it is a Unix socket.
    local: Option<SocketAddr>,
    begin_timeout: Duration,
    is_in_transaction: AtomicBool,
}

impl Connection {
    pub(super) fn new(
        client: Client,
        protocol: Protocol,
        url: DatabaseUrl,
        local: Option<SocketAddr>,
    ) -> Self {
        Self {
            client,
            protocol: Mutex::new(Some(protocol)),
            url,
            local,
            begin_timeout: QUERY_TIMEOUT,
            is_in_transaction: AtomicBool::new(false),
        }
    }

    /// Gives up on an unanswered `BEGIN` soon, for a caller that then connects again.
    pub(super) fn impatient(mut self) -> Self {
        self.begin_timeout = BEGIN_TIMEOUT;
        self
    }

    pub(super) fn url(&self) -> &DatabaseUrl {
        &self.url
    }

    /// Runs a statement in one round trip. Unless [`begin`](Self::begin) has been called, that is a
    /// transaction of its own.
    pub(super) async fn query(
        &self,
        statement: &str,
        parameters: &[(&(dyn ToSql + Sync), Type)],
    ) -> Result<Vec<Row>, CatalogError> {
        let query = self.client.query_typed(statement, parameters);
        match self.is_in_transaction.load(Ordering::Relaxed) {
            true => self.wait(query).await,
            false => self.transact("", query).await,
        }
    }

    /// Runs one request of the client as a transaction, after any `SET LOCAL` in `settings`.
    ///
    /// `COMMIT` is sent along with the request, so a controller that is paused or cut off holds no
    /// lock. Should it stop between the two, the server ends the transaction soon.
    pub(super) async fn transact<T>(
        &self,
        settings: &str,
        request: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, CatalogError> {
        // The fence needs each statement to see the latest head.
        let begin = format!("{}; {settings}", begin("READ COMMITTED", "3s"));
        let all = try_join3(
            self.within(self.begin_timeout, self.client.batch_execute(&begin)),
            self.within(QUERY_TIMEOUT, request),
            self.within(QUERY_TIMEOUT, self.client.batch_execute("COMMIT")),
        );
        self.drive(all).await.map(|((), answer, ())| answer)
    }

    /// Starts a transaction of several statements at this isolation level.
    pub(super) async fn begin(&self, level: &str) -> Result<(), CatalogError> {
        self.is_in_transaction.store(true, Ordering::Relaxed);
        self.wait(self.client.batch_execute(&begin(level, "20s")))
            .await
    }

    pub(super) async fn commit(&self) -> Result<(), CatalogError> {
        self.is_in_transaction.store(false, Ordering::Relaxed);
        self.wait(self.client.batch_execute("COMMIT")).await
    }

    /// Awaits an answer to the client, within a transaction that has begun.
    pub(super) async fn wait<T>(
        &self,
        answer: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, CatalogError> {
        self.drive(self.within(QUERY_TIMEOUT, answer)).await
    }

    async fn within<T>(
        &self,
        limit: Duration,
        answer: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, CatalogError> {
        match timeout(limit, answer).await {
            Ok(result) => result.map_err(|error| failed(&self.url, explain(&error))),
            Err(_) => Err(failed(&self.url, format_args!("no answer in {limit:?}"))),
        }
    }

    /// Moves messages until `work` is done. It is polled first, so its requests leave together.
    async fn drive<T>(
        &self,
        work: impl Future<Output = Result<T, CatalogError>>,
    ) -> Result<T, CatalogError> {
        let (mut protocol, mut work) = (self.protocol.lock().await, pin!(work));
        while let Some(open) = protocol.as_mut() {
            let message = tokio::select! {
                biased;
                done = &mut work => return done,
                message = poll_fn(|cx| open.poll_message(cx)) => message,
            };
            match message {
                Some(Ok(AsyncMessage::Notice(notice))) if is_unreplicated(&notice) => {
                    *protocol = None;
                    return Err(failed(&self.url, UNREPLICATED));
                }
                Some(Ok(AsyncMessage::Notice(notice))) => {
                    debug!("PostgreSQL: {}", notice.message())
                }
                Some(Ok(_)) => {}
                Some(Err(error)) if !error.is_closed() => {
                    *protocol = None;
                    return Err(failed(&self.url, explain(&error)));
                }
                // The server may have said why before it closed, and then `work` has its words.
                _ => *protocol = None,
            }
        }
        work.await
    }

    /// False for a replica, which must never be taken for the catalog.
    pub(super) async fn takes_writes(&self) -> Result<bool, CatalogError> {
        let statement = "SELECT current_setting('transaction_read_only') = 'off'";
        self.column(&self.only_row(statement).await?, 0)
    }

    /// The address that the database sees this process come from, unless that is a local socket.
    /// If it sees another port too, it sees a pooler or a proxy, and then this end's own is given.
    pub(crate) async fn own_address(&self) -> Result<Option<IpAddr>, CatalogError> {
        let statement = "SELECT inet_client_addr(), inet_client_port()";
        let row = self.only_row(statement).await?;
        let (seen, port): (_, Option<i32>) = (self.column(&row, 0)?, self.column(&row, 1)?);
        Ok(match self.local {
            Some(local) if port == Some(local.port().into()) => seen,
            local => local.map(|it| it.ip()),
        })
    }

    /// The one row that a statement gives.
    pub(super) async fn only_row(&self, statement: &str) -> Result<Row, CatalogError> {
        let row = self.query(statement, &[]).await?.pop();
        row.ok_or_else(|| failed(&self.url, "its lease or its head has been deleted"))
    }

    pub(super) fn column<'a, T: tokio_postgres::types::FromSql<'a>>(
        &self,
        row: &'a Row,
        place: usize,
    ) -> Result<T, CatalogError> {
        row.try_get(place).map_err(|it| failed(&self.url, it))
    }
}

/// `idle` is how long the transaction may hold its locks while it waits for this process.
fn begin(level: &str, idle: &str) -> String {
    format!(
        "BEGIN ISOLATION LEVEL {level};
         SET LOCAL idle_in_transaction_session_timeout = '{idle}'; {SETTINGS}"
    )
}

/// When its wait for a replica is cancelled, PostgreSQL warns and then reports success. The warning
/// has no code of its own, and its words may be translated.
fn is_unreplicated(notice: &DbError) -> bool {
    notice.routine() == Some("SyncRepWaitForLSN")
        || notice.message().contains("synchronous replication")
}

pub(super) fn failed(url: &DatabaseUrl, cause: impl Display) -> CatalogError {
    CatalogError::Database {
        database: url.to_string(),
        cause: cause.to_string(),
    }
}

/// The server's details are left out, since they may quote a row.
pub(super) fn explain(error: &Error) -> String {
    match error.as_db_error() {
        Some(refusal) => refusal.message().into(),
        None => root_cause(error).to_string(),
    }
}
