//! A session with the database, in which every wait is bounded.

use std::error::Error;
use std::fmt::Display;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, Row};
use tokio_rustls::rustls;
use tokio_util::task::AbortOnDropHandle;
use tracing::warn;

use super::tls::Tls;
use super::url::DatabaseUrl;
use crate::catalog::folder::Secrets;
use crate::catalog::rows::{Edits, FORMAT, Table, parse, setting};
use crate::client::root_cause;
use crate::{CatalogError, trust};

/// For each of the URL's hosts.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
const QUERY_TIMEOUT: Duration = Duration::from_secs(20);
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// The fence needs each statement to see the latest head, and an acknowledged put must be on disk.
/// The timeouts keep a controller that is paused or cut off from holding a lock for long.
const SESSION_SETTINGS: &str = "
    SET default_transaction_isolation = 'read committed';
    SET idle_in_transaction_session_timeout = '20s';
    SET lock_timeout = '10s';
    SET jit = off;
    SET client_min_messages = warning;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub(crate) struct Connection {
    pub(super) client: Client,
    url: DatabaseUrl,
    _socket: AbortOnDropHandle<Result<(), tokio_postgres::Error>>,
}

/// Why no connection was made.
enum Unconnected {
    /// The server is down, starting or out of reach.
    ForNow(CatalogError),
    /// It has answered, and something in the URL must change.
    ForGood(CatalogError),
}

impl Connection {
    pub(crate) async fn open(url: &DatabaseUrl) -> Result<Self, CatalogError> {
        let opened = Self::connect(url).await;
        opened.map_err(|(Unconnected::ForNow(error) | Unconnected::ForGood(error))| error)
    }

    /// As [`open`](Self::open), but it waits for a server that is not there yet.
    pub(crate) async fn wait_for(url: &DatabaseUrl) -> Result<Self, CatalogError> {
        let mut warned = false;
        loop {
            match Self::connect(url).await {
                Ok(connection) => return Ok(connection),
                Err(Unconnected::ForGood(error)) => return Err(error),
                Err(Unconnected::ForNow(_)) if warned => sleep(RETRY_PAUSE).await,
                Err(Unconnected::ForNow(error)) => {
                    warn!("{error}. Start it, or check --catalog; this controller keeps trying");
                    warned = true;
                }
            }
        }
    }

    async fn connect(url: &DatabaseUrl) -> Result<Self, Unconnected> {
        let tls = trust::config(&url.trust).map_err(|it| Unconnected::ForGood(failed(url, it)))?;
        let mut config = url.config.clone();
        let patience = *config.get_connect_timeout().unwrap_or(&CONNECT_TIMEOUT);
        config.connect_timeout(patience);
        let connect = async {
            let (client, socket) = config.connect(Tls(Arc::new(tls).into())).await?;
            let _socket = AbortOnDropHandle::new(tokio::spawn(socket));
            client.batch_execute(SESSION_SETTINGS).await?;
            let url = url.clone();
            Ok(Self {
                client,
                url,
                _socket,
            })
        };
        let hosts = config.get_hosts().len() as u32;
        match timeout(patience.saturating_mul(hosts + 1), connect).await {
            Ok(Ok(connection)) => Ok(connection),
            Ok(Err(error)) if may_pass(&error) => {
                Err(Unconnected::ForNow(failed(url, explain(&error))))
            }
            Ok(Err(error)) => Err(Unconnected::ForGood(failed(url, explain(&error)))),
            Err(_) => Err(Unconnected::ForNow(failed(url, "it does not answer"))),
        }
    }

    pub(super) fn url(&self) -> &DatabaseUrl {
        &self.url
    }

    /// Runs a statement in one round trip.
    pub(super) async fn query(
        &self,
        statement: &str,
        parameters: &[(&(dyn ToSql + Sync), Type)],
    ) -> Result<Vec<Row>, CatalogError> {
        bounded(&self.url, self.client.query_typed(statement, parameters)).await
    }

    pub(crate) async fn create_tables(&self) -> Result<(), CatalogError> {
        bounded(
            &self.url,
            self.client.batch_execute(include_str!("schema.sql")),
        )
        .await
    }

    /// Whether there is a catalog at all. One of a newer format is an error.
    pub(crate) async fn has_catalog(&self) -> Result<bool, CatalogError> {
        let settings = self.table(Table::Settings).await?;
        let format = settings.get(Table::Settings, setting::FORMAT).map(parse);
        match format.transpose().map_err(|it| failed(&self.url, it))? {
            None => Ok(false),
            Some(1..=FORMAT) => Ok(true),
            Some(found) => {
                let path = self.url.to_string().into();
                Err(CatalogError::Newer { path, found })
            }
        }
    }

    pub(crate) async fn secrets(&self) -> Result<Secrets, CatalogError> {
        let mut secrets = Secrets::default();
        secrets.follow(&self.table(Table::Secrets).await?);
        Ok(secrets)
    }

    /// Makes an empty catalog if there is none, and stores those of the secrets that it lacks.
    pub(crate) async fn initialize(&self, secrets: &Secrets) -> Result<(), CatalogError> {
        self.insert(&secrets.to_rows()).await?;
        self.insert(&Edits::empty_catalog()).await
    }

    /// Stores rows, and leaves any that are there already as they are.
    pub(super) async fn insert(&self, rows: &Edits) -> Result<(), CatalogError> {
        let statement = "INSERT INTO planaria_catalog SELECT * FROM unnest($1, $2, $3)
                         ON CONFLICT DO NOTHING";
        let (parts, keys, values) = columns(rows);
        let parameters: [(&(dyn ToSql + Sync), _); 3] = [
            (&parts, Type::INT2_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&values, Type::BYTEA_ARRAY),
        ];
        self.query(statement, &parameters).await.map(drop)
    }

    /// All of a small table.
    pub(super) async fn table(&self, table: Table) -> Result<Edits, CatalogError> {
        let statement = "SELECT key, value FROM planaria_catalog WHERE part = $1";
        let mut rows = Edits::default();
        for row in self
            .query(statement, &[(&(table as i16), Type::INT2)])
            .await?
        {
            rows.put(table, self.column(&row, 0)?, self.column(&row, 1)?);
        }
        Ok(rows)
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

type Columns<'a> = (Vec<i16>, Vec<&'a [u8]>, Vec<Option<&'a [u8]>>);

pub(super) fn columns(rows: &Edits) -> Columns<'_> {
    let rows = rows.iter();
    rows.map(|(table, key, value)| (table as i16, key, value))
        .collect()
}

pub(super) async fn bounded<T>(
    url: &DatabaseUrl,
    work: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, CatalogError> {
    match timeout(QUERY_TIMEOUT, work).await {
        Ok(result) => result.map_err(|error| failed(url, explain(&error))),
        Err(_) => Err(failed(url, format_args!("no answer in {QUERY_TIMEOUT:?}"))),
    }
}

pub(super) fn failed(url: &DatabaseUrl, cause: impl Display) -> CatalogError {
    CatalogError::Database {
        database: url.to_string(),
        cause: cause.to_string(),
    }
}

/// The server's details are left out, since they may quote a row.
fn explain(error: &tokio_postgres::Error) -> String {
    let cause = root_cause(error);
    match error.as_db_error() {
        Some(refusal) => refusal.message().into(),
        _ if cause.is::<rustls::Error>() => format!(
            "{cause}; check the host's name, and that sslrootcert is the server's authority"
        ),
        _ if cause.to_string() == "password missing" => {
            "it needs a password: set PGPASSWORD".into()
        }
        _ => cause.to_string(),
    }
}

fn may_pass(error: &tokio_postgres::Error) -> bool {
    let cause = root_cause(error);
    match error.code() {
        // These classes are of connections, of resources, and of a server that starts or stops.
        Some(code) => ["08", "53", "57"]
            .iter()
            .any(|it| code.code().starts_with(it)),
        None if cause.is::<rustls::Error>() => false,
        None => error.is_closed() || error.source().is_some_and(|it| it.is::<io::Error>()),
    }
}
