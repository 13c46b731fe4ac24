//! A get: some bytes of one version, read in the get's turn.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use planaria_coding::Manifest;
use planaria_wire::Meter;

use crate::admission::{Permit, QUEUE_TIMEOUT, RESUME_TIMEOUT};
use crate::read::Reader;
use crate::{Gateway, GatewayError, Lease};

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
        let next = |mut get: Get| async { Ok(get.next().await?.map(|bytes| (bytes, get))) };
        stream::try_unfold(Get::new(self, range), next).boxed()
    }
}

/// A download in progress. It can be suspended, and then holds no turn, stream or stripe.
pub(crate) struct Get {
    download: Download,
    left: Range<u64>,
    request: Option<Permit>,
    turn: Option<Permit>,
    reader: Option<Reader>,
    /// How many stripes the next reader asks for. After a suspension it starts from one and
    /// doubles, so that little is read in vain for a client that stalls again.
    span: u64,
}

impl Get {
    pub(crate) fn new(download: Download, range: Range<u64>) -> Self {
        Self {
            left: range.start..range.end.min(download.size()),
            download,
            request: None,
            turn: None,
            reader: None,
            span: u64::MAX,
        }
    }

    /// The next bytes, up to the end of their stripe.
    pub(crate) async fn next(&mut self) -> Result<Option<Bytes>, GatewayError> {
        if self.left.is_empty() {
            return Ok(None);
        }
        self.take_turn().await?;
        let Download {
            gateway, manifest, ..
        } = &self.download;
        let stripe_bytes = manifest.code().stripe_bytes() as u64;
        let stripe = loop {
            if let Some(reader) = &mut self.reader
                && let Some(stripe) = reader.next().await?
            {
                break stripe;
            }
            let first = self.left.start / stripe_bytes;
            let end = self
                .left
                .end
                .div_ceil(stripe_bytes)
                .min(first.saturating_add(self.span));
            self.span = self.span.saturating_mul(2);
            self.reader = Some(Reader::new(gateway, manifest, first..end, Meter::default()));
        };
        let skip = self.left.start % stripe_bytes;
        let take = (stripe.len() as u64 - skip).min(self.left.end - self.left.start);
        self.left.start += take;
        Ok(Some(stripe.slice(skip as usize..(skip + take) as usize)))
    }

    /// Gives up the turn. `unused` is the tail of what [`Self::next`] last gave, and comes again.
    pub(crate) fn suspend(&mut self, unused: Bytes) {
        self.left.start -= unused.len() as u64;
        (self.reader, self.turn, self.span) = (None, None, 1);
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
