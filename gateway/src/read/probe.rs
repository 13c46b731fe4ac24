//! Timing one node with one block, apart from any user's read.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::TryStreamExt;
use planaria_coding::{Manifest, Portion};
use planaria_wire::Meter;
use tracing::debug;

use crate::speeds::{Probe, shows_bandwidth};
use crate::{Gateway, NodeSession, Source};

/// The longest that a node's speed is measured for.
const MEASURE_TIME: Duration = Duration::from_secs(2);

impl Gateway {
    /// How fast a node sends its fragment, in bytes a second, and never less than 1. It reads the
    /// first block, for at most 2 s. A block under 32 KiB shows more of latency than of bandwidth.
    pub async fn measure(&self, manifest: &Arc<Manifest>, source: &Source) -> io::Result<f64> {
        if manifest.stripes() == 0 {
            return Err(io::Error::other("the object is empty"));
        }
        self.measure_block(manifest, source, 0, MEASURE_TIME).await
    }

    /// If the source's node is slow and due for a probe, reads a block from it in the background.
    /// A node that is not `late` with that block is used again.
    pub(super) fn probe_if_due(
        &self,
        manifest: &Arc<Manifest>,
        source: &Source,
        stripe: u64,
        late: Duration,
    ) {
        let node = source.contact.id;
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
            let Ok(speed) = gateway
                .measure_block(&manifest, &source, stripe, limit)
                .await
            else {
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
                gateway.decisions.measured(node, speed);
            }
        });
    }

    async fn measure_block(
        &self,
        manifest: &Arc<Manifest>,
        source: &Source,
        stripe: u64,
        limit: Duration,
    ) -> io::Result<f64> {
        let (received, start) = (Meter::default(), Instant::now());
        let source = (source.clone(), NodeSession::unknown());
        let stripes = stripe..stripe + 1;
        let mut blocks = self.blocks(manifest, source, stripes, Portion::WHOLE, received.clone());
        if let Ok(block) = tokio::time::timeout(limit, blocks.try_next()).await
            && block?.is_none_or(|block| block.is_empty())
        {
            return Err(io::Error::other("the block is damaged"));
        }
        Ok((received.total() as f64 / start.elapsed().as_secs_f64()).max(1.0))
    }
}
