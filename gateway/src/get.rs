//! A get: reading k fragments at once, and turning to others when one fails.
//!
//! Every stripe is checked against its hash before any of it is released, so a get gives the stored
//! bytes or an error.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::future::try_join_all;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use planaria_coding::{Decoder, Manifest};
use planaria_wire::message::Opening;
use planaria_wire::{NodeId, blocking, parallel_stripes};
use tokio::sync::OwnedSemaphorePermit;
use tracing::info;

use crate::gateway::while_present;
use crate::search::Search;
use crate::{Gateway, GatewayError, Lease, SessionEnd, Source};

/// No new attempt at a stripe starts this long after the first one failed.
const SEARCH_TIME: Duration = Duration::from_secs(60);

/// One version of an object, which stays readable for as long as this is kept.
pub struct Download {
    gateway: Gateway,
    manifest: Arc<Manifest>,
    _lease: Lease,
}

impl Gateway {
    /// Finds the version that `name` stands for now.
    pub async fn get(&self, name: &str) -> Result<Download, GatewayError> {
        let opened = self.decisions.open(name.into()).await?;
        let (manifest, lease) = opened.ok_or_else(|| GatewayError::NotFound(name.into()))?;
        Ok(Download {
            gateway: self.clone(),
            manifest,
            _lease: lease,
        })
    }
}

impl Download {
    /// The object's size in bytes.
    pub fn size(&self) -> u64 {
        self.manifest.size()
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// These bytes of the object, or as many of them as it has.
    pub fn read(self, range: Range<u64>) -> BoxStream<'static, Result<Bytes, GatewayError>> {
        let reader = Reader {
            left: range.start..range.end.min(self.size()),
            download: self,
            turn: None,
            attempt: None,
            search: Search::default(),
        };
        let next =
            |mut reader: Reader| async { Ok(reader.next().await?.map(|bytes| (bytes, reader))) };
        stream::try_unfold(reader, next).boxed()
    }
}

struct Reader {
    download: Download,
    left: Range<u64>,
    turn: Option<[OwnedSemaphorePermit; 2]>,
    /// The stripes from one set of k fragments.
    attempt: Option<BoxStream<'static, Result<Bytes, Fault>>>,
    search: Search,
}

/// Why an attempt ended early.
enum Fault {
    /// This node's stream broke.
    Broken(NodeId, std::io::Error),
    /// One of these nodes sent wrong bytes.
    Wrong(Arc<[NodeId]>, planaria_coding::Error),
}

impl Reader {
    async fn next(&mut self) -> Result<Option<Bytes>, GatewayError> {
        if self.left.is_empty() {
            return Ok(None);
        }
        if self.turn.is_none() {
            self.turn = Some(self.download.gateway.admissions.turn().await?);
        }
        let stripe_bytes = self.download.manifest.code().stripe_bytes() as u64;
        let mut first_fault = None;
        loop {
            let mut attempt = match self.attempt.take() {
                Some(attempt) => attempt,
                None => {
                    self.start(self.left.start / stripe_bytes..self.left.end.div_ceil(stripe_bytes))
                        .await?
                }
            };
            match attempt.next().await {
                Some(Ok(stripe)) => {
                    self.attempt = Some(attempt);
                    self.search.found();
                    let skip = self.left.start % stripe_bytes;
                    let take = (stripe.len() as u64 - skip).min(self.left.end - self.left.start);
                    self.left.start += take;
                    return Ok(Some(stripe.slice(skip as usize..(skip + take) as usize)));
                }
                Some(Err(fault)) => self.blame(fault).await?,
                None => {}
            }
            if first_fault.get_or_insert_with(Instant::now).elapsed() > SEARCH_TIME {
                return Err(self.search.failure());
            }
        }
    }

    async fn blame(&mut self, fault: Fault) -> Result<(), GatewayError> {
        let object = self.download.manifest.id();
        match fault {
            Fault::Broken(node, error) => self.search.broke(node, &error),
            Fault::Wrong(nodes, error) => {
                let unchecked = self.search.wrong(&nodes, &error);
                self.download
                    .gateway
                    .decisions
                    .verify(object, unchecked)
                    .await?;
            }
        }
        info!(%object, "a get turns to other fragments: {}", self.search.last_fault());
        Ok(())
    }

    /// Chooses k fragments and reads these stripes from them.
    async fn start(
        &mut self,
        stripes: Range<u64>,
    ) -> Result<BoxStream<'static, Result<Bytes, Fault>>, GatewayError> {
        let Download {
            gateway, manifest, ..
        } = &self.download;
        let mut sources = gateway.decisions.sources(manifest.id()).await?;
        let k = manifest.code().design().params().k();
        self.search
            .arrange(&mut sources, k, |(source, _)| source.contact.id)?;
        let available: Vec<_> = sources
            .iter()
            .map(|(source, _)| source.held.clone())
            .collect();
        let for_decoder = manifest.clone();
        let decoder = Arc::new(blocking(move || Decoder::new(for_decoder, &available)).await?);
        let chosen = decoder.sources().iter().filter_map(|&index| {
            sources
                .iter()
                .find(|(source, _)| source.held.index == index)
                .cloned()
        });
        let chosen: Vec<_> = chosen.collect();
        let nodes: Arc<[NodeId]> = chosen.iter().map(|(source, _)| source.contact.id).collect();

        let limit = manifest.code().max_block_bytes();
        let open = |(source, end)| blocks(gateway, end, source, stripes.clone(), limit);
        let fragments: Vec<_> = chosen.into_iter().map(open).collect();
        let gathered = stream::try_unfold(
            (stripes, fragments),
            |(mut stripes, mut fragments)| async move {
                let Some(stripe) = stripes.next() else {
                    return Ok(None);
                };
                let blocks = try_join_all(fragments.iter_mut().map(TryStreamExt::try_next)).await?;
                let blocks: Vec<_> = blocks.into_iter().flatten().collect();
                Ok(Some(((stripe, blocks), (stripes, fragments))))
            },
        );
        let decoded = gathered.map(move |gathered| {
            let (decoder, nodes) = (decoder.clone(), nodes.clone());
            async move {
                let (stripe, blocks) = gathered?;
                blocking(move || decoder.decode(stripe, &blocks))
                    .await
                    .map_err(|e| Fault::Wrong(nodes, e))
            }
        });
        // Not `try_buffered`, which lets a later stripe's error overtake the stripes before it.
        Ok(decoded.buffered(parallel_stripes()).boxed())
    }
}

/// One fragment's blocks, for as many as are asked for.
fn blocks(
    gateway: &Gateway,
    session_end: SessionEnd,
    source: Source,
    stripes: Range<u64>,
    limit: usize,
) -> BoxStream<'static, Result<Bytes, Fault>> {
    let (endpoint, node) = (gateway.endpoint.clone(), source.contact);
    let opening = Opening::Read {
        holding: source.holding,
        stripes,
    };
    let blocks = stream::try_unfold(
        (None, endpoint, opening, session_end),
        move |state| async move {
            let (stream, endpoint, opening, session_end) = state;
            let next = while_present(&session_end, async {
                let mut stream = match stream {
                    Some(stream) => stream,
                    None => endpoint
                        .open(node, &opening)
                        .await
                        .map_err(std::io::Error::other)?,
                };
                Ok((stream.receive_block(limit).await?, stream))
            });
            let (block, stream) = next.await.map_err(|error| Fault::Broken(node.id, error))?;
            Ok(Some((
                block,
                (Some(stream), endpoint, opening, session_end),
            )))
        },
    );
    blocks.boxed()
}
