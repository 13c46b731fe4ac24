//! The active controller's writes. Each takes effect only if no other controller has taken over,
//! and the catalog is just as the last of them left it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use planaria_wire::blocking;
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep};
use tokio_postgres::types::{ToSql, Type};
use tracing::{debug, warn};

use super::connection::{Connection, failed};
use super::lease::Lease;
use super::tables::columns;
use super::url::DatabaseUrl;
use super::whole::Head;
use crate::CatalogError;
use crate::catalog::folder::{ACCESS_KEYS, CATALOG, unusable};
use crate::catalog::rows::{Edits, Table, parse, setting};
use crate::catalog::versions;
use crate::machine::internal::Record;

/// A standby that falls further behind than so many writes reads all of the catalog again.
const LOG_LENGTH: i64 = 1 << 14;
/// For how long a write that fails is tried again, if the lease lasts.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_millis(100);
/// How often the connection is used while there is nothing to write.
const PING_PERIOD: Duration = Duration::from_secs(1);
/// The planner's statistics may date from when the tables were small.
const USE_INDEXES: &str = "
    SET LOCAL enable_seqscan = off;
    SET LOCAL enable_hashjoin = off;
    SET LOCAL enable_mergejoin = off";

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
    connection: Option<Connection>,
}

impl Writer {
    pub(crate) fn start(url: DatabaseUrl, lease: Lease, head: Head, data: PathBuf) -> Arc<Self> {
        let (stamp, connection, over) = (head.stamp, None, lease.over.clone());
        let state = Mutex::new(State { stamp, connection });
        let writer = Arc::new(Self {
            url,
            lease,
            data,
            state,
        });
        tokio::spawn(over.run_until_cancelled_owned(writer.clone().keep_connected()));
        writer
    }

    /// Keeps firewalls from forgetting the connection, and replaces a dead one before it is needed.
    async fn keep_connected(self: Arc<Self>) {
        loop {
            if let Ok(mut state) = self.state.try_lock()
                && let Err(error) = self.ping(&mut state.connection).await
            {
                debug!("{error}. The next write or ping connects again");
            }
            sleep(PING_PERIOD).await;
        }
    }

    async fn ping(&self, kept: &mut Option<Connection>) -> Result<(), CatalogError> {
        let connection = Connection::resume(kept, &self.url).await?;
        if connection.takes_writes().await? {
            *kept = Some(connection);
        }
        Ok(())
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
    pub(crate) async fn record(&self, records: &[Record]) -> Result<(), CatalogError> {
        let is_placement = |it: &&Record| matches!(it, Record::Placed(..));
        let (placements, others): (Vec<_>, Vec<_>) = records.iter().partition(is_placement);
        let mut edits = Edits::default();
        for record in others.into_iter().chain(placements) {
            if is_placement(&record) && edits.is_full() {
                self.write(&std::mem::take(&mut edits)).await?;
            }
            edits.add(record).map_err(|it| failed(&self.url, it))?;
        }
        if !records.is_empty() {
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

    /// Whether the write is in the catalog now, and on any synchronous replica.
    async fn attempt(
        &self,
        state: &mut State,
        stamp: i64,
        edits: &Edits,
        logged: &[u8],
    ) -> Result<bool, CatalogError> {
        let connection = Connection::resume(&mut state.connection, &self.url).await?;
        let (parts, keys, values) = columns(edits);
        let parameters: [(&(dyn ToSql + Sync), _); 8] = [
            (&self.lease.epoch, Type::INT8),
            (&state.stamp, Type::INT8),
            (&stamp, Type::INT8),
            (&parts, Type::INT2_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&values, Type::BYTEA_ARRAY),
            (&logged, Type::BYTEA),
            (&LOG_LENGTH, Type::INT8),
        ];
        let write = (connection.client).execute_typed(include_str!("write.sql"), &parameters);
        let is_written = connection.transact(USE_INDEXES, write).await? == 1
            || confirm(&connection, stamp).await?;
        state.connection = Some(connection);
        Ok(is_written)
    }
}

/// Whether an earlier attempt, whose answer was lost, has made the write with this stamp.
///
/// Reading the stamp would not do, since the primary shows a commit that no replica has once it has
/// restarted or the wait was cancelled. Writing it again waits until the replica has both commits.
async fn confirm(connection: &Connection, stamp: i64) -> Result<bool, CatalogError> {
    let statement = "UPDATE planaria_head SET stamp = $1 WHERE stamp = $1 RETURNING stamp";
    let rows = connection.query(statement, &[(&stamp, Type::INT8)]).await?;
    Ok(!rows.is_empty())
}
