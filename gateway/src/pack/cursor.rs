//! Reading some ranges of an object in ascending order, with each stripe read once.

use std::ops::Range;
use std::sync::Arc;

use bytes::{Buf, Bytes, BytesMut};
use planaria_coding::Manifest;
use planaria_protocol::LabelError;
use planaria_wire::Meter;

use crate::read::Reader;
use crate::{Gateway, GatewayError};

pub(super) struct Cursor {
    reader: Reader,
    /// What is left of the last stripe, and where in the object that starts.
    rest: Bytes,
    at: u64,
}

impl Cursor {
    /// A cursor for ranges within `span`.
    pub(super) fn new(
        gateway: &Gateway,
        manifest: &Arc<Manifest>,
        span: Range<u64>,
        progress: Meter,
    ) -> Self {
        let stripe_bytes = manifest.code().stripe_bytes() as u64;
        let end = span.end.min(manifest.size()).div_ceil(stripe_bytes);
        let first = span.start / stripe_bytes;
        Self {
            reader: Reader::new(gateway, manifest, first..end, progress),
            rest: Bytes::new(),
            at: first * stripe_bytes,
        }
    }

    /// These stored bytes, which must not start before the end of the last range that was read. They
    /// are a copy, and so keep no stripe in memory.
    pub(super) async fn read(&mut self, mut range: Range<u64>) -> Result<Bytes, GatewayError> {
        let mut bytes = BytesMut::with_capacity((range.end - range.start) as usize);
        while !range.is_empty() {
            if self.rest.is_empty() {
                self.rest = self.reader.next().await?.ok_or(LabelError::Malformed)?;
            }
            let within = |offset: u64| (offset - self.at).min(self.rest.len() as u64) as usize;
            let (start, end) = (within(range.start), within(range.end));
            bytes.extend_from_slice(&self.rest[start..end]);
            self.rest.advance(end);
            self.at += end as u64;
            range.start = range.start.max(self.at);
        }
        Ok(bytes.freeze())
    }
}
