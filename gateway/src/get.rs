//! A get: some bytes of one version, read in the get's turn.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use planaria_coding::Manifest;
use planaria_protocol::internal::{Entry, MAX_MEMBER_BYTES};
use planaria_protocol::{Decryptor, Label, Part};
use planaria_wire::Meter;

use crate::admission::{Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::controller::{Sources, TransferLease};
use crate::gateway::Version;
use crate::read::{Reader, is_small_range};
use crate::{Gateway, GatewayError};

/// A member of a pack is read whole, and checked by its own hash, if it is no larger than the first of
/// these sizes, or than the second while at least half of it is wanted.
const ALWAYS_WHOLE_BYTES: u64 = 32 << 10;
const OFTEN_WHOLE_BYTES: u64 = 256 << 10;

/// One version of an object, which stays readable for as long as this is kept.
pub struct Download {
    gateway: Gateway,
    pub(crate) version: Version,
    /// The version's own manifest, or that of its pack.
    manifest: Arc<Manifest>,
    /// They serve the first read, unless the object is made of parts.
    sources: Option<Sources>,
    _lease: TransferLease,
}

impl Gateway {
    /// Finds the version that `name` stands for now.
    pub async fn get(&self, name: &str) -> Result<Download, GatewayError> {
        let opened = self.controller.open(name).await?;
        let opened = opened.ok_or_else(|| GatewayError::NotFound(name.into()))?;
        Ok(Download {
            gateway: self.clone(),
            version: self.version(opened.entry)?,
            manifest: opened.manifest,
            sources: opened.sources,
            _lease: opened.lease,
        })
    }

    /// One of the parts of a multipart object. A node may have made up the index, so it opens
    /// only parts of its own upload, and encrypted ones only if it is encrypted itself.
    pub(crate) async fn part(
        &self,
        object: &Label,
        part: Part,
    ) -> Result<(Arc<Manifest>, Label), GatewayError> {
        let missing = || GatewayError::MissingPart(part.number);
        let manifest = self
            .controller
            .manifest(part.id)
            .await?
            .ok_or_else(missing)?;
        let label = Label::read(&manifest, self.keys.as_ref())?;
        let expected = object.upload().map(|(upload, _)| (upload, part.number));
        let fits = (label.name.as_part(), label.size) == (expected, part.size)
            && label.index.is_none()
            && (object.key.is_some() || label.key.is_none());
        fits.then_some((manifest, label)).ok_or_else(missing)
    }
}

impl Download {
    /// The object's size in bytes.
    pub fn size(&self) -> u64 {
        self.version.label.size
    }

    /// These bytes of the object, or as many of them as it has.
    pub fn read(self, range: Range<u64>) -> BoxStream<'static, Result<Bytes, GatewayError>> {
        let next = |mut get: Get| async { Ok(get.next().await?.map(|bytes| (bytes, get))) };
        stream::try_unfold(Get::new(self, range), next).boxed()
    }

    /// Starts on as much of `range` as is stored in one place: the object itself, its pack, or one part.
    async fn first_stretch(&mut self, range: Range<u64>) -> Result<Stretch, GatewayError> {
        let Some(index) = &self.version.label.index else {
            let (label, sources) = (&self.version.label, self.sources.take());
            let offset = match &self.version.entry {
                Entry::Object(_) => 0,
                Entry::Member(member) => member.offset,
            };
            return Ok(Stretch::new(&self.manifest, offset, label, range, sources));
        };
        let mut start = 0;
        for &part in &index.parts {
            if range.start - start < part.size {
                let within = range.start - start..(range.end - start).min(part.size);
                let (manifest, label) = self.gateway.part(&self.version.label, part).await?;
                return Ok(Stretch::new(&manifest, 0, &label, within, None));
            }
            start += part.size;
        }
        unreachable!("the object's size is the sum of its parts' sizes")
    }

    /// These bytes of a member of a pack, if it is best read whole. Its hash then vouches for it, so
    /// it can come from just the node that has it.
    async fn read_member(&mut self, range: Range<u64>) -> Result<Option<Bytes>, GatewayError> {
        let most = (2 * (range.end - range.start)).clamp(ALWAYS_WHOLE_BYTES, OFTEN_WHOLE_BYTES);
        let member = match &self.version.entry {
            Entry::Member(member) if member.stored_bytes <= most => member,
            _ => return Ok(None),
        };
        let accept = |stored: Bytes| match member.matches(&stored) {
            true => Ok(self.version.label.decryptor().push(stored)?),
            false => Err(GatewayError::Unreadable(
                "they lack the hash that their pack gives".into(),
            )),
        };
        let read =
            (self.gateway).read_few(&self.manifest, self.sources.take(), member.range(), accept);
        Ok(Some(
            read.await?.slice(range.start as usize..range.end as usize),
        ))
    }

    /// Opens the name again, and says whether the same version is in another place now. A lease does
    /// not outlive its controller, so the next one may have merged the version into a new pack.
    async fn follow(&mut self) -> bool {
        let Version { entry, label } = &self.version;
        if label.size > MAX_MEMBER_BYTES || label.index.is_some() {
            return false;
        }
        let Ok(found) = self.gateway.get(&label.name.text).await else {
            return false;
        };
        let has_moved = found.version.entry.id() == entry.id() && found.manifest != self.manifest;
        if has_moved {
            *self = found;
        }
        has_moved
    }
}

/// A download in progress. It can be suspended, and then holds no turn, stream or stripe.
pub(crate) struct Get {
    download: Download,
    left: Range<u64>,
    request: Option<Permit>,
    turn: Option<Permit>,
    stretch: Option<Stretch>,
    /// How many stripes the next reader asks for. After a suspension it starts from one and
    /// doubles, so that little is read in vain for a client that stalls again.
    span: u64,
}

/// The stored bytes that are still to be read under one manifest.
struct Stretch {
    manifest: Arc<Manifest>,
    left: Range<u64>,
    decryptor: Decryptor,
    is_encrypted: bool,
    sources: Option<Sources>,
    reader: Option<Reader>,
}

impl Get {
    pub(crate) fn new(download: Download, range: Range<u64>) -> Self {
        Self {
            left: range.start..range.end.min(download.size()),
            download,
            request: None,
            turn: None,
            stretch: None,
            span: u64::MAX,
        }
    }

    /// The next bytes, about as far as the end of their stripe.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, GatewayError> {
        while !self.left.is_empty() {
            self.take_turn().await?;
            let bytes = match self.read_on().await {
                Err(_) if Box::pin(self.download.follow()).await => continue,
                read => read?,
            };
            if !bytes.is_empty() {
                self.left.start += bytes.len() as u64;
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }

    /// Gives up the turn. `unused` is the tail of what [`Self::next`] last gave, and comes again.
    pub(crate) fn suspend(&mut self, unused: Bytes) {
        self.left.start -= unused.len() as u64;
        (self.stretch, self.turn, self.span) = (None, None, 1);
    }

    async fn read_on(&mut self) -> Result<Bytes, GatewayError> {
        if self.stretch.is_none()
            && let Some(bytes) = self.download.read_member(self.left.clone()).await?
        {
            return Ok(bytes);
        }
        let mut stretch = match self.stretch.take() {
            Some(stretch) if !stretch.left.is_empty() => stretch,
            _ => self.download.first_stretch(self.left.clone()).await?,
        };
        let bytes = stretch.next(&self.download.gateway, &mut self.span).await?;
        self.stretch = Some(stretch);
        Ok(bytes)
    }

    async fn take_turn(&mut self) -> Result<(), GatewayError> {
        let admissions = &self.download.gateway.admissions;
        if self.request.is_none() {
            self.request = Some(admissions.requests.try_take()?);
            self.turn = Some(admissions.get_turns.take(QUEUE_TIMEOUT).await?);
        } else if self.turn.is_none() {
            self.turn = Some(admissions.get_turns.take(RESUME_TIMEOUT).await?);
        }
        Ok(())
    }
}

impl Stretch {
    /// The stored bytes of the object with this label start at `offset` of what the manifest has.
    fn new(
        manifest: &Arc<Manifest>,
        offset: u64,
        label: &Label,
        content: Range<u64>,
        sources: Option<Sources>,
    ) -> Self {
        let (decryptor, left) = Decryptor::new(label.key.as_ref(), label.size, content);
        Self {
            manifest: manifest.clone(),
            left: offset + left.start..offset + left.end,
            decryptor,
            is_encrypted: label.key.is_some(),
            sources,
            reader: None,
        }
    }

    /// The content that the next stripe completes.
    async fn next(&mut self, gateway: &Gateway, span: &mut u64) -> Result<Bytes, GatewayError> {
        if self.reader.is_none() && is_small_range(&self.manifest, &self.left) {
            return self.small_range(gateway).await;
        }
        let stripe_bytes = self.manifest.code().stripe_bytes() as u64;
        let stripe = loop {
            if let Some(reader) = &mut self.reader
                && let Some(stripe) = reader.next().await?
            {
                break stripe;
            }
            let first = self.left.start / stripe_bytes;
            let end = (self.left.end.div_ceil(stripe_bytes)).min(first.saturating_add(*span));
            *span = span.saturating_mul(2);
            let reader = Reader::new(gateway, &self.manifest, first..end, Meter::default());
            self.reader = Some(reader.starting_from(self.sources.take()));
        };
        let skip = self.left.start % stripe_bytes;
        let take = (stripe.len() as u64 - skip).min(self.left.end - self.left.start);
        self.left.start += take;
        let stored = stripe.slice(skip as usize..(skip + take) as usize);
        Ok(self.decryptor.push(stored)?)
    }

    /// All the content that is left. Encrypted pieces have tags of their own, and need no hashes.
    async fn small_range(&mut self, gateway: &Gateway) -> Result<Bytes, GatewayError> {
        let (stored, sources) = (std::mem::take(&mut self.left), self.sources.take());
        let (manifest, decrypt) = (&self.manifest, |it| Ok(self.decryptor.clone().push(it)?));
        match self.is_encrypted {
            true => gateway.read_few(manifest, sources, stored, decrypt).await,
            false => gateway.read_small_range(manifest, sources, stored).await,
        }
    }
}
