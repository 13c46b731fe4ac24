//! What the controller's own gateway does for packs: it reads their indexes, and carries out merges.
//! The machine limits how many of each there are, and this limits how long they take.

use std::sync::Arc;
use std::time::Duration;

use planaria_coding::Manifest;
use planaria_protocol::internal::Merge;
use planaria_wire::Meter;
use tokio::time::timeout;
use tracing::warn;

use super::Handle;
use crate::GatewayError;
use crate::machine::internal::{Event, MergeEnd, WrittenPack};

const INDEX_TIMEOUT: Duration = Duration::from_secs(120);
/// A full pack of the widest code takes minutes on a slow link.
const MERGE_TIMEOUT: Duration = Duration::from_secs(1800);

pub(super) async fn read_index(handle: Handle, pack: Arc<Manifest>) {
    let id = pack.id();
    let read = handle.gateway.read_pack_index(pack, Meter::default());
    let index = within(INDEX_TIMEOUT, read).await;
    let index = index.inspect_err(|error| warn!(%id, "cannot read the index of a pack: {error}"));
    let event = Event::IndexRead(id, index.ok().map(Arc::new));
    handle.mailbox.report(event).await;
}

pub(super) async fn merge(handle: Handle, merge: Merge) {
    let (id, nodes) = (merge.upload.id, merge.upload.nodes.clone());
    let sessions = handle.mailbox.read(move |driver| {
        Vec::from_iter(nodes.iter().map(|it| driver.sessions.for_gateway(it.id)))
    });
    let Ok(sessions) = sessions.await else {
        return;
    };
    let (read, written) = (Meter::default(), Meter::default());
    let merged = (handle.gateway).merge(merge, sessions, read.clone(), written.clone());
    let merged = within(MERGE_TIMEOUT, merged).await;
    let merged = merged.inspect_err(|error| warn!(%id, "a merge failed: {error}"));
    let end = MergeEnd {
        pack: merged.ok().map(|merged| WrittenPack {
            manifest: merged.manifest,
            index: Arc::new(merged.index),
            written: (merged.written.iter().map(|to| (to.node, to.holding))).collect(),
        }),
        read_bytes: read.total(),
        written_bytes: written.total(),
    };
    handle.mailbox.report(Event::Merged(id, end)).await;
}

async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, GatewayError>>,
) -> Result<T, String> {
    match timeout(limit, work).await {
        Ok(result) => result.map_err(|error| error.to_string()),
        Err(_) => Err(format!("it has not ended after {limit:?}")),
    }
}
