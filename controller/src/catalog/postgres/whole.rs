//! Reading all of the catalog at one moment, and replacing all of it.

use std::pin::pin;

use futures::TryStreamExt;
use tokio::sync::mpsc;
use tokio_postgres::types::Type;

use super::connection::{Connection, failed};
use crate::CatalogError;
use crate::catalog::folder::Secrets;
use crate::catalog::rows::{Edits, Table, parse, setting};

/// The key of a row among the secrets, which says that a data folder has taken the database's place.
const MOVED: &[u8] = b"moved";

/// A state of the catalog: how many writes have made it, and the stamp of the last.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Head {
    pub(super) position: i64,
    pub(super) stamp: i64,
}

/// A transaction that has emptied the catalog. If its connection closes first, nothing has changed.
pub(crate) struct Replacement<'a> {
    connection: &'a Connection,
    /// The highest version number that the old catalog had reserved.
    last_version: u64,
}

impl Connection {
    pub(super) async fn head(&self) -> Result<Head, CatalogError> {
        let row = self
            .only_row("SELECT position, stamp FROM planaria_head")
            .await?;
        let (position, stamp) = (self.column(&row, 0)?, self.column(&row, 1)?);
        Ok(Head { position, stamp })
    }

    /// Sends every row but the secrets, in the order of the tables, and gives the state that they
    /// make up.
    pub(in crate::catalog) async fn read_all(
        &mut self,
        to: mpsc::Sender<Edits>,
    ) -> Result<Head, CatalogError> {
        let url = self.url();
        let given_up = |_| failed(url, "the read was given up");
        let send = async |rows| to.send(rows).await.map_err(given_up);
        self.begin("REPEATABLE READ, READ ONLY").await?;
        self.has_catalog().await?;
        let (head, mut batch) = (self.head().await?, Edits::default());
        for table in Table::ALL.into_iter().filter(|&it| it != Table::Secrets) {
            let statement = "SELECT key, value FROM planaria_catalog WHERE part = $1";
            let rows = self
                .client
                .query_typed_raw(statement, [(table as i16, Type::INT2)]);
            let mut rows = pin!(self.wait(rows).await?);
            while let Some(row) = self.wait(rows.try_next()).await? {
                batch.put(table, self.column(&row, 0)?, self.column(&row, 1)?);
                if batch.is_full() {
                    send(std::mem::take(&mut batch)).await?;
                }
            }
        }
        send(batch).await?;
        self.commit().await?;
        Ok(head)
    }

    /// Fails unless there is a catalog, and no controller is running on it. Locking the lease is a
    /// write, so any synchronous replica has all of the catalog afterwards.
    pub(crate) async fn check_idle(&self) -> Result<(), CatalogError> {
        let row = self
            .only_row("SELECT to_regclass('planaria_lease') IS NOT NULL")
            .await?;
        if !self.column::<bool>(&row, 0)? || !self.has_catalog().await? {
            let reason = format!("there is no catalog in {}", self.url());
            return Err(CatalogError::Refused(reason));
        }
        self.lock_lease().await
    }

    /// Keeps controllers from starting on the database, until its catalog is replaced.
    pub(crate) async fn mark_moved(&self) -> Result<(), CatalogError> {
        let mut rows = Edits::default();
        rows.put(Table::Secrets, MOVED, b"");
        self.insert(&rows).await
    }

    pub(crate) async fn check_not_moved(&self) -> Result<(), CatalogError> {
        match self.table(Table::Secrets).await?.get(Table::Secrets, MOVED) {
            None => Ok(()),
            Some(_) => Err(CatalogError::Refused(format!(
                "the catalog in {} has been moved to a data folder, and is out of date if a \
                 controller has run there: bring it back with `planaria catalog copy --from FOLDER \
                 --to postgres://… --force`. If that folder is lost, run the SQL `DELETE FROM \
                 planaria_catalog WHERE key = 'moved'`",
                self.url()
            ))),
        }
    }

    /// Within a transaction, this keeps any controller from becoming active until it ends.
    async fn lock_lease(&self) -> Result<(), CatalogError> {
        let statement = "SELECT expires > clock_timestamp() FROM planaria_lease FOR UPDATE";
        if self.column(&self.only_row(statement).await?, 0)? {
            return Err(CatalogError::Refused(format!(
                "a controller is using {}: stop all of them, and let its lease run out. `planaria \
                 catalog backup` copies a catalog that is in use",
                self.url()
            )));
        }
        Ok(())
    }

    /// Begins to replace the catalog, and its secrets too if there are new ones.
    pub(crate) async fn replace(
        &mut self,
        secrets: &Secrets,
        force: bool,
    ) -> Result<Replacement<'_>, CatalogError> {
        let (url, refused) = (self.url(), |reason| Err(CatalogError::Refused(reason)));
        self.begin("READ COMMITTED").await?;
        self.lock_lease().await?;
        if self.secrets().await?.is_other_cluster(secrets) {
            return refused(format!(
                "{url} has the key of another cluster: copy to an empty database"
            ));
        }
        if self.has_catalog().await? && !force {
            return refused(format!("{url} has a catalog: give --force to replace it"));
        }
        let old = self.table(Table::Settings).await?;
        let last_version = old.get(Table::Settings, setting::LAST_VERSION).map(parse);
        let kept = if secrets.has_key() {
            -1
        } else {
            Table::Secrets as i16
        };
        // The new epoch fences a controller whose lease has run out while it was paused.
        let statement =
            "WITH lease AS (UPDATE planaria_lease SET epoch = epoch + 1 RETURNING epoch)
                         UPDATE planaria_head SET epoch = lease.epoch, stamp = $1 FROM lease";
        self.query(statement, &[(&rand::random::<i64>(), Type::INT8)])
            .await?;
        self.query("DELETE FROM planaria_log", &[]).await?;
        let statement = "DELETE FROM planaria_catalog WHERE part <> $1 OR key = $2";
        self.query(statement, &[(&kept, Type::INT2), (&MOVED, Type::BYTEA)])
            .await?;
        self.insert(&secrets.to_rows()).await?;
        Ok(Replacement {
            connection: self,
            last_version: last_version.and_then(Result::ok).unwrap_or(0),
        })
    }
}

impl Replacement<'_> {
    /// Version numbers must not go back with the catalog, so the higher reserve stands.
    pub(in crate::catalog) async fn add(&self, mut rows: Edits) -> Result<(), CatalogError> {
        if let Some(Ok(last)) = rows.get(Table::Settings, setting::LAST_VERSION).map(parse) {
            let last = self.last_version.max(last);
            let raised = rows.set(Table::Settings, setting::LAST_VERSION, &last);
            raised.map_err(|error| failed(self.connection.url(), error))?;
        }
        self.connection.insert(&rows).await
    }

    pub(crate) async fn commit(self) -> Result<(), CatalogError> {
        self.connection.commit().await
    }
}
