//! Timing one node with one block, apart from any user's read.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::TryStreamExt;
use planaria_coding::{Manifest, Portion};
use planaria_protocol::Source;
use planaria_wire::Meter;
use tracing::debug;

use crate::speeds::{MIN_TIMED_BYTES, Probe, shows_bandwidth};
use crate::{Gateway, NodeSession};

/// The longest that a node's speed is measured for.
const MEASURE_TIME: Duration = Duration::from_secs(2);
/// A node that sends a sample in less time than this is measured by a whole block.
const QUICK_SAMPLE: Duration = Duration::from_millis(100);

impl Gateway {
    /// How fast a node sends its fragment, in bytes a second, and never less than 1. It reads the
    /// first block, for at most 2 s. A block under 32 KiB shows more of latency than of bandwidth.
    pub async fn measure(&self, manifest: &Arc<Manifest>, source: &Source) -> io::Result<f64> {
        if manifest.stripes() == 0 {
            return Err(io::Error::other("the object is empty"));
        }
        let source = (source.clone(), NodeSession::unknown());
        self.measure_block(manifest, source, 0, MEASURE_TIME).await
    }

    /// As [`Self::measure`], but it asks for a whole block only if a small sample comes quickly.
    ///
    /// On a full network, whole blocks from every helper would take much of what repairs need. The
    /// node's heartbeats would also wait behind its block, for so long that its session ends.
    #[doc(hidden)]
    pub async fn measure_sparingly(
        &self,
        manifest: &Arc<Manifest>,
        source: &Source,
        session: NodeSession,
    ) -> io::Result<f64> {
        let whole = manifest.code().block_bytes(manifest.size(), 0);
        if whole > MIN_TIMED_BYTES && session.reuses_streams() {
            let (sample, start) = (Portion::first(MIN_TIMED_BYTES, whole), Instant::now());
            let source = (source.clone(), session);
            let mut blocks = self.blocks(manifest, source, 0..1, sample, Meter::default());
            if let Ok(block) = tokio::time::timeout(MEASURE_TIME, blocks.try_next()).await {
                check(block?)?;
            }
            // A sample that is not there yet shows only that the node is no faster than this.
            if start.elapsed() > QUICK_SAMPLE {
                return Ok(MIN_TIMED_BYTES as f64 / start.elapsed().as_secs_f64());
            }
        }
        self.measure(manifest, source).await
    }

    /// If the source's node is slow and due for a probe, reads a block from it in the background.
    /// A node that is not `late` with that block is used again.
    pub(super) fn probe_if_due(
        &self,
        manifest: &Arc<Manifest>,
        source: &(Source, NodeSession),
        stripe: u64,
        late: Duration,
    ) {
        let node = source.0.contact.id;
        let bytes = manifest.code().block_bytes(manifest.size(), stripe);
        let Some(probe) = self.speeds.claim_probe(node, bytes) else {
            return;
        };
        let limit = match probe {
            Probe::Measure => late.max(MEASURE_TIME),
            Probe::Recheck => late,
        };
        let (gateway, manifest, source) = (self.clone(), manifest.clone(), source.clone());
        tokio::spawn(async move {
            let measured = gateway.measure_block(&manifest, source, stripe, limit);
            let Ok(speed) = measured.await else {
                return;
            };
            let in_time = bytes as f64 / speed <= late.as_secs_f64();
            if in_time {
                debug!(%node, "reads use a node again that was slow");
                gateway.speeds.mark_recovered(node);
            } else {
                gateway.speeds.mark_slow(node, bytes);
            }
            if shows_bandwidth(bytes) && (in_time || probe == Probe::Measure) {
                gateway.controller.measured(node, speed);
            }
        });
    }

    async fn measure_block(
        &self,
        manifest: &Arc<Manifest>,
        source: (Source, NodeSession),
        stripe: u64,
        limit: Duration,
    ) -> io::Result<f64> {
        let (received, start) = (Meter::default(), Instant::now());
        let stripes = stripe..stripe + 1;
        let mut blocks = self.blocks(manifest, source, stripes, Portion::WHOLE, received.clone());
        if let Ok(block) = tokio::time::timeout(limit, blocks.try_next()).await {
            check(block?)?;
        }
        Ok((received.total() as f64 / start.elapsed().as_secs_f64()).max(1.0))
    }
}

/// A node sends an empty frame in place of a block that is damaged.
fn check(block: Option<Bytes>) -> io::Result<()> {
    let block = block.filter(|block| !block.is_empty());
    block
        .map(drop)
        .ok_or_else(|| io::Error::other("the block is damaged"))
}
