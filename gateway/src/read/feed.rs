//! The blocks of one fragment, as they come from its node.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use planaria_coding::Manifest;
use planaria_wire::Meter;
use planaria_wire::message::Opening;

use crate::gateway::while_present;
use crate::{Gateway, SessionEnd, Source};

/// The longest that a node's speed is measured for.
const MEASURE_TIME: Duration = Duration::from_secs(2);

/// One item for each stripe. An empty block is one that the node has found to be damaged.
pub(super) type Blocks = BoxStream<'static, io::Result<Bytes>>;

impl Gateway {
    /// How fast a node sends its fragment, in bytes a second, and never less than 1. It reads the
    /// first block, for at most 2 s. A block under 32 KiB shows more of latency than of bandwidth.
    pub async fn measure(&self, manifest: &Arc<Manifest>, source: &Source) -> io::Result<f64> {
        if manifest.stripes() == 0 {
            return Err(io::Error::other("the object is empty"));
        }
        self.measure_block(manifest, source, 0).await
    }

    pub(super) async fn measure_block(
        &self,
        manifest: &Arc<Manifest>,
        source: &Source,
        stripe: u64,
    ) -> io::Result<f64> {
        let (received, start) = (Meter::default(), Instant::now());
        let source = (source.clone(), SessionEnd::new());
        let mut blocks = self.blocks(manifest, source, stripe..stripe + 1, received.clone());
        if let Ok(block) = tokio::time::timeout(MEASURE_TIME, blocks.try_next()).await
            && block?.is_none_or(|block| block.is_empty())
        {
            return Err(io::Error::other("the block is damaged"));
        }
        Ok((received.total() as f64 / start.elapsed().as_secs_f64()).max(1.0))
    }

    /// Asks for these stripes' blocks when it is first polled.
    pub(super) fn blocks(
        &self,
        manifest: &Arc<Manifest>,
        (source, session_end): (Source, SessionEnd),
        stripes: Range<u64>,
        progress: Meter,
    ) -> Blocks {
        let (endpoint, manifest) = (self.endpoint.clone(), manifest.clone());
        let first = stripes.start;
        let open = async move {
            let holding = source.holding;
            let opening = Opening::Read { holding, stripes };
            let open = async {
                endpoint
                    .open(source.contact, &opening)
                    .await
                    .map_err(io::Error::other)
            };
            let stream = while_present(&session_end, open).await?.count(progress);
            let state = (stream, first, manifest, session_end);
            io::Result::Ok(stream::try_unfold(
                state,
                async |(mut stream, stripe, manifest, session_end)| {
                    let length = manifest.code().block_bytes(manifest.size(), stripe);
                    let block = while_present(&session_end, stream.receive_block(length)).await?;
                    if !block.is_empty() && block.len() != length {
                        return Err(io::Error::other("it sent a block of the wrong length"));
                    }
                    Ok(Some((block, (stream, stripe + 1, manifest, session_end))))
                },
            ))
        };
        stream::once(open).try_flatten().boxed()
    }
}
