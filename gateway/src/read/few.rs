//! Reading a few bytes of an object without reading their stripe.
//!
//! They come from the nodes that hold them plainly, which check nothing. Whatever goes wrong with
//! that, the stripe is read as ever. So only that read finds damage, blames nodes and judges speeds.

use std::ops::Range;
use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join;
use planaria_coding::Manifest;
use planaria_coding::internal::{Excerpt, LeafHashes, Located, by_stripe};
use planaria_wire::Meter;
use tokio::time::Instant;
use tracing::debug;

use super::Reader;
use super::hedge::ExcerptDelay;
use super::holders::Holders;
use super::leaf_cache::LeafCache;
use crate::controller::Sources;
use crate::offload::coding;
use crate::{Gateway, GatewayError};

/// A longer range would save too little of its stripes.
const MAX_RANGE_BYTES: u64 = 256 << 10;
/// Shorter stripes cost little more than the leaves of a range and their hashes.
const MIN_STRIPE_BYTES: u64 = 32 << 10;

type Result<T> = std::result::Result<T, GatewayError>;

/// What a gateway remembers from one small range to the next.
#[derive(Default)]
pub(crate) struct SmallRanges {
    leaves: LeafCache,
    delay: ExcerptDelay,
}

/// Whether these stored bytes are so little of their stripes that they are better read alone.
pub(crate) fn is_small_range(manifest: &Manifest, stored: &Range<u64>) -> bool {
    let length = stored.end - stored.start;
    let data_bytes = |(stripe, _)| manifest.code().data_bytes(manifest.size(), stripe) as u64;
    let stripes = by_stripe(manifest, stored.clone()).map(data_bytes);
    length <= MAX_RANGE_BYTES && stripes.sum::<u64>() > MIN_STRIPE_BYTES.max(2 * length)
}

impl Gateway {
    /// Reads a few stored bytes that the caller can check by itself. If `accept` refuses what their
    /// holders send, it is given the same bytes of the verified stripes, and then its word is final.
    pub(crate) async fn read_few<T>(
        &self,
        manifest: &Arc<Manifest>,
        sources: Option<Sources>,
        stored: Range<u64>,
        accept: impl Fn(Bytes) -> Result<T>,
    ) -> Result<T> {
        let sources = self.fresh_sources(manifest, sources).await?;
        let holders = Holders::new(self, manifest, &sources);
        let from_holders = async {
            let located = Excerpt::locate(manifest, holders.held(), stored.clone())?;
            accept(holders.fetch(&located).await?).ok()
        };
        let from_stripes = async {
            let mut parts = Vec::new();
            for (stripe, wanted) in by_stripe(manifest, stored.clone()) {
                let data = self.read_stripe(manifest, &sources, stripe).await?;
                parts.push(part_of(&data, wanted)?);
            }
            accept(joined(parts))
        };
        self.hedged(&holders, from_holders, from_stripes).await
    }

    /// Reads a few stored bytes, and checks them by the hashes of their stripes' leaves.
    pub(crate) async fn read_small_range(
        &self,
        manifest: &Arc<Manifest>,
        sources: Option<Sources>,
        stored: Range<u64>,
    ) -> Result<Bytes> {
        let (sources, mut parts) = (self.fresh_sources(manifest, sources).await?, Vec::new());
        for (stripe, wanted) in by_stripe(manifest, stored) {
            parts.push(self.read_leaves(manifest, &sources, stripe, wanted).await?);
        }
        Ok(joined(parts))
    }

    async fn read_leaves(
        &self,
        manifest: &Arc<Manifest>,
        sources: &Sources,
        stripe: u64,
        wanted: Range<usize>,
    ) -> Result<Bytes> {
        let (holders, cache) = (Holders::new(self, manifest, sources), &self.ranges.leaves);
        let located = LeafHashes::locate_leaves(manifest, stripe, holders.held(), wanted.clone());
        let from_holders = async {
            let located: &[Located] = located.as_ref()?;
            let (hashes, leaves) = match cache.get(manifest, stripe) {
                Some(hashes) => (hashes, holders.fetch(located).await?),
                None => {
                    let hashed = LeafHashes::locate(manifest, stripe, holders.held())?;
                    let (answers, leaves) =
                        join(holders.fetch(&hashed), holders.fetch(located)).await;
                    let excerpts = hashed.iter().map(|&(_, excerpt)| excerpt);
                    let hashes = LeafHashes::from_answers(manifest, stripe, excerpts, &answers?)?;
                    (cache.insert(manifest, stripe, hashes), leaves?)
                }
            };
            let within = hashes.check(manifest, stripe, wanted.clone(), &leaves)?;
            Some(leaves.slice(within))
        };
        let from_stripe = async {
            let data = self.read_stripe(manifest, sources, stripe).await?;
            // Under lazy repair some other holder is often away for long, and cannot give its hashes.
            if located.is_some() && cache.get(manifest, stripe).is_none() {
                let (shared, data) = (manifest.clone(), data.clone());
                let hash = move || LeafHashes::of_stripe(&shared, stripe, &data);
                if let Some(hashes) = coding(manifest.code(), manifest.size(), hash).await {
                    cache.insert(manifest, stripe, hashes);
                }
            }
            part_of(&data, wanted.clone())
        };
        self.hedged(&holders, from_holders, from_stripe).await
    }

    /// Runs `from_stripes` if `from_holders` gives nothing, and beside it if it is late.
    async fn hedged<T>(
        &self,
        holders: &Holders<'_>,
        from_holders: impl Future<Output = Option<T>>,
        from_stripes: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let (delay, start, mut from_holders) =
            (&self.ranges.delay, Instant::now(), pin!(from_holders));
        let in_time = match holders.have_spares() {
            true => (tokio::time::timeout(delay.get(), &mut from_holders).await).ok(),
            false => Some((&mut from_holders).await),
        };
        let read = match in_time {
            Some(Some(read)) => read,
            Some(None) => return from_stripes.await,
            None => {
                debug!("a small range is late, so its stripe is read too");
                tokio::select! {
                    Some(read) = &mut from_holders => read,
                    read = from_stripes => read?,
                }
            }
        };
        delay.record(start.elapsed());
        Ok(read)
    }

    async fn fresh_sources(&self, manifest: &Manifest, given: Option<Sources>) -> Result<Sources> {
        match given.filter(|sources| !sources.are_stale()) {
            Some(sources) => Ok(sources),
            None => Ok(self.controller.sources(manifest.id()).await?),
        }
    }

    async fn read_stripe(
        &self,
        manifest: &Arc<Manifest>,
        sources: &Sources,
        stripe: u64,
    ) -> Result<Bytes> {
        let reader = Reader::new(self, manifest, stripe..stripe + 1, Meter::default());
        let mut reader = reader.starting_from(Some(sources.clone()));
        // The box keeps the state of a whole read out of every small range's future.
        Ok(Box::pin(reader.next()).await?.unwrap_or_default())
    }
}

fn part_of(stripe: &Bytes, wanted: Range<usize>) -> Result<Bytes> {
    let past_the_end = planaria_coding::Error::Invalid("the object does not have these bytes");
    let has_it = wanted.end <= stripe.len();
    Ok(has_it.then(|| stripe.slice(wanted)).ok_or(past_the_end)?)
}

/// The parts as one, with no copy if there is only one.
pub(super) fn joined(mut parts: Vec<Bytes>) -> Bytes {
    match parts.len() {
        1 => parts.remove(0),
        _ => parts.concat().into(),
    }
}
