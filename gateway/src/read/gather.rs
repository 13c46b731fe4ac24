//! Collecting enough blocks of one stripe after another, past nodes that fail or lag.
//!
//! The nodes that delivered one stripe go on to the next, on the same streams. A node that fails
//! is replaced at once. One that is late is raced against another, and the loser is dropped.
//!
//! The nodes that are chosen first send only the portions of their blocks that they need to give the
//! stripe together. Any that joins them later sends whole blocks.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures::StreamExt;
use planaria_coding::{Decoder, Error, Held, Manifest, Portion};
use planaria_protocol::Source;
use planaria_wire::Meter;
use tokio::time::Instant;
use tracing::{debug, info};

use super::feed::Blocks;
use super::hedge::HedgeDelay;
use super::search::{Candidate, FileId, Search};
use crate::controller::Sources;
use crate::offload::coding;
use crate::{Gateway, NodeSession, ReadError};

/// The wait before another look for sources. A node that has just found damage offers the file
/// anew, and the controller takes a moment to hear of it.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);
const MAX_LOOKS: usize = 40;

pub(super) struct Gatherer {
    gateway: Gateway,
    manifest: Arc<Manifest>,
    /// The stripe after the last that will be asked for.
    end: u64,
    progress: Meter,
    /// What the controller last listed, or none if it is to be asked again.
    pub(super) sources: Option<Sources>,
    feeds: BTreeMap<FileId, Feed>,
    /// How many blocks a stripe takes: k, unless a network code has lost rank.
    needed: usize,
    /// Whether the next set of files is asked for portions. Only the first can be.
    pub(super) wants_portions: bool,
    decoder: Option<(Inputs, Arc<Decoder>)>,
    search: Search,
    hedge: HedgeDelay,
}

/// What a decoder is built for.
type Inputs = Vec<(Held, Portion)>;

/// An open stream from one source.
struct Feed {
    held: Held,
    portion: Portion,
    blocks: Blocks,
    /// When it was opened, until its first block has come.
    opened: Option<Instant>,
    /// How long its first block took, if that was of this stripe.
    first_block: Option<Duration>,
    /// Whether it was opened as a hedge for this stripe.
    is_hedge: bool,
    /// Its block of this stripe, once that has come.
    block: Option<Bytes>,
}

/// All that it takes to decode one stripe.
pub(super) struct Gathered {
    pub(super) files: Vec<FileId>,
    pub(super) decoder: Arc<Decoder>,
    pub(super) blocks: Vec<Bytes>,
}

impl Gatherer {
    pub(super) fn new(
        gateway: Gateway,
        manifest: Arc<Manifest>,
        end: u64,
        progress: Meter,
    ) -> Self {
        let k = manifest.code().design().params().k();
        Self {
            gateway,
            manifest,
            end,
            progress,
            sources: None,
            feeds: BTreeMap::new(),
            needed: k,
            wants_portions: true,
            decoder: None,
            search: Search::new(k),
            hedge: HedgeDelay::default(),
        }
    }

    /// Gathers the stripe after the last one gathered, or the one last [rejected](Self::reject).
    pub(super) async fn gather(&mut self, stripe: u64) -> Result<Gathered, ReadError> {
        self.search.turn_to(stripe);
        if self.sources.take_if(|it| it.are_stale()).is_some() {
            self.list_sources().await?;
        }
        let mut size = self.open_enough(stripe).await?;
        let mut asked = Instant::now();
        loop {
            let delivered = self.feeds.iter().filter(|(_, feed)| feed.block.is_some());
            let delivered = delivered.map(|(&file, _)| file).collect();
            if let Some(files) = self.search.untried(delivered, size) {
                if let Some(gathered) = self.complete(stripe, files).await? {
                    return Ok(gathered);
                }
                (size, asked) = (self.open_enough(stripe).await?, Instant::now());
                continue;
            }
            let late = asked + self.hedge.delay(self.usual_time(stripe));
            match tokio::time::timeout_at(late, self.next_block()).await {
                Ok((file, Ok(block))) if !block.is_empty() => {
                    self.accept(file, block);
                    continue;
                }
                Ok((file, outcome)) => {
                    match outcome {
                        Ok(_) => self.search.damaged(file),
                        Err(error) => self.search.broke(file, &error),
                    }
                    self.feeds.remove(&file);
                    self.note_fault();
                    size = self.open_enough(stripe).await?;
                }
                Err(_) => self.open_hedge(stripe),
            }
            asked = Instant::now();
        }
    }

    /// Takes back a stripe that did not decode to its hash, so that it is gathered from others.
    pub(super) async fn reject(
        &mut self,
        stripe: u64,
        files: &[FileId],
        error: &Error,
    ) -> Result<(), ReadError> {
        self.search.turn_to(stripe);
        let unchecked = self.search.wrong(files, error);
        self.feeds.clear();
        self.needed = self.manifest.code().design().params().k();
        // A hedge may have gone to the node that is at fault, and would do so at every stripe.
        self.hedge.back_off();
        self.note_fault();
        let id = self.manifest.id();
        Ok(self.gateway.controller.verify(id, unchecked).await?)
    }

    /// Whether some set of fragments has already failed to give the stripe last gathered.
    pub(super) fn is_searching(&self) -> bool {
        self.search.has_ruled_out()
    }

    fn note_fault(&mut self) {
        self.sources = None;
        let object = self.manifest.id();
        info!(%object, "a read turns to other fragments: {}", self.search.last_fault());
    }

    /// Opens streams until they include a set that may give the stripe, and returns its size.
    async fn open_enough(&mut self, stripe: u64) -> Result<usize, ReadError> {
        if self.feeds.len() == self.needed && self.search.is_faultless() {
            return Ok(self.needed);
        }
        let mut chosen = self.choose().await;
        let id = self.manifest.id();
        let mut may_pass = matches!(chosen, Err(ReadError::Failed(_)));
        for _ in 0..MAX_LOOKS {
            if chosen.is_ok() {
                break;
            }
            // The answer may be that what was expected has just come, so one more look follows it.
            let look_again = std::mem::take(&mut may_pass)
                || self.gateway.controller.expects_sources(id).await?;
            if look_again {
                tokio::time::sleep(LOOK_INTERVAL).await;
            }
            self.sources = None;
            chosen = self.choose().await;
            if !look_again {
                break;
            }
        }
        let chosen = chosen?;
        let portions = if std::mem::take(&mut self.wants_portions) {
            let indices: Vec<_> = chosen.iter().map(|file| file.index).collect();
            self.manifest.code().portions(&indices)
        } else {
            vec![Portion::WHOLE; chosen.len()]
        };
        for (&file, portion) in chosen.iter().zip(portions) {
            self.open(file, stripe, portion, false);
        }
        Ok(chosen.len())
    }

    async fn choose(&mut self) -> Result<Vec<FileId>, ReadError> {
        self.list_sources().await?;
        self.search.choose(self.candidates(), self.needed)
    }

    async fn list_sources(&mut self) -> Result<(), ReadError> {
        if self.sources.is_none() {
            self.sources = Some(self.gateway.controller.sources(self.manifest.id()).await?);
        }
        Ok(())
    }

    /// Every source, and every open stream, which stays good even if it is no longer listed.
    fn candidates(&self) -> Vec<Candidate> {
        let listed = listed(&self.sources).map(|(source, _)| Candidate {
            file: FileId::of(source),
            is_open: false,
            is_last_resort: source.last_resort,
            is_slow: self.gateway.speeds.is_slow(source.contact.id),
        });
        let closed = listed.filter(|candidate| !self.feeds.contains_key(&candidate.file));
        let open = self.feeds.keys().copied().map(Candidate::open);
        open.chain(closed).collect()
    }

    fn open(&mut self, file: FileId, stripe: u64, portion: Portion, is_hedge: bool) {
        if let Some(source) = listed(&self.sources).find(|(source, _)| FileId::of(source) == file) {
            let (stripes, progress) = (stripe..self.end, self.progress.clone());
            let portion = match source.1.reuses_streams() {
                true => portion,
                false => Portion::WHOLE,
            };
            self.feeds.entry(file).or_insert_with(|| Feed {
                held: source.0.held.clone(),
                portion,
                blocks: self.gateway.blocks(
                    &self.manifest,
                    source.clone(),
                    stripes,
                    portion,
                    progress,
                ),
                opened: Some(Instant::now()),
                first_block: None,
                is_hedge,
                block: None,
            });
        }
    }

    /// Asks the best node that has not been asked, if there is one with a block that would help.
    fn open_hedge(&mut self, stripe: u64) {
        let adds_nothing = |other: &FileId| {
            self.feeds.iter().any(|(file, feed)| {
                file.node == other.node || file.index == other.index && feed.block.is_some()
            })
        };
        let mut ranked = self.search.rank(self.candidates()).into_iter();
        if let Some(other) = ranked.find(|other| !adds_nothing(other)) {
            self.open(other, stripe, Portion::WHOLE, true);
        }
    }

    /// The next block of this stripe to arrive on any stream. It is safe to cancel.
    async fn next_block(&mut self) -> (FileId, io::Result<Bytes>) {
        let arrival = poll_fn(|context| {
            for (&file, feed) in &mut self.feeds {
                if feed.block.is_none()
                    && let Poll::Ready(block) = feed.blocks.poll_next_unpin(context)
                {
                    let ended = || Err(io::ErrorKind::UnexpectedEof.into());
                    return Poll::Ready((file, block.unwrap_or_else(ended)));
                }
            }
            Poll::Pending
        });
        arrival.await
    }

    fn accept(&mut self, file: FileId, block: Bytes) {
        let Some(feed) = self.feeds.get_mut(&file) else {
            return;
        };
        if let Some(time) = feed.opened.take().map(|opened| opened.elapsed()) {
            feed.first_block = Some(time);
            self.hedge.record(time);
            if let Some(speed) = self.gateway.speeds.record(file.node, block.len(), time) {
                self.gateway.controller.measured(file.node, speed);
            }
        }
        feed.block = Some(block);
    }

    /// Ends the stripe with the blocks of these files. None if they lack the rank to give it.
    async fn complete(
        &mut self,
        stripe: u64,
        mut files: Vec<FileId>,
    ) -> Result<Option<Gathered>, ReadError> {
        files.sort_by_key(|file| file.index);
        let feeds = files.iter().map(|file| &self.feeds[file]);
        let inputs = Inputs::from_iter(feeds.map(|feed| (feed.held.clone(), feed.portion)));
        let is_whole = inputs.iter().all(|input| input.1 == Portion::WHOLE);
        let decoder = match self.decoder(inputs).await {
            // The portions were meant for another set, so they are asked for again in full.
            Err(Error::Singular) if !is_whole => {
                self.judge_speeds(stripe);
                (self.feeds)
                    .retain(|file, feed| files.contains(file) && feed.portion == Portion::WHOLE);
                return Ok(None);
            }
            Err(error @ Error::Singular) => {
                self.search.rule_out(&files, &error);
                self.needed = files.len() + 1;
                return Ok(None);
            }
            other => other.map_err(|error| ReadError::Failed(error.into()))?,
        };
        self.judge_speeds(stripe);
        self.probe_slow_nodes(stripe);
        self.feeds.retain(|file, _| files.contains(file));
        let mut blocks = BTreeMap::new();
        for (file, feed) in &mut self.feeds {
            feed.is_hedge = false;
            blocks.extend(feed.block.take().map(|block| (file.index, block)));
        }
        let sources = decoder.sources().iter();
        let blocks = sources.filter_map(|index| blocks.remove(index)).collect();
        Ok(Some(Gathered {
            files,
            decoder,
            blocks,
        }))
    }

    async fn decoder(&mut self, inputs: Inputs) -> Result<Arc<Decoder>, Error> {
        if let Some((_, decoder)) = self.decoder.as_ref().filter(|(last, _)| *last == inputs) {
            return Ok(decoder.clone());
        }
        let manifest = self.manifest.clone();
        let built = coding(self.manifest.code(), self.manifest.size(), move || {
            Decoder::of_portions(manifest, &inputs).map(|decoder| (inputs, Arc::new(decoder)))
        });
        Ok(self.decoder.insert(built.await?).1.clone())
    }

    /// A node is slow if a hedge, for all its later start, has delivered before it, or if it keeps
    /// being late with its first block.
    fn judge_speeds(&mut self, stripe: u64) {
        let bytes = self.block_bytes(stripe);
        let late = self.hedge.late(self.usual_time(stripe));
        let hedges = || self.feeds.values().filter(|feed| feed.is_hedge);
        let hedge_won = hedges().any(|feed| feed.block.is_some());
        if !hedge_won && hedges().next().is_some() {
            self.hedge.back_off();
        }
        let speeds = &self.gateway.speeds;
        for (file, feed) in &mut self.feeds {
            let lost = hedge_won && !feed.is_hedge && feed.block.is_none();
            let first_block = feed.first_block.take();
            if lost || first_block.is_some_and(|time| speeds.keeps_lagging(file.node, time > late))
            {
                debug!(node = %file.node, "reads pass over a slow node");
                speeds.mark_slow(file.node, bytes);
            }
        }
    }

    /// Probes the slow nodes that this stripe did without.
    fn probe_slow_nodes(&self, stripe: u64) {
        let late = self.hedge.late(self.usual_time(stripe));
        for source in listed(&self.sources) {
            let feed = self.feeds.get(&FileId::of(&source.0));
            if feed.is_none_or(|feed| feed.block.is_none()) {
                self.gateway
                    .probe_if_due(&self.manifest, source, stripe, late);
            }
        }
    }

    fn block_bytes(&self, stripe: u64) -> usize {
        self.manifest
            .code()
            .block_bytes(self.manifest.size(), stripe)
    }

    fn usual_time(&self, stripe: u64) -> Duration {
        self.gateway.speeds.usual_time(self.block_bytes(stripe))
    }
}

fn listed(sources: &Option<Sources>) -> impl Iterator<Item = &(Source, NodeSession)> {
    sources.iter().flat_map(|sources| &sources.all)
}
