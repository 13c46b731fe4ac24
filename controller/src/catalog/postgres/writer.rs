//! The active controller's writes. Each takes effect only if no other controller has taken over,
//! and the catalog is just as the last of them left it.

use std::path::PathBuf;
use std::time::Duration;

use planaria_wire::blocking;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};
use tokio_postgres::Statement;
use tracing::warn;

use super::connection::{Connection, bounded, columns, failed};
use super::lease::Lease;
use super::url::DatabaseUrl;
use super::whole::Head;
use crate::CatalogError;
use crate::catalog::folder::{ACCESS_KEYS, CATALOG, unusable};
use crate::catalog::rows::{Edits, Table, parse, setting};
use crate::catalog::versions;
use crate::machine::{Amendment, Change};

/// A standby that falls further behind than so many writes reads all of the catalog again.
const LOG_LENGTH: i64 = 1 << 14;
/// For how long a write that fails is tried again, if the lease lasts.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// The plan of a prepared statement is made while the tables may still be small.
const USE_INDEXES: &str =
    "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off";

pub(crate) struct Writer {
    url: DatabaseUrl,
    lease: Lease,
    /// The controller's data folder.
    data: PathBuf,
    state: Mutex<State>,
}

struct State {
    /// That of the last write.
    stamp: i64,
    connection: Option<(Connection, Statement)>,
}

impl Writer {
    pub(crate) fn new(url: DatabaseUrl, lease: Lease, head: Head, data: PathBuf) -> Self {
        let (stamp, connection) = (head.stamp, None);
        let state = Mutex::new(State { stamp, connection });
        Self {
            url,
            lease,
            data,
            state,
        }
    }

    /// The highest version number that this controller has given out, whatever became of the database.
    pub(crate) fn last_version(&self) -> u64 {
        versions::read(&self.data.join(CATALOG))
    }

    pub(crate) fn url(&self) -> &DatabaseUrl {
        &self.url
    }

    /// One departure can change a million placements. Nodes confirm those anyway, so they may go in
    /// several transactions. All else that was decided together is written together.
    pub(crate) async fn record(&self, amendments: &[Amendment]) -> Result<(), CatalogError> {
        let is_placement = |it: &&Amendment| matches!(it, Amendment::Change(Change::Placed(..)));
        let (placements, others): (Vec<_>, Vec<_>) = amendments.iter().partition(is_placement);
        let mut edits = Edits::default();
        for amendment in others.into_iter().chain(placements) {
            if is_placement(&amendment) && edits.is_full() {
                self.write(&std::mem::take(&mut edits)).await?;
            }
            edits.amend(amendment).map_err(|it| failed(&self.url, it))?;
        }
        if !amendments.is_empty() {
            self.write(&edits).await?;
        }
        self.lease.check()
    }

    pub(crate) async fn store_access_keys(&self, text: &[u8]) -> Result<(), CatalogError> {
        let mut edits = Edits::default();
        edits.put(Table::Secrets, ACCESS_KEYS.as_bytes(), text);
        self.write(&edits).await
    }

    /// A write that is given up may yet take effect, so that ends the lease. Whoever has it next
    /// reads the catalog after fencing this epoch.
    async fn write(&self, edits: &Edits) -> Result<(), CatalogError> {
        let logged = postcard::to_stdvec(edits).map_err(|it| failed(&self.url, it))?;
        if let Some(Ok(last)) = edits.get(Table::Settings, setting::LAST_VERSION).map(parse) {
            let catalog = self.data.join(CATALOG);
            let kept = blocking(move || versions::write(&catalog, last)).await;
            kept.map_err(|error| unusable(&self.data, &error))?;
        }
        let (mut state, stamp) = (self.state.lock().await, rand::random());
        let (deadline, mut warned) = (Instant::now() + PATIENCE, false);
        loop {
            self.lease.check()?;
            let attempt = self.attempt(&mut state, stamp, edits, &logged);
            match self.lease.over.run_until_cancelled(attempt).await {
                Some(Ok(true)) => {
                    state.stamp = stamp;
                    return Ok(());
                }
                Some(Ok(false)) => {
                    let reason = "another has taken over, or the database has gone back in time";
                    return Err(self.lease.lose(reason));
                }
                Some(Err(error)) if Instant::now() >= deadline => {
                    return Err(self.lease.lose(&error.to_string()));
                }
                Some(Err(error)) if !std::mem::replace(&mut warned, true) => {
                    warn!("{error}. Trying again");
                }
                _ => sleep(RETRY_PAUSE).await,
            }
        }
    }

    /// Whether the write is in the catalog now. An earlier attempt may have put it there, and then
    /// have lost its answer.
    async fn attempt(
        &self,
        state: &mut State,
        stamp: i64,
        edits: &Edits,
        logged: &[u8],
    ) -> Result<bool, CatalogError> {
        let (connection, statement) = match state.connection.take() {
            Some(open) => open,
            None => {
                let connection = Connection::open(&self.url).await?;
                bounded(&self.url, connection.client.batch_execute(USE_INDEXES)).await?;
                let prepare = connection.client.prepare(include_str!("write.sql"));
                let statement = bounded(&self.url, prepare).await?;
                (connection, statement)
            }
        };
        let ((parts, keys, values), epoch) = (columns(edits), self.lease.epoch);
        let parameters = [
            &epoch as _,
            &state.stamp as _,
            &stamp as _,
            &parts as _,
            &keys as _,
            &values as _,
            &logged as _,
            &LOG_LENGTH as _,
        ];
        let changed = bounded(
            &self.url,
            connection.client.execute(&statement, &parameters),
        )
        .await?;
        let is_written = changed == 1 || connection.head().await?.stamp == stamp;
        state.connection = Some((connection, statement));
        Ok(is_written)
    }
}
