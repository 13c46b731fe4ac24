//! Reading an object's stripes from its nodes, for a get or a salvage.
//!
//! Each stripe comes from any k good blocks of distinct indices, and is checked against its hash
//! before any of it is released. So a read gives the stored bytes or an error. `few` reads less
//! than a stripe.

mod feed;
mod few;
mod gather;
mod hedge;
mod holders;
mod leaf_cache;
mod probe;
mod search;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::BoxFuture;
use futures::stream::FuturesOrdered;
use futures::{FutureExt, StreamExt};
use planaria_coding::Manifest;
use planaria_wire::{Meter, parallel_stripes};

pub(crate) use self::few::{SmallRanges, is_small_range};
use self::gather::Gatherer;
use self::search::FileId;
use crate::controller::Sources;
use crate::offload::coding;
use crate::{Gateway, ReadError};

/// Gathers the next stripes while earlier ones are being decoded.
pub(crate) struct Reader {
    manifest: Arc<Manifest>,
    gatherer: Gatherer,
    /// The stripes that have not been released.
    left: Range<u64>,
    /// The first of those, in order.
    decoding: FuturesOrdered<BoxFuture<'static, Result<Decoded, ReadError>>>,
    /// Whether the last of `decoding` could not be gathered. Its error waits for its turn.
    is_stuck: bool,
}

/// The files that a stripe was decoded from, and what came of it.
type Decoded = (Vec<FileId>, Result<Bytes, planaria_coding::Error>);

impl Reader {
    /// A reader of these stripes, which counts the coded bytes that it receives in `progress`.
    pub(crate) fn new(
        gateway: &Gateway,
        manifest: &Arc<Manifest>,
        stripes: Range<u64>,
        progress: Meter,
    ) -> Self {
        Self {
            gatherer: Gatherer::new(gateway.clone(), manifest.clone(), stripes.end, progress),
            manifest: manifest.clone(),
            left: stripes,
            decoding: FuturesOrdered::new(),
            is_stuck: false,
        }
    }

    /// Takes the sources that the controller has listed already, if it has.
    pub(crate) fn starting_from(mut self, sources: Option<Sources>) -> Self {
        self.gatherer.sources = sources;
        self
    }

    /// Reads whole blocks from the start, which fit any set of fragments that it has to turn to.
    pub(crate) fn expecting_damage(mut self) -> Self {
        self.gatherer.wants_portions = false;
        self
    }

    /// The next stripe, without padding. After an error or a cancelled call, drop the reader.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, ReadError> {
        loop {
            // Polling is also what starts the decoding of the stripe that was gathered last.
            let decoded = match self.decoding.next().now_or_never().flatten() {
                Some(decoded) => Some(decoded),
                None if let Some(stripe) = self.next_to_gather() => {
                    self.gather(stripe).await;
                    continue;
                }
                None => self.decoding.next().await,
            };
            match decoded.transpose()? {
                None => return Ok(None),
                Some((_, Ok(stripe))) => {
                    self.left.start += 1;
                    return Ok(Some(stripe));
                }
                Some((files, Err(error))) => {
                    (self.decoding, self.is_stuck) = (FuturesOrdered::new(), false);
                    self.gatherer
                        .reject(self.left.start, &files, &error)
                        .await?;
                }
            }
        }
    }

    /// A search for honest nodes is about one stripe, so nothing is read ahead during it.
    fn next_to_gather(&self) -> Option<u64> {
        let ahead = self.decoding.len();
        let may_read_ahead =
            ahead < parallel_stripes() && !self.is_stuck && !self.gatherer.is_searching();
        let stripe = self.left.start + ahead as u64;
        (stripe < self.left.end && (ahead == 0 || may_read_ahead)).then_some(stripe)
    }

    async fn gather(&mut self, stripe: u64) {
        let gathered = self.gatherer.gather(stripe).await;
        self.is_stuck = gathered.is_err();
        let manifest = self.manifest.clone();
        let decode = async move {
            let gathered = gathered?;
            let decoded = coding(manifest.code(), manifest.size(), move || {
                gathered.decoder.decode(stripe, &gathered.blocks)
            });
            Ok((gathered.files, decoded.await))
        };
        self.decoding.push_back(decode.boxed());
    }
}
