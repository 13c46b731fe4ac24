//! The frames that wait for a connection's socket. They leave in batches, so that all that its
//! streams have written since the last batch takes one system call.

use std::task::Waker;

use super::frame::{HEADER_BYTES, Header};

/// The streams of a connection share this much of a batch equally, so that a heartbeat never waits
/// for more than one turn of each transfer.
const BATCH_BYTES: usize = 256 << 10;
const MIN_SHARE: usize = 16 << 10;
/// A batch this long takes no more data.
const FULL_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Outbox {
    frames: Vec<u8>,
    /// How many batches have been taken.
    batch: u64,
    /// The task that takes them.
    sender: Option<Waker>,
}

/// What one stream has put in a batch.
#[derive(Default)]
pub(super) struct Share {
    batch: u64,
    bytes: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, header: Header, body: &[u8]) {
        self.frames.reserve(HEADER_BYTES + body.len());
        header.write(&mut self.frames);
        self.frames.extend_from_slice(body);
        if let Some(sender) = self.sender.take() {
            sender.wake();
        }
    }

    /// Gives one of so many streams as much of the room that it wants as its share allows.
    pub(super) fn claim(&self, share: &mut Share, streams: usize, wanted: usize) -> usize {
        if share.batch != self.batch {
            (share.batch, share.bytes) = (self.batch, 0);
        }
        let whole = (BATCH_BYTES / streams.max(1)).max(MIN_SHARE);
        let room = FULL_BYTES.saturating_sub(self.frames.len());
        let given = wanted.min(whole.saturating_sub(share.bytes)).min(room);
        share.bytes += given;
        given
    }

    /// Whether the peer keeps sending what needs an answer, and reads none of the answers.
    pub(super) fn is_flooded(&self) -> bool {
        self.frames.len() > 2 * FULL_BYTES
    }

    /// Takes the batch. If it is empty, `sender` is woken by the next frame.
    pub(super) fn take(&mut self, sender: &Waker) -> Vec<u8> {
        match self.frames.is_empty() {
            true => self.sender = Some(sender.clone()),
            false => self.batch += 1,
        }
        std::mem::take(&mut self.frames)
    }
}
