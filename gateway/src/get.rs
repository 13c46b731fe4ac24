//! A get: some bytes of one version, read in the get's turn.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use planaria_coding::Manifest;
use planaria_wire::Meter;

use crate::admission::{Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::gateway::Version;
use crate::label::Part;
use crate::read::Reader;
use crate::{Decryptor, Gateway, GatewayError, Label, Lease};

/// One version of an object, which stays readable for as long as this is kept.
pub struct Download {
    gateway: Gateway,
    pub(crate) version: Version,
    _lease: Lease,
}

impl Gateway {
    /// Finds the version that `name` stands for now.
    pub async fn get(&self, name: &str) -> Result<Download, GatewayError> {
        let opened = self.decisions.open(name.into()).await?;
        let (manifest, lease) = opened.ok_or_else(|| GatewayError::NotFound(name.into()))?;
        Ok(Download {
            gateway: self.clone(),
            version: self.version(manifest)?,
            _lease: lease,
        })
    }

    /// One of the parts of a multipart object. A node may have made up the index, so it opens
    /// only parts of its own upload, and encrypted ones only if it is encrypted itself.
    pub(crate) async fn part(&self, object: &Label, part: Part) -> Result<Version, GatewayError> {
        let manifest = self.decisions.manifest(part.id).await?;
        let version = manifest.map(|found| self.version(found)).transpose()?;
        let expected = object.upload().map(|(upload, _)| (upload, part.number));
        let fits = |Version { label, .. }: &Version| {
            (label.name.as_part(), label.size) == (expected, part.size)
                && label.index.is_none()
                && (object.key.is_some() || label.key.is_none())
        };
        (version.filter(fits)).ok_or(GatewayError::MissingPart(part.number))
    }
}

impl Download {
    /// The object's size in bytes.
    pub fn size(&self) -> u64 {
        self.version.label.size
    }

    pub(crate) fn manifest(&self) -> &Manifest {
        &self.version.manifest
    }

    /// These bytes of the object, or as many of them as it has.
    pub fn read(self, range: Range<u64>) -> BoxStream<'static, Result<Bytes, GatewayError>> {
        let next = |mut get: Get| async { Ok(get.next().await?.map(|bytes| (bytes, get))) };
        stream::try_unfold(Get::new(self, range), next).boxed()
    }

    /// Starts on as much of `range` as is stored in one place: the object itself, or one part.
    async fn first_stretch(&self, range: Range<u64>) -> Result<Stretch, GatewayError> {
        let Some(index) = &self.version.label.index else {
            return Ok(Stretch::new(&self.version, range));
        };
        let mut start = 0;
        for &part in &index.parts {
            if range.start - start < part.size {
                let within = range.start - start..(range.end - start).min(part.size);
                let part = self.gateway.part(&self.version.label, part).await?;
                return Ok(Stretch::new(&part, within));
            }
            start += part.size;
        }
        unreachable!("the object's size is the sum of its parts' sizes")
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
            let mut stretch = match self.stretch.take() {
                Some(stretch) if !stretch.left.is_empty() => stretch,
                _ => self.download.first_stretch(self.left.clone()).await?,
            };
            let bytes = stretch.next(&self.download.gateway, &mut self.span).await?;
            self.stretch = Some(stretch);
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
    fn new(Version { manifest, label }: &Version, content: Range<u64>) -> Self {
        let (decryptor, left) = Decryptor::new(label.key.as_ref(), label.size, content);
        Self {
            manifest: manifest.clone(),
            left,
            decryptor,
            reader: None,
        }
    }

    /// The content that the next stripe completes.
    async fn next(&mut self, gateway: &Gateway, span: &mut u64) -> Result<Bytes, GatewayError> {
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
            self.reader = Some(reader);
        };
        let skip = self.left.start % stripe_bytes;
        let take = (stripe.len() as u64 - skip).min(self.left.end - self.left.start);
        self.left.start += take;
        let stored = stripe.slice(skip as usize..(skip + take) as usize);
        Ok(self.decryptor.push(stored)?)
    }
}
