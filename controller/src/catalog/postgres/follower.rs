//! A standby's copy of the catalog, which is kept current so that it can take over at once.

use planaria_wire::blocking;
use tokio::sync::mpsc;
use tokio_postgres::types::Type;
use tracing::info;

use super::connection::{Connection, failed};
use super::whole::Head;
use crate::CatalogError;
use crate::catalog::Failure;
use crate::catalog::rows::{Edits, parse};
use crate::machine::internal::Snapshot;

/// How many writes are fetched from the log at once.
const WRITES_AT_ONCE: i64 = 64;

/// It has no copy at first, nor after one that failed halfway through an update.
#[derive(Default)]
pub(crate) struct Follower(Option<(Box<Snapshot>, Head)>);

impl Follower {
    /// Brings the copy up to the last write: from the log if that reaches back far enough and is of
    /// the same history, and otherwise by reading all of the catalog.
    pub(crate) async fn catch_up(&mut self, from: &mut Connection) -> Result<(), CatalogError> {
        let latest = from.head().await?;
        while let Some(&(_, head)) = self.0.as_ref().filter(|(_, head)| *head != latest) {
            let (writes, reached) = writes_after(from, head, latest).await?;
            let copy = self.0.take().filter(|_| !writes.is_empty());
            if let Some((mut snapshot, _)) = copy {
                let apply = move || {
                    (writes.iter()).try_for_each(|it| parse::<Edits>(it)?.apply(&mut snapshot))?;
                    Ok::<_, Failure>(snapshot)
                };
                let applied = blocking(apply).await;
                self.0 = Some((applied.map_err(|it| failed(from.url(), it))?, reached));
            }
        }
        if self.0.is_none() {
            let (sender, mut batches) = mpsc::channel::<Edits>(2);
            let load = blocking(move || {
                let mut snapshot = Box::<Snapshot>::default();
                while let Some(rows) = batches.blocking_recv() {
                    rows.apply(&mut snapshot)?;
                }
                Ok::<_, Failure>(snapshot)
            });
            let (head, snapshot) = tokio::join!(from.read_all(sender), load);
            self.0 = Some((snapshot.map_err(|it| failed(from.url(), it))?, head?));
            info!("read the catalog from {}", from.url());
        }
        Ok(())
    }

    /// Gives up the copy, with the state of the catalog that it has.
    pub(crate) fn take(&mut self) -> Option<(Snapshot, Head)> {
        self.0.take().map(|(snapshot, head)| (*snapshot, head))
    }
}

/// Some of the writes that lead from `head` towards `latest`, and the state that they lead to.
async fn writes_after(
    from: &Connection,
    mut head: Head,
    latest: Head,
) -> Result<(Vec<Vec<u8>>, Head), CatalogError> {
    let statement = "SELECT position, previous_stamp, stamp, edits FROM planaria_log
                     WHERE position > $1 AND position <= $2 ORDER BY position";
    let (first, mut writes) = (head.position, Vec::new());
    let last = latest.position.min(first.saturating_add(WRITES_AT_ONCE));
    let range = [(&first as _, Type::INT8), (&last as _, Type::INT8)];
    for row in from.query(statement, &range).await? {
        if from.column::<i64>(&row, 1)? != head.stamp {
            break;
        }
        (head.position, head.stamp) = (from.column(&row, 0)?, from.column(&row, 2)?);
        writes.push(from.column(&row, 3)?);
    }
    Ok((writes, head))
}
