//! Writing one batch of records to the catalog, while the driver goes on deciding.

use planaria_protocol::NodeId;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use super::driver::Pulse;
use crate::CatalogError;
use crate::catalog::Catalog;
use crate::machine::internal::{Action, Record};

/// Sends an answer that has been worked out already.
pub(super) type PendingReply = Box<dyn FnOnce() + Send>;

/// All that was decided together with some records, and may be done only once they are safe.
pub(super) struct Batch {
    pub(super) actions: Vec<Action>,
    pub(super) replies: Vec<PendingReply>,
    pub(super) pulse: Pulse,
}

/// A batch whose records are being written.
pub(super) struct Commit {
    pub(super) batch: Batch,
    pub(super) started: Instant,
    write: JoinHandle<Result<(), CatalogError>>,
}

impl Batch {
    /// Takes the records out of its actions.
    pub(super) fn take_records(&mut self) -> Vec<Record> {
        let mut records = Vec::new();
        for action in std::mem::take(&mut self.actions) {
            match action {
                Action::Record(record) => records.push(record),
                other => self.actions.push(other),
            }
        }
        records
    }
}

impl Commit {
    pub(super) fn start(catalog: Catalog, records: Vec<Record>, batch: Batch) -> Self {
        Self {
            batch,
            started: Instant::now(),
            write: tokio::spawn(async move { catalog.record(records).await }),
        }
    }

    /// Waits until the records are safe. It must not be called again once it has returned.
    pub(super) async fn written(&mut self) -> Result<(), CatalogError> {
        match (&mut self.write).await.map_err(|it| it.try_into_panic()) {
            Ok(written) => written,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            Err(Err(_)) => Err(CatalogError::Deposed("it is shutting down".into())),
        }
    }

    /// Drops the messages for a session that has ended.
    pub(super) fn forget(&mut self, node: NodeId) {
        self.batch.actions.retain(|action| !action.is_for(node));
    }
}
