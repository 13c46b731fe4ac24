//! The bytes that have arrived on a stream, until its reader takes them.

use std::collections::VecDeque;

use bytes::{Buf, BytesMut};

/// Small frames share a chunk, so that they take little more memory than their bytes.
const MIN_CHUNK: usize = 512;
const MAX_CHUNK: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Inbox(VecDeque<BytesMut>);

impl Inbox {
    /// `coming` more bytes of the same frame will follow.
    pub(super) fn push(&mut self, mut bytes: &[u8], coming: usize) {
        if let Some(last) = self.0.back_mut() {
            let (fits, rest) = bytes.split_at(bytes.len().min(last.capacity() - last.len()));
            last.extend_from_slice(fits);
            bytes = rest;
        }
        if !bytes.is_empty() {
            let room = (bytes.len() + coming).clamp(MIN_CHUNK, MAX_CHUNK);
            let mut chunk = BytesMut::with_capacity(room.max(bytes.len()));
            chunk.extend_from_slice(bytes);
            self.0.push_back(chunk);
        }
    }

    /// Moves as much as fits into `buffer`, and returns how much that was.
    pub(super) fn take(&mut self, buffer: &mut [u8]) -> usize {
        let mut taken = 0;
        while taken < buffer.len()
            && let Some(chunk) = self.0.front_mut()
        {
            let length = chunk.len().min(buffer.len() - taken);
            chunk.copy_to_slice(&mut buffer[taken..][..length]);
            taken += length;
            if chunk.is_empty() {
                self.0.pop_front();
            }
        }
        taken
    }
}
